"""A whole solve: set massless points aside, solve the rest, and answer in the user's own order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pins_stream.base.result import Result
from pins_stream.geometry.interface import Costs, Geometry
from pins_stream.solver import certificate, constants, copies, masses, stages, staying
from pins_stream.solver.balanced import Balanced
from pins_stream.solver.certificate import Entries, Solution
from pins_stream.solver.lattice import transport as lattice
from pins_stream.solver.masses import normalised
from pins_stream.solver.run import Run

# Rows hold a bounded number of entries, so the rows must not be much the fewer.
FLIP_RATIO = 1.5
# A massless point's potential stays within this multiple of the solution's largest number. Beside a
# barrier such as 1e32 it would otherwise swamp the digits of every cost that it is compared with.
CEILING = 1e4


class Side(NamedTuple):
    """The sources or the targets. Every array has an item for each of the user's points."""

    name: str
    shares: np.ndarray  # the weights, scaled to sum to 1
    units: np.ndarray  # 0 for dust
    originals: np.ndarray | None  # the first copy of each point, where copies are pooled
    solved_units: np.ndarray  # with each copy's moved onto its original

    @classmethod
    def pooled(cls, name: str, shares: np.ndarray, units: np.ndarray, originals: np.ndarray | None) -> Side:
        return cls(
            name, shares, units, originals, units if originals is None else copies.pool(units, originals)
        )

    def solved_shares(self) -> np.ndarray:
        return self.shares if self.originals is None else self.solved_units / self.units.sum()


def _sides(costs: Costs, a: np.ndarray, b: np.ndarray) -> tuple[Side, Side]:
    shares = normalised(a), normalised(b)
    live = [side >= masses.DUST for side in shares]
    units = np.zeros(len(a), np.int64), np.zeros(len(b), np.int64)
    units[0][live[0]], units[1][live[1]] = masses.to_units(a[live[0]], b[live[1]])
    source, target = (
        Side.pooled(*side)
        for side in zip(("source", "target"), shares, units, costs.originals(), strict=True)
    )
    return source, target


def solve(costs: Costs, a: np.ndarray, b: np.ndarray, run: Run) -> Result:
    """`a` (m,) and `b` (n,) are the user's weights, checked but not scaled."""
    found = solution(costs, a, b, run)
    value, lower, gap = found.bounds(normalised(a), normalised(b))
    status = certificate.status(gap, found.vertex, run.options["rtol"])
    return Result(value, lower, gap, status, found.plan.as_matrix(costs.shape), (found.f, found.g))


def solution(costs: Costs, a: np.ndarray, b: np.ndarray, run: Run) -> Solution:
    """The plan and potentials for the weights scaled to sum to 1."""

    def solve_for(given: Costs) -> Solution:
        return _solve_once(given, a, b, run)

    return constants.refined(solve_for(costs), costs, solve_for, run)


def _solve_once(costs: Costs, a: np.ndarray, b: np.ndarray, run: Run) -> Solution:
    rows, cols = _sides(costs, a, b)
    if found := lattice.solve(costs, (rows.shares, cols.shares), (rows.units, cols.units), run):
        return found
    found = staying.solve(costs, (a, b), lambda *moving: _solve_pooled(costs, *_sides(costs, *moving), run))
    return found or _solve_pooled(costs, rows, cols, run)


def _solve_pooled(costs: Costs, rows: Side, cols: Side, run: Run) -> Solution:
    counts = [np.count_nonzero(side.solved_units) for side in (rows, cols)]
    if flipped := counts[1] > FLIP_RATIO * counts[0]:
        costs, rows, cols = costs.transposed(), cols, rows
    run.side_names = rows.name, cols.name
    plan, f, g, vertex = _solve_sides(costs, rows, cols, run)
    if rows.originals is not None:
        plan = _share_out(plan, rows)
    if cols.originals is not None:
        plan = _share_out(plan.transposed(), cols).transposed()
    return Solution(plan.transposed(), g, f, vertex) if flipped else Solution(plan, f, g, vertex)


def _solve_sides(costs: Costs, rows: Side, cols: Side, run: Run) -> Solution:
    with run.timed("order"):
        geometry = costs.select(np.flatnonzero(rows.solved_units), np.flatnonzero(cols.solved_units))
    problem = Balanced(geometry, rows.solved_shares()[geometry.rows], cols.solved_shares()[geometry.cols])
    found = stages.solve(problem, (rows.solved_units[geometry.rows], cols.solved_units[geometry.cols]), run)
    run.report("certify", found.bounds(problem.a, problem.b)[2])
    a, b = (np.where(side.units, 0.0, side.shares) for side in (rows, cols))
    return extend(found, geometry, costs, a, b, (rows.originals, cols.originals))


def _share_out(plan: Entries, side: Side) -> Entries:
    """Dust has its entries already, unless its point has copies and so was solved with them."""
    assert side.originals is not None
    dust = side.solved_units[plan.rows] == 0
    shared = copies.share_rows(plan.where(~dust), side.originals, side.units, side.shares)
    return shared.joined(plan.where(dust))


def extend(
    solution: Solution,
    geometry: Geometry,
    costs: Costs,
    a: np.ndarray,
    b: np.ndarray,
    originals: tuple[np.ndarray | None, np.ndarray | None] = (None, None),
) -> Solution:
    """A solution on a geometry as one of the whole problem.

    A copy gets its original's potential. Any other point that was left out gets the largest feasible
    potential up to a ceiling, and sends the dust that `a` or `b` gives it to the partner that sets it.
    """
    f, g = np.full(len(a), np.nan), np.full(len(b), np.nan)
    f[geometry.rows], g[geometry.cols] = solution.f, solution.g
    f, g = (side if first is None else side[first] for side, first in zip((f, g), originals, strict=True))
    plan = solution.plan
    plan = plan._replace(
        rows=geometry.rows.astype(np.int32)[plan.rows], cols=geometry.cols.astype(np.int32)[plan.cols]
    )
    ceiling = CEILING * max(np.abs(part).max(initial=0) for part in (solution.f, solution.g, plan.costs))
    if np.isnan(g).any():
        dust = _fill_rows(costs.transposed(), g, f, b, ceiling)
        plan = plan.joined(dust.transposed())
    if np.isnan(f).any():
        plan = plan.joined(_fill_rows(costs, f, g, a, ceiling))
    return Solution(plan, f, g, solution.vertex)


def _fill_rows(costs: Costs, f: np.ndarray, g: np.ndarray, a: np.ndarray, ceiling: float) -> Entries:
    """Replace each NaN in `f` by the c-transform of the known `g`."""
    geometry = costs.select(np.flatnonzero(np.isnan(f)), np.flatnonzero(~np.isnan(g)))
    best = geometry.transform(g[geometry.cols])
    f[geometry.rows] = np.where(best.minima < np.inf, np.minimum(best.minima, ceiling), 0.0)
    rows, cols = geometry.rows[best.entry_rows()], geometry.cols[best.cols]
    placed = (a[rows] > 0) & (best.minima[best.entry_rows()] <= ceiling)
    return Entries(rows, cols, a[rows], best.costs).where(placed)
