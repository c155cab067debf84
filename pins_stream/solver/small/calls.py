"""Which problems are small, and the way from arrays through the compiled call to `Result`s.

At sixteen points the solve takes ten microseconds, so everything here is written to add few more.
"""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from pins_stream.base import jit
from pins_stream.base.errors import InputError
from pins_stream.base.metrics import METRICS, SQUARED, Form, Metric
from pins_stream.base.options import Options, is_partial
from pins_stream.base.result import Result
from pins_stream.geometry.survey import LARGEST_COORDINATE
from pins_stream.memory.side_by_side import KEPT_PAIRS
from pins_stream.memory.usage import peak_rss
from pins_stream.solver.session import CLEARLY
from pins_stream.solver.small.batch import Answers, Clouds, Scratch, solve_batch
from pins_stream.solver.small.cost_rows import FEW_DIMS

# On both sides together. From here on PINS is the quicker.
MOST_POINTS = 4096
MOST_COORDINATES = 1 << 18
# Beyond so many pairs, points on a line are sooner sorted.
LINE_PAIRS = 1 << 15
# Reading the process's peak memory takes longer than the smallest solves, so a reading lasts this long.
PEAK_SECONDS = 0.05

NO_MATRIX = np.empty((0, 0))
UNLIMITED = 1 << 62

Weights = np.ndarray | None


@contextmanager
def nothing_small() -> Iterator[None]:
    """Leave every problem of this process to the general solver, for its warm-up and its tests."""
    global MOST_POINTS
    usual, MOST_POINTS = MOST_POINTS, 0
    try:
        yield
    finally:
        MOST_POINTS = usual


def accepts(options: Options) -> bool:
    """Whether an exact solve of the balanced problem, under a built-in metric, answers these options."""
    is_default = options["method"] == "pins" and options["max_outer"] is None
    return is_default and isinstance(options["metric"], str) and not is_partial(options)


def is_small(m: Any, n: Any, dim: int, form: Form) -> Any:
    """For counts of points, or arrays of them, with `dim` embedded coordinates: 0 for a matrix."""
    pairs = LINE_PAIRS if dim == 1 else UNLIMITED if 0 < dim <= FEW_DIMS and form == SQUARED else KEPT_PAIRS
    return (m + n <= MOST_POINTS) & ((m + n) * dim <= MOST_COORDINATES) & (m * n <= pairs)


def metric_of(options: Options) -> Metric:
    return _metric(options["metric"], options["power"])


@lru_cache(16)
def _metric(name: str, power: float | None) -> Metric:
    return METRICS[name].raised(power)


def is_plain(value: Any, axes: int) -> bool:
    """Whether this is an array of numbers that needs no reading or converting."""
    return type(value) is np.ndarray and value.ndim == axes and value.dtype.kind in "fiu" and value.size > 0


def are_plain(x: Any, y: Any, a: Any, b: Any) -> bool:
    """Whether these are two clouds, with or without weights, whose shapes agree."""
    return (
        is_plain(x, 2)
        and is_plain(y, 2)
        and x.shape[1] == y.shape[1]
        and weigh(a, len(x))
        and weigh(b, len(y))
    )


def weigh(weights: Any, count: int) -> bool:
    return weights is None or (is_plain(weights, 1) and len(weights) == count)


def solve_clouds(
    xs: Sequence[np.ndarray],
    ys: Sequence[np.ndarray],
    a: Sequence[Weights],
    b: Sequence[Weights],
    options: Options,
) -> list[Result | None]:
    """Plain, small problems of one dimension. Each that is declined gives `None`."""
    started, metric = time.perf_counter(), metric_of(options)
    try:
        sources, targets = _clouds(xs, a, metric), _clouds(ys, b, metric)
    except InputError:
        return [None] * len(xs)
    shapes = [(len(x), len(y)) for x, y in zip(xs, ys, strict=True)]
    return _solve(metric.form, sources, targets, NO_MATRIX, shapes, a, b, options, started)


def solve_matrix(matrix: np.ndarray, a: Weights, b: Weights, options: Options) -> Result | None:
    started, (m, n) = time.perf_counter(), matrix.shape
    sides = _cloud(np.empty((m, 0)), a), _cloud(np.empty((n, 0)), b)
    return _solve(SQUARED, *sides, _doubles(matrix), [(m, n)], [a], [b], options, started)[0]


