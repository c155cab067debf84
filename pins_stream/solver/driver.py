"""A whole solve: set massless points aside, solve the rest, and answer in the user's own order."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from pins_stream.base.result import Result
from pins_stream.geometry.interface import Costs, Geometry
from pins_stream.solver import certificate, masses, pins
from pins_stream.solver.certificate import Entries, Solution
from pins_stream.solver.proximal import Problem
from pins_stream.solver.run import Run


def normalised(weights: np.ndarray) -> np.ndarray:
    scaled = weights / weights.max()  # so that the sum cannot overflow
    return scaled / math.fsum(scaled)


def solve(costs: Costs, a: np.ndarray, b: np.ndarray, run: Run) -> Result:
    """`a` (m,) and `b` (n,) are the user's weights, checked but not scaled."""
    # Rows hold a bounded number of entries, so the rows must be the more numerous side.
    if flipped := np.count_nonzero(b) > 1.5 * np.count_nonzero(a):
        costs, a, b, run.side_names = costs.transposed(), b, a, run.side_names[::-1]
    shares = normalised(a), normalised(b)
    with run.timed("order"):
        geometry = costs.select(*(np.flatnonzero(side >= masses.DUST) for side in shares))
    rows, cols = geometry.rows, geometry.cols
    problem = Problem(geometry, shares[0][rows], shares[1][cols])
    solution = pins.solve(problem, masses.to_units(a[rows], b[cols]), run)
    run.report("certify", solution.bounds(problem.a, problem.b)[2])
    plan, f, g, vertex = extend(solution, geometry, costs, *shares)
    value, lower, gap = certificate.bounds(plan.value(), *shares, f, g)
    matrix: Any = sparse.csr_array((plan.mass, (plan.rows, plan.cols)), shape=costs.shape)
    return Result(
        value=value,
        lower_bound=lower,
        gap=gap,
        status=certificate.status(gap, vertex, run.options.rtol),
        plan=matrix.T.tocsr() if flipped else matrix,
        potentials=(g, f) if flipped else (f, g),
    )


def extend(solution: Solution, geometry: Geometry, costs: Costs, a: np.ndarray, b: np.ndarray) -> Solution:
    """A solution on a geometry as one of the whole problem.

    A point that was left out gets the largest feasible potential, and sends any dust that it has to
    the partner that sets it.
    """
    f, g = np.full(len(a), np.nan), np.full(len(b), np.nan)
    f[geometry.rows], g[geometry.cols] = solution.f, solution.g
    plan = solution.plan
    plan = plan._replace(
        rows=geometry.rows.astype(np.int32)[plan.rows], cols=geometry.cols.astype(np.int32)[plan.cols]
    )
    if np.isnan(g).any():
        dust = _fill_rows(costs.transposed(), g, f, b)
        plan = plan.joined(dust._replace(rows=dust.cols, cols=dust.rows))
    if np.isnan(f).any():
        plan = plan.joined(_fill_rows(costs, f, g, a))
    return Solution(plan, f, g, solution.vertex)


def _fill_rows(costs: Costs, f: np.ndarray, g: np.ndarray, a: np.ndarray) -> Entries:
    """Replace each NaN in `f` by the c-transform of the known `g`."""
    geometry = costs.select(np.flatnonzero(np.isnan(f)), np.flatnonzero(~np.isnan(g)))
    best = geometry.transform(g[geometry.cols])
    f[geometry.rows] = np.where(best.minima < np.inf, best.minima, 0.0)
    rows, cols = geometry.rows[best.entry_rows()], geometry.cols[best.cols]
    return Entries(*(part[a[rows] > 0] for part in (rows, cols, a[rows], best.costs)))
