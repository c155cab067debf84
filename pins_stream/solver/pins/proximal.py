"""The entropic proximal outer step on one geometry, with O(m+n) state.

From `X^0 = a b^T`, the step `X^k = argmin <C, X> + eta_k KL(X, X^(k-1))` keeps the form

    log X^k_ij = t_k (f_i + g_j - C_ij),        t_k = 1 / eta_1 + ... + 1 / eta_k

so the shifted cost `C - eta log X^k` never has to exist. Letting `eta_k` shrink so that `t` grows
geometrically is the same method with a growing step, and takes a dozen steps in place of hundreds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pins_stream.base.errors import InfeasibleError
from pins_stream.geometry.interface import Geometry
from pins_stream.geometry.support import Query, Support, with_entries
from pins_stream.solver.balanced import Balanced
from pins_stream.solver.pins import floods, sinkhorn
from pins_stream.solver.pins.iterate import Iterate
from pins_stream.solver.pins.newton import Newton
from pins_stream.solver.run import Run

# A support holds a row's entries down to exp(-WIDTH) of its largest. Where a scan visits every pair
# anyway, looking further is free.
WIDTH, EXHAUSTIVE_WIDTH = 8.0, 40.0
# It also holds this many of them however faint, or outlying points would lose touch with the rest.
FEWEST = 5
WARM_UP_SWEEPS = 2
SCANS_PER_STEP = 16
DRAINS = 3  # in a row


class State(NamedTuple):
    """An outer iterate. Both vectors are (m + n,): the rows' part, then the columns'."""

    t: float
    potentials: np.ndarray  # (f, g) of the iterate itself
    duals: np.ndarray  # of the last subproblem; these tend to an optimum of the unregularised dual


def as_first_step(problem: Balanced, t: float, potentials: np.ndarray) -> State:
    """Read an iterate as the one that a single step with `eta = 1 / t` gives."""
    return State(t, potentials, potentials - problem.log_weights() / t)


def from_duals(problem: Balanced, t: float, duals: np.ndarray) -> State:
    """The inverse of `as_first_step`."""
    return State(t, duals + problem.log_weights() / t, duals)


class Links:
    """A level's pairs across its tears. They are looked for once, since its potentials then move little."""

    def __init__(self) -> None:
        self._found: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def added_to(
        self, support: Support, problem: Balanced, f: np.ndarray, g: np.ndarray, t: float
    ) -> Support:
        geometry, a, b = problem
        if self._found is None:
            rows, cols = geometry.links(support, f - np.log(a) / t, g - np.log(b) / t, 1 / t)
            self._found = rows, cols, geometry.pair_costs(rows, cols) if len(rows) else np.empty(0)
        return with_entries(support, *self._found, len(b)) if len(self._found[0]) else support


class Inner(NamedTuple):
    """How a subproblem is solved."""

    tolerance: float  # of the columns' error
    width: float = WIDTH
    links: Links | None = None
    entries: int = 0  # the most that a row keeps, if not the memory plan's


def step(problem: Balanced, state: State, t: float, inner: Inner, run: Run) -> tuple[State, Iterate]:
    """The proximal step with `eta = 1 / (t - state.t)`, warm started from the last duals.

    Those are a difference of two iterates, and have the noise of both. So they are averaged with the
    duals that the last iterate alone implies, which lag but are steadier.
    """
    kept = state.t / t
    if state.t:
        centre = kept * state.potentials
        duals = (state.duals + as_first_step(problem, state.t, state.potentials).duals) / 2
    else:
        centre, duals = problem.log_weights() / t, state.duals
    guess = np.split(centre + (1 - kept) * duals, [len(problem.a)])
    iterate = solve_subproblem(problem, guess, t, inner, run, informed=state.t > 0)
    potentials = np.concatenate([iterate.f, iterate.g])
    return State(t, potentials, (potentials - centre) / (1 - kept)), iterate


def solve_subproblem(
    problem: Balanced, guess: list[np.ndarray], t: float, inner: Inner, run: Run, informed: bool = True
) -> Iterate:
    """Sinkhorn, then Newton, from `[f, g]`, with a new scan whenever the potential outruns its support."""
    (f, g), scans, drains, newton = guess, 0, 0, Newton(problem.b, inner.tolerance, run)
    while True:
        iterate, scans = _scan(problem, f, g, t, inner, run), scans + 1
        may_drain = informed and drains < DRAINS and not (problem.geometry.exhaustive or run.out_of_time())
        if may_drain and (lowered := floods.drained(iterate, f, problem.b)) is not None:
            g, drains = lowered, drains + 1
            run.stats["floods"] += 1
        else:
            with run.timed("sinkhorn"):
                sinkhorn.warm_up(iterate, problem.b, WARM_UP_SWEEPS)
            if newton.converge(iterate) or scans >= SCANS_PER_STEP:
                return iterate
            f, g, drains = iterate.f, iterate.g, 0
        del iterate  # two at once would not fit the memory plan


def _scan(problem: Balanced, f: np.ndarray, g: np.ndarray, t: float, inner: Inner, run: Run) -> Iterate:
    geometry, a, b = problem
    # Light columns are scanned as if of average weight, or they would never be among a row's entries.
    scanned = g - np.log(np.minimum(b * len(b), 1)) / t
    width = max(inner.width, EXHAUSTIVE_WIDTH) if geometry.exhaustive else inner.width
    support = run.scan(
        geometry, scanned, Query(width / t, inner.entries or run.plan.row_entries, 1 / t, FEWEST), f
    )
    require_pairs(geometry, support, run)
    own = np.diff(support.starts)
    if inner.links:
        with run.timed("links"):
            support = inner.links.added_to(support, problem, f, g, t)
    with run.timed("exp"):
        return Iterate(support, a, g, t, (f, scanned), own)


def require_pairs(geometry: Geometry, support: Support, run: Run) -> None:
    """Refuse a problem in which a scan found no allowed pair for some point."""
    if not geometry.may_forbid:
        return
    covered = np.zeros(geometry.shape[1], np.bool_)
    covered[support.cols] = True
    alone = geometry.rows[support.minima == np.inf], geometry.cols[~covered]
    for name, points in zip(run.side_names, alone, strict=True):
        if len(points):
            raise InfeasibleError(f"infeasible: {name} {points[0]} has mass, but no allowed pair to take it")
