"""One solve by a reference solver, or by a library call of ours, in a process of its own.

    python -m benchmarks.reference SOLVER FORM METRIC FILE...
    python -m benchmarks.reference SOLVER kind - KIND SIZE [DATA]

It prints the value and the seconds from loaded inputs to the answer. Making the costs is part of that.
Only the solver that is asked for is imported, and of ours only its public names, which earlier commits share.
"""

import json
import math
import os
import statistics
import sys
import time
from collections.abc import Callable
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np

from benchmarks import kinds
from benchmarks.kinds import Keywords

UNLIMITED = 2**31 - 1  # POT's iterations
COST_UNITS = 1e6  # OR-Tools takes whole numbers
# A solve is repeated until so many seconds have passed, and the median of all but the first is taken.
REPEAT_SECONDS, REPEATS = 1.0, 8

Solve = Callable[[], dict[str, Any]]


def _loaded(form: str, metric: str, words: list[str]) -> Keywords:
    if form == "kind":
        return kinds.make(words[0], int(words[1]), data=words[2] if words[2:] else None)
    if form == "matrix":
        return {"cost": import_module("zarr").open(words[0])[:]}
    first, second = (np.loadtxt(w, delimiter=",") if w.endswith(".csv") else np.load(w) for w in words)
    return {"metric": metric} | (
        {"image_a": first, "image_b": second} if form == "grid" else {"x": first, "y": second}
    )


def _library(problem: Keywords) -> Solve:
    ps = import_module("pins_stream")
    ps.solve(*np.random.default_rng(0).random((2, 3500, 2)))  # loads Dask and most kernels

    def solve() -> dict[str, Any]:
        if "cost" in problem:
            result = ps.solve_matrix(problem["cost"])
        else:
            result = (ps.solve if "x" in problem else ps.solve_grid)(**problem)
        return {"value": result.value, "status": result.status, "stats": result.stats}

    return solve


def _points_with_mass(problem: Keywords, points: str, weights: str) -> tuple[np.ndarray, np.ndarray]:
    if points in problem:
        where = np.asarray(problem[points], float)
        mass = problem.get(weights, np.ones(len(where)))
    else:
        image = problem[f"image_{weights}"]
        where, mass = np.argwhere(np.ones(image.shape)).astype(float), image.ravel()
    return where[mass > 0], mass[mass > 0] / mass.sum()


def _pot(problem: Keywords, lazy: bool = False) -> Solve:
    os.environ["POT_BACKEND_DISABLE_PYTORCH"] = "1"  # where it is installed, it would count in POT's memory
    ot, cdist = import_module("ot"), import_module("scipy.spatial.distance").cdist
    (x, a), (y, b) = _points_with_mass(problem, "x", "a"), _points_with_mass(problem, "y", "b")
    metric = problem.get("metric", "sqeuclidean")
    if lazy:
        return lambda: {"value": ot.lp.emd2_lazy(x, y, a, b, metric, UNLIMITED, return_matrix=False)}

    def costs() -> np.ndarray:
        if metric == "cosine":  # by a matrix product, which SciPy does not use
            p, q = (side / np.linalg.norm(side, axis=1, keepdims=True) for side in (x, y))
            return 1 - p @ q.T
        return metric(x, y) if callable(metric) else cdist(x, y, metric)

    return lambda: {"value": ot.emd2(a, b, costs(), numItermax=UNLIMITED)}


def _scipy(problem: Keywords) -> Solve:
    assign, costs = import_module("scipy.optimize").linear_sum_assignment, problem["cost"]
    return lambda: {"value": costs[assign(costs)].mean()}


def _ortools(problem: Keywords) -> Solve:
    """Its value is that of the rounded costs."""
    module, matrix = import_module("ortools.graph.python.linear_sum_assignment"), problem["cost"].tocoo()

    def solve() -> dict[str, Any]:
        solver = module.SimpleLinearSumAssignment()
        solver.add_arcs_with_cost(matrix.row, matrix.col, np.rint(matrix.data * COST_UNITS).astype(np.int64))
        if (status := solver.solve()) != solver.OPTIMAL:
            raise RuntimeError(f"OR-Tools ended as {status}")
        return {"value": solver.optimal_cost() / COST_UNITS / matrix.shape[0], "error": 0.5 / COST_UNITS}

    return solve


def _lemon(problem: Keywords) -> Solve:
    """LEMON's network simplex between 4 or 8 neighbours, for images of counts. It gives no plan."""
    lmcf = import_module("pylmcf.pylmcf_cpp").lmcf
    a, b = (problem[name].astype(np.int64) for name in ("image_a", "image_b"))
    reach, total = {"cityblock": 1, "chebyshev": 2}[problem["metric"]], math.lcm(a.sum(), b.sum())

    def solve() -> dict[str, Any]:
        cells = np.arange(a.size).reshape(a.shape)
        moves = [move for move in product((-1, 0, 1), repeat=2) if 0 < np.count_nonzero(move) <= reach]
        around = np.pad(cells, 1, constant_values=-1)
        heads = np.stack([np.roll(around, move, (0, 1))[1:-1, 1:-1].ravel() for move in moves], axis=1)
        tails, heads = np.nonzero(heads >= 0)[0].copy(), heads[heads >= 0]
        net, ones = (a * (total // a.sum()) - b * (total // b.sum())).ravel(), np.ones_like(heads)
        return {"value": lmcf(net, tails, heads, total * ones, ones).sum(dtype=float) / total}

    return solve


SOLVERS: dict[str, Callable[[Keywords], Solve]] = {
    "library": _library,
    "pot": _pot,
    "pot-lazy": lambda problem: _pot(problem, lazy=True),
    "scipy": _scipy,
    "ortools": _ortools,
    "lemon": _lemon,
}


def main() -> None:
    solver, form, metric, *words = sys.argv[1:]
    solve = SOLVERS[solver](_loaded(form, metric, words))
    times: list[float] = []
    while len(times) < REPEATS and sum(times) < REPEAT_SECONDS:
        start = time.perf_counter()
        answer = solve()
        times.append(time.perf_counter() - start)
    print(json.dumps(answer | {"seconds": statistics.median(times[1:] or times)}, default=float))


if __name__ == "__main__":
    main()
