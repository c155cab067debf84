"""The solve functions: check the inputs, plan the memory, and run the solver."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from pins_stream.base import jit
from pins_stream.base.errors import InputError
from pins_stream.base.options import Options, Progress
from pins_stream.base.result import Result
from pins_stream.geometry.interface import Costs
from pins_stream.geometry.listed import ListedCosts
from pins_stream.geometry.points import CostFunction, PointCosts
from pins_stream.geometry.survey import survey
from pins_stream.geometry.tiles.matrix import MatrixCosts
from pins_stream.memory.projection import MemoryPlan, Shape, plan_memory
from pins_stream.memory.sizes import parse_size
from pins_stream.memory.usage import peak_rss
from pins_stream.parallel.blocks import chunk_bytes
from pins_stream.parallel.executors import Tasks, open_tasks
from pins_stream.problem import coercion
from pins_stream.solver import driver
from pins_stream.solver.run import Run
from pins_stream.storage.datasets import Dataset

Size = str | int | float | None


class Keywords(TypedDict, total=False):
    """The further keywords of every solve function."""

    time_limit: float | None  # seconds, after which the result is `stopped`
    max_outer: int | None  # proximal steps, likewise
    max_pivots: int | None  # simplex pivots, likewise
    method: str
    eta: float | None
    max_sinkhorn: int | None
    max_newton: int | None
    rho: float | None
    store: str | None  # a folder or fsspec URL that a cluster's workers can read
    progress: Callable[[Progress], None] | None


def solve(
    x: Any,
    y: Any,
    a: Any = None,
    b: Any = None,
    metric: str | CostFunction = "sqeuclidean",
    rtol: float | None = None,
    memory_budget: Size = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Optimal transport from the points `x` (m, d) with weights `a` (m,) to `y` (n, d) with `b` (n,).

    Each side's weights are scaled to sum to 1, and are uniform if not given. `metric` is one of SciPy's
    names, or a function from blocks of points (p, d) and (q, d) to their costs (p, q). The result is an
    exact vertex unless `rtol` accepts a larger gap. `memory_budget` bounds what the call adds to the process.
    """
    options = _options(rtol, memory_budget, keywords, metric)
    return _solve_sides(_side(x, a, "x", "a"), _side(y, b, "y", "b"), options)


