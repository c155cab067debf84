"""The entropic proximal outer loop on one geometry, with O(m+n) state.

From `X^0 = a b^T`, the step `X^k = argmin <C, X> + eta_k KL(X, X^(k-1))` keeps the form

    log X^k_ij = t_k (f_i + g_j - C_ij),        t_k = 1 / eta_1 + ... + 1 / eta_k

so the shifted cost `C - eta log X^k` never has to exist. Letting `eta_k` shrink so that `t` grows
geometrically is the same method with a growing step, and takes a dozen steps in place of hundreds.
"""

from __future__ import annotations

import os
from typing import NamedTuple

import numpy as np

from pins_stream.base.errors import InfeasibleError
from pins_stream.base.jit import kernel
from pins_stream.geometry.interface import Geometry
from pins_stream.geometry.support import Query
from pins_stream.solver import newton, sinkhorn
from pins_stream.solver.iterate import Iterate
from pins_stream.solver.run import Run

E = lambda k, d: float(os.environ.get(k, d))
WIDTH = E("WIDTH", 12)
FEWEST = int(E("FEW", 5))
WARM_UP_SWEEPS = int(E("WARM", 3))
NEWTON_STEPS = int(E("NS", 20))
SCANS_PER_STEP = int(E("SPS", 10))
STALE = E("STALE", 0.01)
DRIFT = E("DRIFT", 0.8)


class State(NamedTuple):
    """An outer iterate. Both vectors are (m + n,): the rows' part, then the columns'."""

    t: float
    potentials: np.ndarray  # (f, g) of the iterate itself
    duals: np.ndarray  # of the last subproblem; these tend to an optimum of the unregularised dual


class Problem(NamedTuple):
    """A geometry with positive weights that each sum to 1."""

    geometry: Geometry
    a: np.ndarray
    b: np.ndarray

    def log_weights(self) -> np.ndarray:
        return np.log(np.concatenate([self.a, self.b]))


def one_step_from_start(problem: Problem, t: float, potentials: np.ndarray) -> State:
    """Read an iterate as the first, which a single step with `eta = 1 / t` gives."""
    return State(t, potentials, potentials - problem.log_weights() / t)


def step(
    problem: Problem, state: State, t: float, tolerance: float, run: Run, width: float = WIDTH
) -> tuple[State, Iterate]:
    """The proximal step with `eta = 1 / (t - state.t)`, warm started from the last duals."""
    kept = state.t / t
    centre = kept * state.potentials if state.t else problem.log_weights() / t
    iterate = solve_subproblem(problem, centre + (1 - kept) * state.duals, t, tolerance, run, width)
    potentials = np.concatenate([iterate.f, iterate.g])
    return State(t, potentials, (potentials - centre) / (1 - kept)), iterate


def solve_subproblem(
    problem: Problem, guess: np.ndarray, t: float, tolerance: float, run: Run, width: float = WIDTH
) -> Iterate:
    """Sinkhorn, then Newton, on a support that is scanned again if the potential outruns it."""
    f, g = np.split(guess, [len(problem.a)])
    for attempt in range(SCANS_PER_STEP):
        iterate = scan_iterate(problem, f, g, t, run, width)
        with run.timed("sinkhorn"):
            sinkhorn.sweep(iterate, problem.b, 1)
            iterate.origin = iterate.g.copy()
            sinkhorn.sweep(iterate, problem.b, WARM_UP_SWEEPS - 1)
        if E("V", 0) > 1:
            print("    entries", len(iterate.mass) / len(f))
        if newton.converge(iterate, problem.b, tolerance, run) or attempt == SCANS_PER_STEP - 1:
            break
        f, g = iterate.f, iterate.g
        del iterate  # two supports at once would not fit the memory plan
    return iterate


def scan_iterate(problem: Problem, f: np.ndarray, g: np.ndarray, t: float, run: Run, width: float) -> Iterate:
    geometry, a, b = problem
    # Light columns are scanned as if of average weight, or they would never be among a row's entries.
    scanned = g - np.log(np.minimum(b * len(b), 1)) / t
    width = max(width, E("PWIDTH", 40)) if geometry.exhaustive else width
    support = run.scan(geometry, scanned, Query(width / t, run.plan.row_entries, 1 / t, FEWEST), f)
    if geometry.may_forbid:
        _require_pairs(geometry, support.minima, support.cols, run)
    with run.timed("exp"):
        return Iterate(support, a, g, t, (f, scanned))


def _require_pairs(geometry: Geometry, minima: np.ndarray, cols: np.ndarray, run: Run) -> None:
    covered = np.zeros(geometry.shape[1], np.bool_)
    covered[cols] = True
    for side, index in enumerate((geometry.rows[minima == np.inf], geometry.cols[~covered])):
        if len(index):
            name = run.side_names[side]
            raise InfeasibleError(
                f"infeasible: {name} {index[0]} has mass, but no allowed pair that can take it"
            )
