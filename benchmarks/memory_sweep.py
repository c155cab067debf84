"""An accepted solve is never killed for memory: peak <= projected <= budget over a seeded sweep.

Each case is a supervised solve from files, as on the command line, at its floor or a multiple of it.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.problems import CLOUDS, METRICS, cloud
from pins_stream.base.options import checked
from pins_stream.memory.projection import plan_memory
from pins_stream.memory.sizes import MiB
from pins_stream.problem.definition import Problem, named
from pins_stream.readers.importing import import_arrays


class Case(NamedTuple):
    kind: str  # of cloud, or "matrix", or "ones" for a constant matrix
    m: int
    n: int
    dim: int = 2
    metric: str = "sqeuclidean"
    room: float = 1.0  # the budget, as a multiple of the floor
    flags: tuple[str, ...] = ()


NAMED = (
    Case("constant", 30_000, 20_000),
    Case("ones", 3000, 4000, room=1.3),
    Case("copies", 50_000, 50_000, 3),
    Case("clusters", 4000, 4000),
    Case("normal", 3, 100_000),
    Case("matrix", 3, 100_000),
    Case("lattice", 10_000, 10_000, 3, "cityblock", 1.5),
    Case("normal", 40_000, 40_000, flags=("--rtol", "1e-2")),
    Case("normal", 8000, 8000, 20, room=2, flags=("--max-outer", "1")),
)


def drawn(random: np.random.Generator) -> Case:
    kind = str(random.choice([*CLOUDS, "matrix"]))
    dim, metric = int(random.choice([1, 2, 2, 3, 6, 16, 100, 1000])), str(random.choice(list(METRICS)))
    most = 12_000 if dim <= 3 and kind != "clusters" else 1500 if dim == 1000 else 4000
    m, n = (int(size) for size in np.exp(random.uniform(np.log(200), np.log(most), 2)))
    return Case(kind, m, n, dim, metric, float(random.choice([1, 1, 1.1, 1.3, 2])))


def run(case: Case, seed: int, folder: Path) -> dict[str, Any]:
    """The solve's summary, with its budget."""
    random = np.random.default_rng(seed)
    if case.kind in ("matrix", "ones"):
        costs = random.random((case.m, case.n)) if case.kind == "matrix" else np.ones((case.m, case.n))
        inputs = [import_arrays(folder / "c.zarr", "matrix", costs)]
        names = ["--cost", inputs[0].location]
    else:
        sides = (("x.zarr", case.m), ("y.zarr", case.n))
        inputs = [
            import_arrays(folder / f, "points", cloud(case.kind, k, case.dim, random)) for f, k in sides
        ]
        names = [dataset.location for dataset in inputs] + ["--metric", case.metric]
    budget = int(
        case.room * plan_memory(Problem(named(*inputs), checked({"metric": case.metric})).shape, None).floor
    )
    flags = ["--memory-budget", str(budget), "--json", "--out", str(folder / "out"), *case.flags]
    done = subprocess.run([sys.executable, "-m", "pins_stream", "solve", *names, *flags], capture_output=True)
    if done.returncode:
        raise RuntimeError(f"{case} failed: {done.stderr.decode()[-500:]}")
    return json.loads(done.stdout) | {"budget_bytes": budget}


def holds(case: Case, result: dict[str, Any]) -> bool:
    ordered = result["peak_rss_bytes"] <= result["projected_bytes"] <= result["budget_bytes"]
    return ordered and (result["status"] == "optimal" or bool(case.flags))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=40, help="seeded cases, besides the named ones")
    count, random = parser.parse_args().cases, np.random.default_rng(0)
    print("| case | status | s | peak MiB | projected MiB | budget MiB |\n|---|---|---|---|---|---|")
    failures = 0
    for seed, case in enumerate([*NAMED, *(drawn(random) for _ in range(count))]):
        with tempfile.TemporaryDirectory() as folder:
            result = run(case, seed, Path(folder))
        sizes = " | ".join(
            f"{result[f'{key}_bytes'] / MiB:.0f}" for key in ("peak_rss", "projected", "budget")
        )
        name = f"{case.kind} {case.m} x {case.n}, d = {case.dim}, {case.metric} {' '.join(case.flags)}"
        print(f"| {name} | {result['status']} | {result['seconds']:.1f} | {sizes} |", flush=True)
        failures += not holds(case, result)
    print(f"\n{failures} of {len(NAMED) + count} cases broke peak <= projected <= budget or were not optimal")
    return min(failures, 1)


if __name__ == "__main__":
    sys.exit(main())