def solve_grid(
    image_a: Any,
    image_b: Any,
    metric: str | CostFunction = "sqeuclidean",
    rtol: float | None = None,
    memory_budget: Size = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """`solve` between two arrays of masses. Pixel (r, c) is the point (r, c), at index `r * width + c`."""
    options = _options(rtol, memory_budget, keywords, metric)
    return _solve_sides(_grid(image_a, "image_a"), _grid(image_b, "image_b"), options)


def solve_matrix(
    C: Any,
    a: Any = None,
    b: Any = None,
    rtol: float | None = None,
    memory_budget: Size = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """`solve` for the costs `C` (m, n). +inf forbids a pair; a SciPy sparse matrix lists the allowed ones."""
    return solve_costs(C, a, b, _options(rtol, memory_budget, keywords))


def solve_datasets(source: Dataset, target: Dataset, options: Options) -> Result:
    sides = _side(source, None, "the source", "its weights"), _side(target, None, "the target", "its weights")
    return _solve_sides(*sides, options)


def solve_costs(C: Any, a: Any, b: Any, options: Options) -> Result:
    C = coercion.opened(C, "matrix")
    C = C.data if isinstance(C, Dataset) else C
    listed = sparse.issparse(C)
    C = C if listed else coercion.as_array(C, "the cost matrix")
    if C.ndim != 2 or 0 in C.shape or C.dtype.kind not in "biuf":
        raise InputError(
            f"the cost matrix needs rows and columns of real numbers, not {C.dtype} of shape {C.shape}"
        )
    m, n = C.shape
    a = coercion.as_weights(a, m, "a", "rows in the cost matrix")
    b = coercion.as_weights(b, n, "b", "columns in the cost matrix")
    shape = Shape(m, n, 0, "matrix", options.method, *((0, C.nnz) if listed else (chunk_bytes(C), None)))

    def costs(plan: MemoryPlan, tasks: Tasks) -> Costs:
        return ListedCosts.checked(C) if listed else MatrixCosts(C, plan, tasks)

    return _run(shape, costs, a, b, options)


class _Side(NamedTuple):
    name: str
    points: Any  # (count, d), or for a grid its shape, until the budget has been checked
    weights: np.ndarray
    chunk_bytes: int

    @property
    def dim(self) -> int:
        return len(self.points) if isinstance(self.points, tuple) else int(self.points.shape[1])

    def coordinates(self) -> Any:
        return coercion.grid_points(self.points) if isinstance(self.points, tuple) else self.points


def _options(rtol: float | None, budget: Size, keywords: Keywords, metric: Any = "sqeuclidean") -> Options:
    if unknown := set(keywords) - set(Keywords.__annotations__):
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    return Options(metric, rtol, None if budget is None else parse_size(budget), **keywords)


def _side(points: Any, weights: Any, name: str, weights_name: str) -> _Side:
    points = coercion.opened(points, "points")
    if isinstance(points, Dataset):
        if points.kind == "matrix" or (points.kind == "grid" and weights is not None):
            raise InputError(
                f"{name} must be points, or a grid with no further weights, but it is {points.read_as}"
            )
        if points.kind == "grid":
            return _grid(points, name)
        weights = points.weights if weights is None else weights
    points = coercion.as_points(points, name)
    weights = coercion.as_weights(weights, points.shape[0], weights_name, f"points in {name}")
    return _Side(name, points, weights, chunk_bytes(points))


def _grid(image: Any, name: str) -> _Side:
    image = coercion.opened(image, "grid")
    if isinstance(image, Dataset) and image.kind == "points":
        raise InputError(f"{name} must be a grid, but it was read as {image.read_as}")
    image = coercion.as_array(image, name)
    if image.ndim == 0:
        raise InputError(f"{name} must be an array of masses, not a single number")
    return _Side(name, tuple(image.shape), coercion.as_masses(image, name), chunk_bytes(image))


def _solve_sides(source: _Side, target: _Side, options: Options) -> Result:
    if source.dim != target.dim:
        raise InputError(
            f"the dimensions differ: {source.name} has {source.dim} coordinates a point "
            f"and {target.name} has {target.dim}"
        )
    metric = options.metric if isinstance(options.metric, str) else "custom"
    counts = len(source.weights), len(target.weights)
    shape = Shape(*counts, source.dim, metric, options.method, max(source.chunk_bytes, target.chunk_bytes))

    def costs(plan: MemoryPlan, tasks: Tasks) -> Costs:
        x, y = source.coordinates(), target.coordinates()
        return PointCosts(x, y, options.metric, survey({source.name: x, target.name: y}, metric), plan, tasks)

    return _run(shape, costs, source.weights, target.weights, options)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _run(
    shape: Shape, costs: Callable[[MemoryPlan, Tasks], Costs], a: np.ndarray, b: np.ndarray, options: Options
) -> Result:
    plan = plan_memory(
        shape, options.memory_budget, whole_process=options.whole_process, first_call=not jit.kernels_loaded()
    )
    jit.prepare()
    run = Run(options, plan)
    run.report("prepare")
    with ExitStack() as stack:
        # Our tasks are the parallelism; BLAS's own threads would only spin against them.
        stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        tasks = stack.enter_context(open_tasks(plan.threads, options.store))
        if options.method == "pins":
            result = driver.solve(costs(plan, tasks), a, b, run)
        else:
            from pins_stream.solver import paper

            result = paper.solve(costs(plan, tasks), a, b, run)
    counts = {"outer_steps": run.steps, "dask_tasks": tasks.count, "projected_bytes": plan.projected}
    return dataclasses.replace(
        result,
        totals=(_total(a), _total(b)),
        metric=shape.metric,
        method=options.method,
        seconds=run.seconds(),
        peak_rss_bytes=peak_rss(),
        worker_rss_bytes=tasks.worker_rss,
        stats={**run.stats, **counts},
        trace=run.trace,
    )


def _total(weights: np.ndarray) -> float:
    try:
        return math.fsum(weights)
    except OverflowError:
        return float(np.finfo(float).max)
