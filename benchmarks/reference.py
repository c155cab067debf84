"""One solve by a reference solver, or by a library call of ours, in a process of its own.

    python -m benchmarks.reference SOLVER FORM METRIC FILE...

It prints the value and the seconds from loaded inputs to the answer. Making the costs is part of that.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

UNLIMITED = 2**31 - 1  # POT's iterations
# Solves shorter than this are repeated, and their median is taken.
SHORT_SECONDS, REPEATS = 0.5, 7


def _side(path: str, form: str) -> tuple[np.ndarray, np.ndarray]:
    values = np.loadtxt(path, delimiter=",") if path.endswith(".csv") else np.load(path)
    if form == "grid":
        return np.argwhere(values > 0).astype(float), values[values > 0] / values.sum()
    return values, np.full(len(values), 1 / len(values))


def prepared(solver: str, form: str, metric: str, files: list[str]) -> Callable[[], Any]:
    if solver == "scipy":
        assign, costs = (
            import_module("scipy.optimize").linear_sum_assignment,
            import_module("zarr").open(files[0])[:],
        )
        return lambda: costs[assign(costs)].mean()
    (x, a), (y, b) = (_side(path, form) for path in files)
    if solver == "library":
        solve = import_module("pins_stream").solve
        return lambda: solve(x, y, a, b, metric).value
    ot, cdist = import_module("ot"), import_module("scipy.spatial.distance").cdist
    if solver == "pot-lazy":
        return lambda: ot.lp.emd2_lazy(x, y, a, b, metric, UNLIMITED, return_matrix=False)
    return lambda: ot.emd2(a, b, cdist(x, y, metric), numItermax=UNLIMITED)


def main() -> None:
    solver, form, metric, *files = sys.argv[1:]
    solve, times = prepared(solver, form, metric, files), []
    for _ in range(REPEATS):
        start = time.perf_counter()
        value = float(solve())
        times.append(time.perf_counter() - start)
        # Our first call loads the kernels, so it is never the only one.
        if times[-1] > SHORT_SECONDS and (solver != "library" or len(times) > 2):
            break
    print(json.dumps({"value": value, "seconds": statistics.median(times)}))


if __name__ == "__main__":
    main()
