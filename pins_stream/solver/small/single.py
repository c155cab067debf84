"""One call of a solve function, by the compiled route. Each gives `None` where that does not apply."""

from typing import Any

from pins_stream.base import jit
from pins_stream.base.metrics import SQUARED, Metric
from pins_stream.base.options import Options
from pins_stream.base.progress import Progress
from pins_stream.base.result import Result
from pins_stream.memory.projection import plan_memory
from pins_stream.memory.runtime import LOADING_BYTES
from pins_stream.problem import coercion, contents
from pins_stream.problem.definition import Problem
from pins_stream.solver.small import calls
from pins_stream.solver.small.batch import Scratch


def _is_exact(options: Options) -> bool:
    """These limits ask for PINS's steps."""
    return calls.accepts(options) and not (options["rtol"] or options["time_limit"])


def _is_bare(options: Options) -> bool:
    return _is_exact(options) and options["memory_budget"] is None and options["progress"] is None


def solve_arrays(x: Any, y: Any, a: Any, b: Any, options: Options) -> Result | None:
    """Plain clouds, for which even making a `Problem` would be much of the time."""
    if not (_is_bare(options) and calls.are_plain(x, y, a, b)):
        return None
    metric = calls.metric_of(options)
    small = calls.is_small(len(x), len(y), metric.embedded_dim(x.shape[1]), metric.form)
    return calls.solve_clouds([x], [y], [a], [b], options)[0] if small else None


def solve_array(matrix: Any, a: Any, b: Any, options: Options) -> Result | None:
    """The same for a plain matrix."""
    if not (_is_bare(options) and calls.is_plain(matrix, 2)):
        return None
    m, n = matrix.shape
    small = calls.weigh(a, m) and calls.weigh(b, n) and calls.is_small(m, n, 0, SQUARED)
    return calls.solve_matrix(matrix, a, b, options) if small else None


def solve_problem(problem: Problem) -> Result | None:
    """Any other small problem, wherever its numbers are."""
    options, shape, metric = problem.options, problem.shape, problem.metric
    if not (_is_exact(options) and isinstance(metric, Metric) and shape.entries is None):
        return None
    if not (calls.is_small(shape.m, shape.n, shape.dim, metric.form) and _fits_budget(problem)):
        return None
    given = zip(contents.weights(problem), contents.has_weights(problem), strict=True)
    a, b = (weights if has_weights else None for weights, has_weights in given)
    if problem.is_matrix:
        result = calls.solve_matrix(coercion.load(contents.values(problem.inputs[0])), a, b, options)
    else:
        x, y = (coercion.load(contents.points(side)) for side in problem.inputs)
        (result,) = calls.solve_clouds([x], [y], [a], [b], options)
    if result and options["progress"]:
        options["progress"](Progress("certify", 0, result.gap))
    return result


def _fits_budget(problem: Problem) -> bool:
    """A budget below the problem's floor is refused here as it is anywhere."""
    if (budget := problem.options["memory_budget"]) is None:
        return True
    shape, first_call = problem.shape, not jit.kernels_loaded()
    plan_memory(shape, budget, whole_process=False, first_call=first_call)
    points, pairs = shape.m + shape.n, shape.m * shape.n
    copies = 16 * (pairs if problem.is_matrix else points * shape.dim) + 4 * shape.chunk_bytes
    return LOADING_BYTES * first_call + Scratch.bytes_for(points, pairs, shape.dim) + copies <= budget
