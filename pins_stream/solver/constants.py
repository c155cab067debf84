"""Huge costs that must be paid, such as a row of placeholders, cost the rest of the plan no digits.

Beside them every tolerance is too wide for the ordinary costs. But a first solve finds them, in its
potentials. Taken out of their rows and columns, they leave a problem with the same optimal plans
and no huge cost in use, and that one is solved to its own tolerance.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.geometry import offsets
from pins_stream.geometry.interface import Costs
from pins_stream.geometry.support import Query
from pins_stream.memory.projection import LARGEST_COST
from pins_stream.solver.certificate import Entries, Solution
from pins_stream.solver.run import Run

# The mean cost in use is huge if it is so many times their lower quartile, or the step from a row's
# best pair to its next best.
OVER_QUARTILE, OVER_STEP = 1e3, 1e6
SAMPLED_ROWS, SAMPLED_ENTRIES = 8, 8
# Potentials within this share of the largest are one constant, but for the errors of their solve.
SAME_CONSTANT = 1e-8
# Each round takes out at least that many digits of the largest constants, which have 16.
MOST_ROUNDS = 6


def refined(found: Solution, costs: Costs, solve: Callable[[Costs], Solution], run: Run) -> Solution:
    """An exact solution made exact for the ordinary costs too. If a limit comes first it is no vertex."""
    if not (found.vertex and offsets.are_given(costs)):
        return found
    return _below(_ordinary_size(found, costs), found, costs, solve, run, MOST_ROUNDS)


def _below(
    size: float, found: Solution, costs: Costs, solve: Callable[[Costs], Solution], run: Run, rounds: int
) -> Solution:
    if not rounds or _mean_size(found.plan) <= size:
        return found
    if (largest := found.plan.costs.max()) > LARGEST_COST:
        raise InputError(
            f"the plan must pay a cost of {largest:g}, too large to add up: use a placeholder below "
            f"{LARGEST_COST:g}, or +inf with max_cost"
        )
    f, g = _constants(found)
    rest = offsets.less(costs, f, g)
    with run.again(rtol=None):
        finer = solve(rest)
    if not finer.vertex:
        return found._replace(vertex=False)
    plan, finer_f, finer_g, vertex = _below(size, finer, rest, solve, run, rounds - 1)
    plan = plan._replace(costs=plan.costs + (f[plan.rows] + g[plan.cols]))
    return Solution(plan, _sum_down(f, finer_f), _sum_down(g, finer_g), vertex)


def _sum_down(constants: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Rounded up, a huge potential would exceed its costs by more than the ordinary ones differ."""
    total = constants + rest
    return np.where(total - constants > rest, np.nextafter(total, -np.inf), total)


def _mean_size(plan: Entries) -> float:
    return float(plan.mass @ np.abs(plan.costs))


def _ordinary_size(found: Solution, costs: Costs) -> float:
    """The largest mean cost in use beside which the differences that matter keep their digits."""
    sizes = np.unique(np.abs(found.plan.costs[found.plan.costs != 0]))
    if not len(sizes):
        return np.inf
    m, n = costs.shape
    sample = costs.select(np.arange(m if m <= SAMPLED_ROWS + 2 else SAMPLED_ROWS), np.arange(n))
    g = found.g[sample.cols]
    best = sample.scan(g, Query(np.inf, SAMPLED_ENTRIES, 0.0))
    steps = best.costs - g[best.cols] - best.minima[best.entry_rows()]
    steps = np.sort(steps[steps > 0])
    step = float(steps[len(steps) // 2]) if len(steps) else np.inf
    return min(OVER_QUARTILE * float(sizes[len(sizes) // 4]), OVER_STEP * step)


def _constants(found: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The potentials at a few common levels, the commonest at 0, and with any `f_i + g_j` exact.

    So an ordinary pair, whose two ends are at one level, keeps its cost to the last digit.
    """
    heights = np.concatenate([found.f, -found.g])
    ordered = np.sort(heights)
    reach = max(np.abs(found.plan.costs).max(), np.abs(heights[found.plan.rows]).max())
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > SAME_CONSTANT * reach)
    counts = np.diff(starts, append=len(ordered))
    levels = ordered[starts + counts // 2]
    levels -= levels[counts.argmax()]
    grain = 2 * np.spacing(np.abs(levels).max())
    heights = (np.rint(levels / grain) * grain)[np.searchsorted(ordered[starts], heights, "right") - 1]
    return heights[: len(found.f)], -heights[len(found.f) :]
