"""The second phase of Algorithm 2's inner solver: damped Newton ascent on the subproblem's dual."""

from __future__ import annotations

import numpy as np

from pins_stream.solver.paper.gibbs import CLIP, Gibbs, Products
from pins_stream.solver.paper.hessian import Hessian, OutOfTime
from pins_stream.solver.paper.parameters import MARGINAL_TOLERANCE, Settings
from pins_stream.solver.paper.passes import Passes
from pins_stream.solver.paper.trace import Trace

BACKTRACK = 0.5  # the paper's beta
SUFFICIENT = 1e-4  # and its c1
MOST_BACKTRACKS = 60  # a shorter step would change no digit
# A gain is a difference of total masses near 1. Close to the tolerance it is smaller than their
# rounding error, so the search forgives this much.
ROUNDING = 1e-15


def solve(x: Gibbs, passes: Passes, settings: Settings, trace: Trace) -> Gibbs:
    hessian, sums = Hessian(passes, settings.rho), passes.sums(x)
    for _ in range(settings.newton):
        if passes.residual(sums) <= MARGINAL_TOLERANCE or passes.run.out_of_time():
            break
        gradient = np.concatenate([passes.a - sums.rows, passes.b - sums.cols])
        try:
            direction = hessian.direction(x, sums, gradient)
        except OutOfTime:
            break
        if not (found := _armijo(x, sums, direction, float(gradient @ direction), passes)):
            break
        moved = float(np.ptp(found[0].v - x.v))
        x, sums = found
        traced = trace.due()
        trace.newton_steps += 1
        if traced:
            trace.record(passes.sums(x, priced=True).cost, passes.residual(sums))
        passes.keep(x, moved)
    return x


def _armijo(
    x: Gibbs, sums: Products, direction: np.ndarray, slope: float, passes: Passes
) -> tuple[Gibbs, Products] | None:
    """The first of the halved steps that raises `a.u + b.v - sum(X)` enough, and its sums."""
    if not 0 < slope < np.inf:
        return None
    du, dv = np.split(direction, [len(x.u)])
    linear, growth, mass = passes.a @ du + passes.b @ dv, du.max() + dv.max(), sums.rows.sum()
    for alpha in BACKTRACK ** np.arange(MOST_BACKTRACKS):
        if alpha * growth > CLIP:  # beyond what a pass can measure
            continue
        trial = Gibbs(x.t, x.u + alpha * du, x.v + alpha * dv)
        after = passes.sums(trial)
        if alpha * linear - (after.rows.sum() - mass) >= SUFFICIENT * alpha * slope - ROUNDING:
            return trial, after
        if passes.run.out_of_time():
            break
    return None
