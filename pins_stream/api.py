"""The solve functions. Each makes a `Problem` of its arguments, and hands it to the solver."""

from __future__ import annotations

from typing import Any, Unpack

from pins_stream.base.errors import warn
from pins_stream.base.options import CostFunction, Keywords, Options, checked
from pins_stream.base.result import Result
from pins_stream.memory.sizes import parse_size
from pins_stream.problem.contents import as_input
from pins_stream.problem.definition import Problem
from pins_stream.solver import session
from pins_stream.solver.small import single

Size = str | int | float | None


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
    options = call_options(memory_budget, metric=metric, rtol=rtol, **keywords)
    if result := single.solve_arrays(x, y, a, b, options):
        return result
    return _solve(Problem((as_input(x, "points", "x"), as_input(y, "points", "y")), options, (a, b)))


def solve_grid(
    image_a: Any,
    image_b: Any,
    metric: str | CostFunction = "sqeuclidean",
    rtol: float | None = None,
    memory_budget: Size = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """`solve` between two arrays of masses. Pixel (r, c) is the point (r, c), at index `r * width + c`."""
    options = call_options(memory_budget, metric=metric, rtol=rtol, **keywords)
    grids = as_input(image_a, "grid", "image_a"), as_input(image_b, "grid", "image_b")
    return _solve(Problem(grids, options))


def solve_matrix(
    C: Any,
    a: Any = None,
    b: Any = None,
    rtol: float | None = None,
    memory_budget: Size = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """`solve` for the costs `C` (m, n). +inf forbids a pair; a SciPy sparse matrix lists the allowed ones."""
    if "metric" in keywords:
        raise TypeError("unexpected keyword argument 'metric': the matrix already holds the costs")
    options = call_options(memory_budget, rtol=rtol, **keywords)
    if result := single.solve_array(C, a, b, options):
        return result
    return _solve(Problem((as_input(C, "matrix", "the cost matrix"),), options, (a, b)))


def _solve(problem: Problem) -> Result:
    warn(problem.warnings)
    return single.solve_problem(problem) or session.solve(problem)


def call_options(memory_budget: Size = None, **keywords: Any) -> Options:
    """A call's keywords, checked, with its budget in bytes."""
    return checked(keywords | {"memory_budget": None if memory_budget is None else parse_size(memory_budget)})