def solve_values(clouds: Clouds, pairs: np.ndarray, form: Form, most_pivots: int | None) -> np.ndarray:
    """The figures alone, for these (k, 2) pairs of clouds."""
    jit.prepare()
    m, n = np.diff(clouds.starts)[pairs.T]
    size = int((m + n).max())
    answers = Answers.empty(np.zeros(len(pairs), np.int64), size)
    scratch = Scratch.empty(size, int((m * n).max()), clouds.points.shape[1])
    solve_batch(form, clouds, clouds, pairs, NO_MATRIX, int(most_pivots or UNLIMITED), scratch, answers)
    return answers.figures


def _doubles(array: np.ndarray) -> np.ndarray:
    return (
        array if array.dtype == np.float64 and array.flags.carray else np.array(array, np.float64, order="C")
    )


@lru_cache(64)
def _uniform(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The weights and the starts of one cloud. The kernel only reads them."""
    return np.ones(count), np.array([0, count], np.int64)


def _cloud(points: np.ndarray, weights: Weights) -> Clouds:
    ones, starts = _uniform(len(points))
    return Clouds(_doubles(points), ones if weights is None else _doubles(weights), starts)


def _clouds(points: Sequence[np.ndarray], weights: Sequence[Weights], metric: Metric) -> Clouds:
    if len(points) == 1:
        clouds = _cloud(points[0], weights[0])
    else:
        filled = [_uniform(len(x))[0] if a is None else a for x, a in zip(points, weights, strict=True)]
        clouds = Clouds.joined(points, filled)
    if type(metric) is Metric:  # its points are their own embedding
        return clouds
    if not abs(clouds.points).max() < LARGEST_COORDINATE:
        raise InputError("a coordinate is unusable")  # the general solver says which
    metric.check(clouds.points, 0, "")
    return clouds._replace(points=metric.embed(clouds.points))


@lru_cache(8)
def _diagonal(count: int) -> np.ndarray:
    return np.arange(count, dtype=np.int64).repeat(2).reshape(count, 2)


def _solve(
    form: Form,
    sources: Clouds,
    targets: Clouds,
    matrix: np.ndarray,
    shapes: list[tuple[int, int]],
    a: Sequence[Weights],
    b: Sequence[Weights],
    options: Options,
    started: float,
) -> list[Result | None]:
    jit.prepare()
    room = max(map(sum, shapes)), max(map(math.prod, shapes)), sources.points.shape[1]
    places = sources.starts[:-1] + targets.starts[:-1]
    answers = Answers.empty(places, len(sources.weights) + len(targets.weights))
    most = int(options["max_pivots"] or UNLIMITED)
    solve_batch(form, sources, targets, _diagonal(len(shapes)), matrix, most, Scratch.empty(*room), answers)
    now = time.perf_counter()
    shared: dict[str, Any] = {
        "metric": "matrix" if len(matrix) else options["metric"],
        "power": options["power"] and float(options["power"]),
        "seconds": (now - started) / len(shapes),
        "peak_rss_bytes": _peak(int(now / PEAK_SECONDS)),
    }
    counts = {"outer_steps": 0, "dask_tasks": 0, "projected_bytes": Scratch.bytes_for(*room)}
    rows = zip(answers.figures.tolist(), places.tolist(), shapes, a, b, strict=True)
    return [_result(answers, *row, counts, shared) for row in rows]


def _result(
    answers: Answers,
    figures: list[float],
    at: int,
    shape: tuple[int, int],
    a: Weights,
    b: Weights,
    counts: dict[str, int],
    shared: dict[str, Any],
) -> Result | None:
    (value, lower, gap, pivots, entries), (m, n) = figures, shape
    if math.isnan(value):
        return None
    # SciPy's constructor would check these arrays for longer than it took to make them.
    plan, end = object.__new__(sparse.csr_array), at + int(entries)
    vars(plan).update(_empty_plan(shape))
    plan.data, plan.indices, plan.indptr = (
        answers.data[at:end],
        answers.indices[at:end],
        answers.indptr[at : at + m + 1],
    )
    potentials = answers.potentials[at : at + m], answers.potentials[at + m : at + m + n]
    totals = 1.0 if a is None else math.fsum(a.tolist()), 1.0 if b is None else math.fsum(b.tolist())
    rescaled = a is not None and b is not None and not math.isclose(*totals, rel_tol=CLEARLY)
    stats: dict[str, float] = {"pivots": int(pivots), **counts}
    return Result(
        value, lower, gap, "optimal", plan, potentials, totals, stats=stats, rescaled=rescaled, **shared
    )


@lru_cache(256)
def _empty_plan(shape: tuple[int, int]) -> dict[str, Any]:
    return vars(sparse.csr_array(shape))


@lru_cache(1)
def _peak(moment: int) -> int:
    return peak_rss()
