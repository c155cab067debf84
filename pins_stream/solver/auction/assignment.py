"""An auction with a shrinking `epsilon`, whose matching is then given exact potentials and certified.

An auction cannot prove that no matching exists, and is slow where prices must climb along a long chain.
So it has an allowance of work, and a problem that outlasts it goes to the general path.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from pins_stream.geometry.interface import SPREAD_SAMPLE
from pins_stream.geometry.listed import ListedGeometry
from pins_stream.solver.auction import bidding
from pins_stream.solver.auction.bidding import Market
from pins_stream.solver.balanced import Balanced
from pins_stream.solver.certificate import OPTIMAL_GAP, Entries, Solution, certify, gap_scale
from pins_stream.solver.masses import Sides
from pins_stream.solver.run import Run
from pins_stream.solver.simplex.pivoting import ROUNDING

FACTOR = 10.0  # by which `epsilon` changes
# Work, in passes over the entries: in all, for the first matching at one `epsilon`, and for one proof.
ALLOWANCE, OPENING, PROOF = 1000, 30, 10
WORK_BATCH = 20_000_000  # return to Python this often, so that limits and Ctrl-C work


def solve(problem: Balanced, units: Sides, run: Run) -> Solution | None:
    """The solution, or `None` if this is no sparse assignment or the auction did not settle it."""
    geometry = problem.geometry
    if not isinstance(geometry, ListedGeometry) or any((side != units[0][0]).any() for side in units):
        return None
    starts, cols, costs = geometry.by_row
    if not (np.diff(starts).all() and np.bincount(cols, minlength=len(units[1])).all()):
        return None
    minima = np.minimum.reduceat(costs, starts[:-1])
    if not np.isfinite(minima).all():
        return None
    run.stats["pivots"] = 0
    scales = _scales(costs - np.repeat(minima, np.diff(starts)))
    with run.timed("auction"):
        return Auction(problem, geometry, run).solve(*scales)


def _scales(excess: np.ndarray) -> tuple[float, float]:
    """Of what entries cost above their row's least: a low quantile, which ignores outliers, and the most."""
    excess = excess[(excess > 0) & (excess < np.inf)]
    if not len(excess):
        return 1.0, 1.0
    sample = np.sort(excess[:: len(excess) // SPREAD_SAMPLE + 1])
    return float(sample[len(sample) // 10]), float(excess.max())


class Auction:
    def __init__(self, problem: Balanced, geometry: ListedGeometry, run: Run) -> None:
        self.problem, self.lists, self.run = problem, geometry.by_row, run
        self.market = Market.opened(len(problem.a))
        self.passes = 0.0
        self.matched = False  # until then there is no plan to stop with, so time sets no limit

    def solve(self, epsilon: float, dearest: float) -> Solution | None:
        growth = FACTOR
        while not self._bid(epsilon, FACTOR * epsilon, OPENING):  # the matching may need dearer entries
            if epsilon >= dearest:
                return None
            epsilon, growth = min(epsilon * growth, dearest), growth * growth
        self.matched = True
        plan, largest, last = self._plan(), FACTOR * epsilon, False
        while not last:
            self.run.report("crossover", None, f"an auction with bids of {epsilon:.1e}")
            epsilon /= FACTOR
            bidding.release(self.lists, self.market, epsilon)
            self._count(len(self.lists[2]))
            if not self._bid(epsilon, largest, ALLOWANCE):
                break
            before, plan = plan, self._plan()
            last = epsilon < ROUNDING * FACTOR * float(np.abs(self.market.g).mean())
            settled = abs((plan.costs - before.costs).sum()) <= ROUNDING * np.abs(plan.costs).sum()
            if (settled or last) and (solution := self._proven(plan, exactly=not last)):
                return solution
        return certify(plan, self.problem.geometry, self.market.g) if self.run.out_of_time() else None

    def _bid(self, epsilon: float, largest: float, passes: float) -> bool:
        return self._work(
            partial(bidding.bid, self.lists, self.market, epsilon, largest), self.market, passes
        )

    def _count(self, work: int) -> None:
        self.passes += work / len(self.lists[2])
        self.run.stats["auction_passes"] = self.passes

    def _work(self, step: Callable[[int], int], market: Market, passes: float) -> bool:
        """Whether so many passes of `step` empty the market's queue, within the allowance and the time."""
        end = min(self.passes + passes, ALLOWANCE)
        while self.passes < end and not (self.matched and self.run.out_of_time()):
            self._count(step(min(int((end - self.passes) * len(self.lists[2])) + 1, WORK_BATCH)))
            if not market.waiting():
                return True
        return False

    def _plan(self) -> Entries:
        (_, cols, costs), held = self.lists, self.market.held
        return Entries(np.arange(len(held)), cols[held], self.problem.a.copy(), costs[held])

    def _proven(self, plan: Entries, exactly: bool) -> Solution | None:
        """Potentials that dwarf the costs in use have lost digits, so the proof then starts again from 0."""
        geometry, a, b = self.problem
        in_use, n = float(a @ np.abs(plan.costs)), len(a)
        for start, passes in ((self.market.g, PROOF), (np.zeros(n), OPENING)):
            trial = Market.opened(n)._replace(
                g=start.copy(), owners=self.market.owners, held=self.market.held
            )
            step = partial(bidding.tighten, self.lists, trial, np.ones(n, np.bool_))
            if not self._work(step, trial, passes) and exactly:
                return None
            solution = certify(plan, geometry, trial.g, vertex=True)
            if not start.any() or gap_scale(in_use, a, b, solution.f, solution.g) == in_use:
                return solution if solution.bounds(a, b)[2] <= OPTIMAL_GAP / 100 else None
        return None
