"""Huge costs that must be paid, such as a row of placeholders, cost the rest of the plan no digits.

Beside them every tolerance is too wide for the ordinary costs. But a first solve finds them, in its
potentials. Taken out of their rows and columns, they leave a problem with the same optimal plans
and no huge cost in use, and that one is solved to its own tolerance.

Under a built-in metric such a cost is a far point's. The second solve has no tree to prune with, so it
is made only if the first left the other points unproven, and gives way to a warning if they are many.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pins_stream.base.errors import InputError, warn
from pins_stream.geometry import offsets
from pins_stream.geometry.interface import Costs
from pins_stream.geometry.points import PointCosts
from pins_stream.geometry.reserves import ReservedCosts
from pins_stream.geometry.support import Query
from pins_stream.memory.projection import LARGEST_COST
from pins_stream.solver.certificate import Entries, Solution
from pins_stream.solver.run import Run

# The mean cost in use is huge if it is so many times their lower quartile, or the step from a row's
# best pair to its next best where the gap is not negligible beside that step.
OVER_QUARTILE, OVER_STEP = 1e3, 1e6
SAMPLED_ROWS, SAMPLED_ENTRIES = 8, 8
# Potentials within this share of the largest are one constant, but for the errors of their solve.
SAME_CONSTANT = 1e-8
# Each round takes out at least that many digits of the largest constants, which have 16.
MOST_ROUNDS = 6
# Beside a far point, the others must be proven least to this share of their cost, or of a step.
REST_TOLERANCE = 1e-6
# With so many points and such tiles, scanning all pairs takes seconds, and fits a plan made for a tree.
MOST_POINTS, TILE = 8192, (128, 512)


def refined(found: Solution, costs: Costs, solve: Callable[[Costs], Solution], run: Run) -> Solution:
    """An exact solution made exact for the ordinary costs too. If a limit comes first it is no vertex."""
    if not (found.vertex and found.plan.costs.any()):
        return found
    if not offsets.are_given(costs):
        if not (doubt := _unproven_share(found, costs)):
            return found
        if sum(costs.shape) > MOST_POINTS:
            warn([_lost_digits(found.plan, doubt)])
            return found
        costs = _in_small_tiles(costs)
    step = _step(costs, np.arange(costs.shape[0]), found.g) or np.inf
    size = OVER_QUARTILE * _quartile(found.plan)
    if _waste(found.plan, found) > REST_TOLERANCE * step:
        size = min(size, OVER_STEP * step)
    return _below(size, found, costs, solve, run, MOST_ROUNDS)


def _unproven_share(found: Solution, costs: Costs) -> float:
    """The gap of the ordinary entries alone, or 0 if it is negligible or no huge cost is beside them."""
    plan, size = found.plan, OVER_QUARTILE * _quartile(found.plan)
    if _mean_size(plan) <= size:
        return 0.0
    plan = plan.where(np.abs(plan.costs) <= size)
    waste = _waste(plan, found)
    if waste <= REST_TOLERANCE * _mean_size(plan):
        return 0.0
    # Where points all but coincide with their partners, any other plan is dearer by a step between points.
    step = _step(costs, np.unique(plan.rows).astype(np.intp), np.zeros(costs.shape[1]))
    return waste / (_mean_size(plan) or waste) if waste > REST_TOLERANCE * step else 0.0


def _waste(plan: Entries, found: Solution) -> float:
    """The most that these entries can cost above the least, allowing for rounding."""
    f, g = found.f[plan.rows], found.g[plan.cols]
    return float(plan.mass @ (np.abs(plan.costs - (f + g)) + np.spacing(np.abs(f) + np.abs(g))))


def _lost_digits(plan: Entries, doubt: float) -> str:
    return (
        f"digits were lost: the plan must pay a cost of {plan.costs.max():.3g}, as for a far point, beside "
        f"ordinary costs of about {_quartile(plan):.3g}. The value and its gap hold, but the gap of the "
        f"ordinary pairs alone is {doubt:.2g}, so their matching may not be the best: leave the far points "
        "out, or give a modest max_cost"
    )


def _in_small_tiles(costs: Costs) -> Costs:
    if isinstance(costs, ReservedCosts):
        return ReservedCosts(_in_small_tiles(costs.inner), costs.border)
    assert isinstance(costs, PointCosts)
    height, width = map(min, costs.plan.block_points, TILE)
    plan = replace(costs.plan, block_points=(height, width))
    return PointCosts(costs.x, costs.y, costs.metric, costs.extent, plan, costs.tasks, costs.flipped)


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


def _quartile(plan: Entries) -> float:
    """Of the distinct costs in use other than 0."""
    sizes = np.unique(np.abs(plan.costs[plan.costs != 0]))
    return float(sizes[len(sizes) // 4])


def _step(costs: Costs, rows: np.ndarray, g: np.ndarray) -> float:
    """The usual step from the best `C_ij - g_j` to the next best in the first of `rows`, or 0 if all tie."""
    m, n = costs.shape
    rows = rows[rows < m - 2][:SAMPLED_ROWS]  # the last two may be reserves, which go together
    sample = costs.select(rows if len(rows) == SAMPLED_ROWS else np.arange(m), np.arange(n))
    g = g[sample.cols]
    best = sample.scan(g, Query(np.inf, SAMPLED_ENTRIES, 0.0))
    steps = best.costs - g[best.cols] - best.minima[best.entry_rows()]
    steps = np.sort(steps[steps > 0])
    return float(steps[len(steps) // 2]) if len(steps) else 0.0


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
