"""Partial transport from the command line, each row beside its target.

    python -m benchmarks.partial [shares] [pot] [outliers] [towns] [--data DIR]

`towns` needs the folder of towns.npz. Times are the solver's own, and the peak is the whole command's.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.measuring import COMMAND, Row, watch
from pins_stream.memory.sizes import format_size

PATIENCE_SECONDS = 600

Line = tuple[str, Row, str]  # what was solved, how it went, and how that compares with its target


def solve(budget: str, *flags: object, **arrays: np.ndarray) -> Row:
    """`arrays` are `x` and `y`, and perhaps `source_weights` and `target_weights`."""
    with tempfile.TemporaryDirectory() as folder:
        words = ["--json", "--memory-budget", budget, *map(str, flags)]
        for name, array in arrays.items():
            np.save(path := Path(folder, f"{name}.npy"), array)
            words += [str(path)] if name in "xy" else [f"--{name.replace('_', '-')}", str(path)]
        row = watch([*COMMAND, "solve", *words], PATIENCE_SECONDS)
    return {"seconds": np.nan} | row | {"peak": max(row["peak"], row.get("peak_rss_bytes", 0))}


def clouds(n: int) -> dict[str, dict[str, np.ndarray]]:
    random = np.random.default_rng(0)
    return {
        "uniform": {"x": random.random((n, 2)), "y": random.random((n, 2))},
        "Gaussian to uniform": {"x": random.normal(size=(n, 2)), "y": random.random((n, 2))},
        "shifted Gaussians": {"x": random.normal(size=(n, 2)), "y": random.normal((2, 0), size=(n, 2))},
    }


def shares(args: argparse.Namespace) -> Iterator[Line]:
    n = round(65_536 * args.scale)
    for name, sides in clouds(n).items():
        whole = solve("512MiB", **sides)
        yield f"{name}, {n:,}, balanced", whole, ""
        for share in (0.5, 0.9):
            row = solve("512MiB", "--mass", share * n, **sides)
            ratio = row["seconds"] / whole["seconds"]
            yield f"{name}, {n:,}, {share:.0%}", row, f"{ratio:.2f} times the balanced time (at most 3)"


def pot(args: argparse.Namespace) -> Iterator[Line]:
    """Library calls on both sides, each after a small one that loads it."""
    import ot

    import pins_stream as ps

    n = round(4096 * args.scale)
    (x, y), weights = clouds(n)["Gaussian to uniform"].values(), np.full(n, 1 / n)
    ps.solve(x[:500], y[:500], mass=100)
    for share in (0.5, 0.9):
        result = ps.solve(x, y, weights, weights, mass=share, memory_budget="512MiB")
        start = time.perf_counter()
        value = ot.partial.partial_wasserstein2(weights, weights, ot.dist(x, y), m=share, numItermax=10**9)
        seconds = time.perf_counter() - start
        agreed = "" if np.isclose(value, result.value, rtol=1e-9, atol=0) else f", BUT ITS VALUE IS {value}"
        against = f"POT takes {seconds:.1f} s, {seconds / result.seconds:.0f} times as long (at least 50)"
        yield f"Gaussian to uniform, {n:,}, {share:.0%}", result.summary(), against + agreed


def outliers(args: argparse.Namespace) -> Iterator[Line]:
    """A noisy copy of 72% of the points, and 8% as many that are new. Noise is a share of their spacing."""
    m, random = round(250_000 * args.scale), np.random.default_rng(0)
    x, spacing = random.random((m, 3)), m ** (-1 / 3)
    for noise in (0.1, 0.5):
        copy = random.normal(x[: round(0.72 * m)], noise * spacing)
        y = random.permutation(np.vstack([copy, random.random((round(0.08 * m), 3))]))
        row = solve("1GiB", "--max-cost", (4 * noise * spacing) ** 2, x=x, y=y)
        yield f"{m:,} against {len(y):,} in 3-D, noise {noise}", row, "at most 60 s and 1 GiB"


def towns(args: argparse.Namespace) -> Iterator[Line]:
    with np.load(args.data / "towns.npz") as data:
        step = round(1 / args.scale)
        x, y, people = data["towns"][::step], data["airports"][::step], data["population"][::step]
    capacities = np.full(len(y), 1.2 * people.sum() / len(y))
    flags = "--metric", "great_circle", "--mass", "max"
    row = solve("1GiB", *flags, x=x, y=y, source_weights=people, target_weights=capacities)
    yield f"{len(x):,} towns to {len(y):,} airports", row, "at most 30 s and 1 GiB"


ROWS: dict[str, Callable[[argparse.Namespace], Iterator[Line]]] = {
    row.__name__: row for row in (shares, pot, outliers, towns)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)} (default: all)")
    parser.add_argument("--data", type=Path, help="the folder of towns.npz")
    parser.add_argument("--scale", type=float, default=1, help="take this share of the points")
    args = parser.parse_args()
    usable = [name for name in ROWS if args.data or name != "towns"]
    if unknown := set(args.rows) - set(usable):
        parser.error(f"cannot run {min(unknown)}: choose from {', '.join(ROWS)}, and give --data for towns")
    print("| problem | status | time | peak | target |\n|---|---|---|---|---|")
    for name in args.rows or usable:
        for problem, row, target in ROWS[name](args):
            peak = format_size(row["peak"]) if "peak" in row else ""
            print(f"| {problem} | {row['status']} | {row['seconds']:.2f} s | {peak} | {target} |", flush=True)


if __name__ == "__main__":
    main()
