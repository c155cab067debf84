"""PINS from coarse to fine. This module takes the steps, and `pacing` decides on them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pins_stream.parallel.interrupts import Interrupted, stopping_when
from pins_stream.solver.balanced import Balanced, best_certified
from pins_stream.solver.certificate import Entries, Solution, certify, round_plan
from pins_stream.solver.pins import proximal, resuming
from pins_stream.solver.pins.adaptive import AdaptiveLevels
from pins_stream.solver.pins.gauges import Reading, read
from pins_stream.solver.pins.iterate import Iterate
from pins_stream.solver.pins.levels import Levels
from pins_stream.solver.pins.newton import Newton
from pins_stream.solver.pins.pacing import FINEST, Pace
from pins_stream.solver.pins.proximal import State, from_duals
from pins_stream.solver.pins.samples import FixedLevels
from pins_stream.solver.run import Run
from pins_stream.solver.simplex import basis

# While the duals vary by less than this many `1 / t`, they hold only a sampled support's noise, and
# `t` leaps.
FLAT, LEAP = 0.6, 32.0
# A plan that has stopped changing is all ties if at most this share of its mass lies on cycles with a cost.
UNTIED_SHARE = 0.02
# The error allowed before crossover, as a share of one column's mass: the forest absorbs this without
# an arc running dry.
LAST_ERROR = 3e-2
# Where scans visit every pair, the pivots that more error takes cost less than removing it.
LAST_EXHAUSTIVE_ERROR = 30.0
# The share of `rtol` that the columns' error may use up, and the least error that floats can reach.
ERROR_SHARE, LEAST_ERROR = 0.2, 1e-14
# The allowed error falls toward that by this factor a step: once a plan is sparse, it is too late.
TIGHTENING = 1e-3
# A coarse level's plan, shared out to the points, costs about this many times its resolution more.
MERGING = 8.0
# Fewer points than this are not worth merging.
LEAST_MERGED = 256


class Outcome(NamedTuple):
    """PINS ends with a solution, within `rtol` or at a limit, or with an iterate for the simplex."""

    solution: Solution | None
    iterate: Iterate | None = None
    g: np.ndarray | None = None  # the iterate's duals


def _levels(problem: Balanced, run: Run) -> Levels:
    with run.timed("coarsen"):
        merging = (
            problem.geometry.merging(problem.a, problem.b)
            if sum(problem.geometry.shape) > LEAST_MERGED
            else None
        )
        return AdaptiveLevels(problem, run, merging) if merging else FixedLevels(problem, run)


def _flattened(problem: Balanced, state: State) -> State | None:
    """The state with constant duals, if sampling cannot tell its own from those."""
    sides = np.split(state.duals, [len(problem.a)])
    if state.t * max(side.std() for side in sides) > FLAT:
        return None
    return from_duals(problem, state.t, np.concatenate([np.full(len(side), side.mean()) for side in sides]))


class Schedule:
    def __init__(self, problem: Balanced, run: Run) -> None:
        self.run, self.rtol, self.levels = run, run.options["rtol"] or 0.0, _levels(problem, run)
        self.mark = resuming.fingerprint(problem) if any(run.checkpoints) else ""
        self.state = self._start()
        self.pace = Pace(self.levels.spread, self.levels.describe())
        self.rough = Entries.none()  # a plan to round, should time run out in the next step

    def _start(self) -> State:
        if (saved := self.run.checkpoints.resume) and (
            state := resuming.resume(self.levels, saved, self.mark)
        ):
            self.run.steps = int(saved.scalars["step"])
            return state
        zeros = np.zeros(sum(self.levels.problem.geometry.shape))
        return State(0.0, zeros, zeros)

    def solve(self) -> Outcome:
        run, pace = self.run, self.pace
        while True:
            before, scans = self.state, run.stats["scan_calls"]
            iterate = self._step(interruptible=True)
            if not iterate and (solution := self._stopped(self.rough)):
                return Outcome(solution)
            iterate = iterate or self._step(interruptible=False)  # that plan would take a forbidden pair
            assert iterate
            now = read(self.levels.problem, self.state, iterate)
            self._record(iterate, now)
            if solution := self._answer(iterate, now):
                return Outcome(solution)
            pace.choose_width(now, int(run.stats["scan_calls"] - scans))
            if not self._prepare_next(before, iterate, now):
                break
            self._tighten_for_rtol(now)
            del iterate, before  # two at once would not fit the memory plan
        error = LAST_EXHAUSTIVE_ERROR if pace.level.exhaustive else LAST_ERROR
        last = pace.inner()._replace(tolerance=error / len(iterate.g))
        if not self._polish(iterate, now, last.tolerance):
            guess = [iterate.f, iterate.g]
            del iterate
            iterate = proximal.solve_subproblem(self.levels.finest, guess, now.t, last, run)
        return Outcome(None, iterate, self._duals())

    def _answer(self, iterate: Iterate, now: Reading) -> Solution | None:
        """What PINS can end with, at a limit or within `rtol`."""
        if self.run.at_limit():
            return self._stopped(iterate.entries())
        return self._prove(iterate, now) if self._may_meet_rtol(now) else None

    def _prepare_next(self, before: State, iterate: Iterate, now: Reading) -> bool:
        """Back off, stay or refine for the next step. Returns False if the simplex is to take over."""
        pace, over = self.pace, self.run.at_limit()
        if not over and (before.t or pace.refined) and (t := pace.retry_from(now)):
            self.state = from_duals(self.levels.problem, t, before.duals)  # not the failed step's own
        elif not (over or self._ends_level(iterate, now)):
            self._leap_if_flat(now)
        elif self.levels.is_finest:
            return False
        else:
            next_t = np.inf if over or pace.is_in_haste(now) else pace.next_t(now.t)
            self.state, self.rough = self.levels.refine(self.state, iterate, next_t), Entries.none()
            pace.enter(self.levels.describe())
        return True

    def _polish(self, iterate: Iterate, now: Reading, tolerance: float) -> bool:
        """Remove the error that pivots would take longer to. Returns False if that needs a new support."""
        if self.pace.has_few_points() or self.run.at_limit():
            return True
        return Newton(self.levels.finest.b, tolerance, self.run).converge(iterate) or self.pace.has_failed(
            now
        )

    def _step(self, interruptible: bool) -> Iterate | None:
        """`None` if time ran out in a pass over all pairs. Any other scan is soon over."""
        pace, run = self.pace, self.run
        try:
            with stopping_when(lambda: interruptible and pace.level.exhaustive and run.out_of_time()):
                t = pace.next_t(self.state.t)
                self.state, iterate = proximal.step(self.levels.problem, self.state, t, pace.inner(), run)
        except Interrupted:
            return None
        return iterate

    def _duals(self) -> np.ndarray:
        if self.levels.is_finest:
            return self.state.duals[len(self.levels.finest.a) :].copy()
        return self.levels.finest_duals(self.state)

    def _feasible(self, plan: Entries) -> Entries | None:
        """A plan of this level as a feasible one of the finest, unless that would take a forbidden pair."""
        rounded = round_plan(plan, *self.levels.problem)
        if rounded is None or self.levels.is_finest:
            return rounded
        shared = self.levels.share_down(rounded)
        costs = self.levels.finest.geometry.pair_costs(shared.rows, shared.cols)
        return shared._replace(costs=costs) if np.isfinite(costs).all() else None

    def _stopped(self, plan: Entries) -> Solution | None:
        feasible = self._feasible(plan)
        return feasible and best_certified(feasible, self.levels.finest, [self._duals()])

    def _ends_level(self, iterate: Iterate, now: Reading) -> bool:
        """Keep this step, and say whether it is the level's last."""
        pace = self.pace
        pace.keep(now)
        if pace.is_spent(now) or (self.rtol and not pace.is_coarse):  # with `rtol`, go on until it is proven
            return pace.is_spent(now)
        return pace.is_sparse_enough(now) or (
            pace.still and basis.untied_share(iterate, FINEST * now.scale) < UNTIED_SHARE
        )

    def _leap_if_flat(self, now: Reading) -> None:
        pace = self.pace
        if (
            pace.level.exhaustive
            and not (pace.is_coarse or pace.retries)
            and pace.is_crowded(now)
            and (flat := _flattened(self.levels.problem, self.state))
        ):
            self.state, pace.growth = flat, LEAP

    def _may_meet_rtol(self, now: Reading) -> bool:
        """Whether a proof is worth trying. A coarse level gets one try."""
        if not self.rtol or (self.pace.is_coarse and self.pace.failed_proofs):
            return False
        resolution = self.pace.level.resolution
        return now.gap + MERGING * (1 / now.t if resolution is None else resolution) / now.scale <= self.rtol

    def _tighten_for_rtol(self, now: Reading) -> None:
        pace = self.pace
        if self.rtol and not pace.is_coarse and pace.last:
            pace.allowed_error = min(
                pace.allowed_error, max(self._roundable(now), TIGHTENING * pace.allowed_error)
            )

    def _roundable(self, now: Reading) -> float:
        """The columns' error that `rtol` can bear, should rounding carry it across all the costs."""
        return max(ERROR_SHARE * self.rtol * now.scale / self.levels.spread, LEAST_ERROR)

    def _prove(self, iterate: Iterate, now: Reading) -> Solution | None:
        """The iterate rounded and certified, if its proven gap is within `rtol`."""
        geometry, a, b = self.levels.finest
        Newton(self.levels.problem.b, self._roundable(now), self.run).converge(iterate)
        self.run.report("certify", now.gap)
        if plan := self._feasible(iterate.entries()):
            solution = certify(plan, geometry, self._duals())
            if solution.bounds(a, b)[2] <= self.rtol:
                return solution
        self.pace.failed_proofs += 1
        return None

    def _record(self, iterate: Iterate, now: Reading) -> None:
        run, (m, n) = self.run, self.levels.problem.geometry.shape
        run.steps += 1
        if run.options["time_limit"] and self.pace.level.exhaustive:
            self.rough = iterate.likeliest()
        row = {"seconds": run.seconds(), "cost": now.value, "residual": now.error, "epsilon": 1 / now.t}
        run.trace.append(
            row
            | {
                "points": m + n,
                "density": now.density,
                "links": now.links,
                "scans": run.stats["scan_calls"],
            }
        )
        if run.checkpoints.save:
            run.checkpoints.save(resuming.checkpoint(self.levels, self.state, run.steps, self.mark))
        run.report("pins" if self.levels.is_finest else "coarse", now.gap, f"{m:,} x {n:,}")
