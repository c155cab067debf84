"""High dimensions, cost functions, stored matrices and the cluster, each row beside its target.

    python -m benchmarks.dimensions [ROW...] [--data DIR] [--dotmark DIR] [--scale SHARE]

A bare pass is the limit of a scan of all pairs: a float32 product of 256 x 512 tiles and a comparison with
each row's limit, on as many threads as the solve has. `cytometry` needs the folder of cytometry.npz.
Rows with a budget are commands that read Zarr, and the others are library calls.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import pins_stream as ps
from benchmarks import kinds
from benchmarks.kinds import Keywords
from benchmarks.measuring import COMMAND, watch
from pins_stream.memory.projection import usable_cores
from pins_stream.memory.sizes import format_size
from pins_stream.storage.arrays import write_array

PATIENCE_SECONDS = 1800
TILE = 256, 512


def bare_pass(m: int, n: int, dim: int) -> float:
    """Its seconds, from the best of three short runs."""
    threads, tiles = usable_cores(), max(30_000 // (dim + 8), 1)

    def run(seed: int) -> None:
        x, y = (np.random.default_rng(seed).random((side, dim + 1), np.float32) for side in TILE)
        products, flags, limits = np.empty(TILE, np.float32), np.empty(TILE, np.bool_), x[:, :1].copy()
        for _ in range(tiles):
            np.less(np.matmul(x, y.T, out=products), limits, out=flags)

    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        seconds = min(timed(lambda: list(pool.map(run, range(threads))))[1] for _ in range(3))
    return seconds * m * n / (threads * tiles * TILE[0] * TILE[1])


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


@cache
def load_kernels() -> None:
    ps.solve(**kinds.make("cells", 3000))


def solved(problem: Keywords) -> tuple[ps.Result, float]:
    load_kernels()
    return timed(lambda: ps.solve(**problem))


def line(name: str, seconds: float, status: str, problem: Keywords, target: str) -> str:
    (m, dim), n = problem["x"].shape, len(problem["y"])
    passes = seconds / bare_pass(m, n, dim)
    return f"{name}, {m:,} x {n:,}: {seconds:.2f} s, {passes:.1f} bare passes, {status}. {target}"


def command(budget: str, *flags: str, **arrays: Any) -> tuple[float, str]:
    """The seconds of a solve from Zarr, and how it ended."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [write_array(Path(folder, f"{name}.zarr"), array).location for name, array in arrays.items()]
        row = watch(
            [*COMMAND, "solve", *flags, *paths, "--json", "--memory-budget", budget], PATIENCE_SECONDS
        )
    peak = max(row["peak"], row.get("peak_rss_bytes", 0))
    return row["wall"], f"{row['status']}, peak {format_size(peak)} of {budget}"


def library(kind: str, n: int, target: str, args: argparse.Namespace) -> Iterator[str]:
    problem = kinds.make(kind, round(n * args.scale), data=args.data)
    result, seconds = solved(problem)
    yield line(kind, seconds, result.status, problem, f"Target: {target}")


def stored(n: int, budget: str, target: str, args: argparse.Namespace) -> Iterator[str]:
    problem = kinds.make("cells", round(n * args.scale))
    yield line("cells", *command(budget, **problem), problem, f"Target: {target}")


def steps(args: argparse.Namespace) -> Iterator[str]:
    for dim in (3, 4, 5, 6, 7, 8, 12):
        x, y = np.random.default_rng(dim).normal(size=(2, round(16_384 * args.scale), dim))
        result, seconds = solved({"x": x, "y": y})
        yield line(f"Gaussians in {dim}-D", seconds, result.status, {"x": x, "y": y}, "")


def metrics(args: argparse.Namespace) -> Iterator[str]:
    problem = kinds.make("cells", round(16_384 * args.scale))
    for metric in ("sqeuclidean", "euclidean", "cosine", "cityblock", "chebyshev"):
        result, seconds = solved(problem | {"metric": metric})
        yield line(f"cells, {metric}", seconds, result.status, problem, "")


