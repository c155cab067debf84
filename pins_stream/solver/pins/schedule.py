"""PINS from coarse to fine. This module takes the steps, and `pacing` decides on them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pins_stream.solver.balanced import Balanced
from pins_stream.solver.certificate import Solution, certify, round_plan
from pins_stream.solver.pins import proximal
from pins_stream.solver.pins.gauges import Reading, read
from pins_stream.solver.pins.iterate import Iterate
from pins_stream.solver.pins.levels import Levels
from pins_stream.solver.pins.newton import Newton
from pins_stream.solver.pins.pacing import FINEST, Pace
from pins_stream.solver.pins.proximal import State, from_duals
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
# The share of `rtol` that the columns' error may use up, and the least error that floats can reach.
ERROR_SHARE, LEAST_ERROR = 0.2, 1e-14
# The allowed error falls toward that by this factor a step: once a plan is sparse, it is too late.
TIGHTENING = 1e-3
# A coarse level's plan, shared out to the points, costs about this many times its resolution more.
MERGING = 8.0


class Outcome(NamedTuple):
    """PINS ends with a solution within `rtol`, or with the finest level's iterate if it got there."""

    state: State
    iterate: Iterate | None
    solution: Solution | None = None


def _flattened(problem: Balanced, state: State) -> State | None:
    """The state with constant duals, if sampling cannot tell its own from those."""
    sides = np.split(state.duals, [len(problem.a)])
    if state.t * max(side.std() for side in sides) > FLAT:
        return None
    return from_duals(problem, state.t, np.concatenate([np.full(len(side), side.mean()) for side in sides]))


class Schedule:
    def __init__(self, problem: Balanced, run: Run) -> None:
        self.run, self.levels = run, Levels(problem, run)
        self.rtol = run.options["rtol"]

    def solve(self) -> Outcome:
        level, state = self._start()
        while level:
            state, iterate, solution = self._solve_level(level, state)
            if solution:
                return Outcome(state, None, solution)
            if self.run.at_limit():
                return Outcome(self.levels.carry_down(level, state), None)
            level -= 1
            assert iterate is not None
            state = self.levels.refine(level, iterate)
            del iterate
        return self._solve_level(0, state)

    def _start(self) -> tuple[int, State]:
        """The level and state of the checkpoint, if it can be this problem's, and otherwise the beginning."""
        sizes, saved = (
            [sum(problem.geometry.shape) for problem in self.levels.problems],
            self.run.checkpoints.resume,
        )
        if saved and (state := State.from_checkpoint(saved)) and len(state.duals) in sizes:
            self.run.steps = int(saved.scalars["step"])
            return sizes.index(len(state.duals)), state
        zeros = np.zeros(sizes[-1])
        return self.levels.coarsest, State(0.0, zeros, zeros)

    def _solve_level(self, level: int, state: State) -> Outcome:
        run, levels, problem = self.run, self.levels, self.levels.problems[level]
        resolution = levels.links[level - 1].resolution if level else 0.0
        geometry = problem.geometry
        pace = Pace(
            level, geometry.shape, geometry.exhaustive, levels.spread, resolution, level < levels.coarsest
        )
        while True:
            before = state
            state, iterate = proximal.step(
                problem, state, pace.next_t(state.t), pace.allowed_error, run, pace.width
            )
            now = read(problem, state, iterate)
            self._record(level, state, now)
            if run.at_limit():
                return Outcome(state, iterate)
            if self._may_meet_rtol(pace, now) and (solution := self._prove(pace, state, iterate, now)):
                return Outcome(state, iterate, solution)
            pace.choose_width(now)
            if before.t and (t := pace.retry_from(now)):
                state = from_duals(problem, t, before.duals)  # the failed step may have ruined its own
            else:
                pace.keep(now)
                if pace.is_spent(now) or self._has_settled(pace, now, iterate):
                    break
                if pace.exhaustive and pace.is_crowded(now) and (flat := _flattened(problem, state)):
                    state, pace.growth = flat, LEAP
            self._tighten_for_rtol(pace, now)
            del iterate  # two at once would not fit the memory plan
        if level or pace.has_few_points():
            return Outcome(state, iterate)
        allowed = LAST_ERROR / len(problem.b)
        if not (Newton(problem.b, allowed, run).converge(iterate) or pace.has_failed(now)):
            guess = [iterate.f, iterate.g]
            del iterate
            iterate = proximal.solve_subproblem(problem, guess, now.t, allowed, run, pace.width)
        return Outcome(state, iterate)

    def _has_settled(self, pace: Pace, now: Reading, iterate: Iterate) -> bool:
        if self.rtol and not pace.level:  # PINS goes on until it proves that, or is spent
            return False
        return pace.is_sparse_enough(now) or (
            pace.still and basis.untied_share(iterate, FINEST * now.scale) < UNTIED_SHARE
        )

    def _may_meet_rtol(self, pace: Pace, now: Reading) -> bool:
        """Whether a proof is worth trying. A coarse level gets one try."""
        if not self.rtol or (pace.level and pace.failed_proofs):
            return False
        return now.gap + MERGING * pace.resolution / now.scale <= self.rtol

    def _tighten_for_rtol(self, pace: Pace, now: Reading) -> None:
        if self.rtol and not pace.level:
            pace.allowed_error = min(
                pace.allowed_error, max(self._roundable(now), TIGHTENING * pace.allowed_error)
            )

    def _record(self, level: int, state: State, now: Reading) -> None:
        run, (m, n) = self.run, self.levels.problems[level].geometry.shape
        run.steps += 1
        row = {"seconds": run.seconds(), "cost": now.value, "residual": now.error, "epsilon": 1 / now.t}
        run.trace.append(row | {"points": m + n, "density": now.density})
        if run.checkpoints.save:
            run.checkpoints.save(state.as_checkpoint(run.steps))
        run.report("coarse" if level else "pins", now.gap, f"{m:,} x {n:,}")

    def _roundable(self, now: Reading) -> float:
        """The columns' error that `rtol` can bear, should rounding carry it across all the costs."""
        return max(ERROR_SHARE * (self.rtol or 0) * now.scale / self.levels.spread, LEAST_ERROR)

    def _prove(self, pace: Pace, state: State, iterate: Iterate, now: Reading) -> Solution | None:
        """The iterate rounded and certified, if its proven gap is within `rtol`."""
        level = pace.level
        geometry, a, b = self.levels.problems[level]
        Newton(b, self._roundable(now), self.run).converge(iterate)
        self.run.report("certify", now.gap)
        if plan := round_plan(iterate.entries(), geometry, a, b):
            geometry, a, b = self.levels.problems[0]
            g = (self.levels.carry_down(level, state) if level else state).duals[len(a) :]
            solution = certify(self.levels.share_down(level, plan), geometry, g)
            if solution.bounds(a, b)[2] <= (self.rtol or 0):
                return solution
        pace.failed_proofs += 1
        return None