def function(args: argparse.Namespace) -> Iterator[str]:
    n, pairs = round(16_384 * args.scale), []

    def counted(p: np.ndarray, q: np.ndarray) -> np.ndarray:
        pairs.append(len(p) * len(q))
        return kinds.great_circle(p, q)

    result, seconds = solved(kinds.make("function", n) | {"metric": counted})
    passes = sum(pairs) / n**2
    yield f"function, {n:,}: {seconds:.1f} s, {result.status}, {passes:.2f} times m x n pairs. Target: 6"


def pot(args: argparse.Namespace) -> Iterator[str]:
    import ot

    problem = kinds.make("cells", round(4096 * args.scale))
    result, seconds = min((solved(problem) for _ in range(3)), key=lambda run: run[1])
    value, theirs = timed(lambda: ot.emd2([], [], ot.dist(problem["x"], problem["y"]), numItermax=10**9))
    status = result.status if np.isclose(value, result.value, rtol=1e-9) else f"but POT has {value}"
    yield line(
        "cells", seconds, status, problem, f"POT takes {theirs / seconds:.1f} times as long. Target: 8"
    )


def matrix(args: argparse.Namespace) -> Iterator[str]:
    import dask.array as da

    n = round(20_000 * args.scale)
    seconds, status = command(
        "512MiB", "--cost", cost=da.random.default_rng(0).random((n, n), chunks=(100, n))
    )
    yield f"random matrix, {n:,}: {seconds:.1f} s, {status}. Target: 12 s"


def cluster(args: argparse.Namespace) -> Iterator[str]:
    """One worker process for each thread, with Dask's default settings."""
    from distributed import Client

    if args.dotmark:
        images = [
            np.loadtxt(args.dotmark / f"ClassicImages/data256_100{k}.csv", delimiter=",") for k in (1, 2)
        ]
    else:
        images = list(np.random.default_rng(0).random((2, 256, 256)))
    cells = kinds.make("cells", round(65_536 * args.scale))
    calls = {
        "cells": partial(ps.solve, **cells),
        "images of 256": partial(ps.solve_grid, images[0], images[1]),
    }
    load_kernels()
    local = {name: timed(call) for name, call in calls.items()}
    with Client(
        n_workers=usable_cores(), threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        client.gather([client.submit(warm_up, workers=[name], pure=False) for name in client.nthreads()])
        for name, call in calls.items():
            (result, seconds), (own, threaded) = timed(call), local[name]
            scans, own_scans = (each.stats["scan_seconds"] for each in (result, own))
            yield (
                f"{name}: threads {threaded:.1f} s, workers {seconds:.1f} s, {result.status}. "
                f"{seconds / threaded:.2f} times as long. Target: 1.2. Outside scans, the driver takes "
                f"{seconds - scans:.1f} s; scans take {scans:.1f} s, and {own_scans:.1f} s on threads"
            )


def warm_up() -> None:
    load_kernels()


ROWS: dict[str, Callable[[argparse.Namespace], Iterator[str]]] = {
    "cells": partial(stored, 65_536, "512MiB", "20 s"),
    "six-d": partial(library, "six-d", 65_536, "10 s"),
    "cytometry": partial(library, "cytometry", 0, "2.5 s"),
    "embeddings": partial(library, "embeddings", 16_384, "5 s"),
    "function": function,
    "pot": pot,
    "matrix": matrix,
    "steps": steps,
    "metrics": metrics,
    "cluster": cluster,
    "large": partial(stored, 262_144, "1GiB", "300 s"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(ROWS)}; by default all but the last")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--dotmark", type=Path, help="without it, the cluster's images are noise")
    parser.add_argument("--scale", type=float, default=1.0, help="of the points; targets are for 1")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"no row is called {min(unknown)}")
    for name in args.rows or [name for name in list(ROWS)[:-1] if args.data or name != "cytometry"]:
        for text in ROWS[name](args):
            print(text, flush=True)


if __name__ == "__main__":
    main()
