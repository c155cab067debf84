"""PINS from coarse to fine: when to raise `t`, when to refine, and when to hand over to the simplex.

Nothing here can make an answer wrong. The simplex finishes from any iterate, and the certificate is
checked against every pair; these choices only decide how long that takes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.base.options import Checkpoint
from pins_stream.solver.certificate import Solution, certify, round_plan
from pins_stream.solver.pins import proximal
from pins_stream.solver.pins.gauges import Reading, read
from pins_stream.solver.pins.iterate import Iterate
from pins_stream.solver.pins.levels import Levels
from pins_stream.solver.pins.newton import Newton
from pins_stream.solver.pins.proximal import Problem, State
from pins_stream.solver.run import Run
from pins_stream.solver.simplex import basis

# The first `t`, times the spread of the costs: small enough that potentials of zero are a fair guess.
FIRST_T = 8.0
# `t` grows by this each step, or by the larger factor where a step costs a pass over all pairs or
# changes nothing. Beyond 4, the noise of a sampled support carries into the next warm start.
GROWTH, FAST_GROWTH = 2.0, 4.0

# While the duals vary by less than this many `1 / t`, they hold only that noise, and `t` leaps instead.
FLAT, LEAP = 0.6, 32.0

# Densities (see `Reading`). Below the first, a coarse level has no more to teach the next.
REFINE_DENSITY = 2.2
# Below this, pivots finish the job for less than further Newton steps.
CROSSOVER_DENSITY = 1.1
# Among so few points pivots are so cheap that they finish from this gap on.
FEW_POINTS, FEW_GAP = 3000, 0.1
# A plan that has stopped changing is handed over up to this; on a grid, ties keep it near 1.6.
SETTLED_DENSITY = 3.0
# So is one whose next step needs a pass over this many columns, which costs more than the pivots it saves.
DEAR_PASS = 4000
# Above this, rows are sampled, and a scan must reach past any column that overshoots.
CROWDED_DENSITY, CROWDED_WIDTH = 8.0, 30.0
# A blur below this means that the plan has stopped changing: its costs tie, or differ on a finer scale.
STILL_BLUR = 0.15
# It is ties if at most this share of the mass lies on cycles whose cost is not zero.
UNTIED_SHARE = 0.02
# A coarse level is left once `1 / t` falls below this share of its resolution.
RESOLVED = 0.3

# The columns' error allowed in a step. Error left behind is dear to remove later, and least dear to
# remove on the coarsest levels.
COARSE_ERROR, FINE_ERROR = 3e-3, 1e-3
# Before crossover, as a share of one column's mass: the forest absorbs this without an arc running dry.
LAST_ERROR = 3e-2
# A step with more error than this has failed. Then `t` backs off by a factor and tries again: on a new
# level for as long as it takes, and otherwise so many times.
FAILED_ERROR, BACK_OFF, RETRIES = 0.02, 16.0, 2
# After so many failed steps in a row, or failed proofs of `rtol`, the simplex takes over.
PATIENCE = 2
# `t` stops where `1 / t` is this share of the value, or where it has outrun the costs' own digits.
FINEST, LARGEST_T = 1e-11, 1e18
# The share of `rtol` that the columns' error may use up, and the least error that floats can reach.
ERROR_SHARE, LEAST_ERROR = 0.2, 1e-14
# The allowed error falls toward that by this factor a step: once a plan is sparse, it is too late.
TIGHTENING = 1e-3
# A coarse level's plan, dealt out to the points, costs about this many times its resolution more.
MERGING = 8.0


class Outcome(NamedTuple):
    """PINS ends with a solution within `rtol`, or with the finest level's iterate if it got there."""

    state: State
    iterate: Iterate | None
    solution: Solution | None = None


def _flattened(problem: Problem, state: State) -> State | None:
    """The state with constant duals, if sampling cannot tell its own from those."""
    sides = np.split(state.duals, [len(problem.a)])
    if state.t * max(side.std() for side in sides) > FLAT:
        return None
    duals = np.concatenate([np.full(len(side), side.mean()) for side in sides])
    return State(state.t, duals + problem.log_weights() / state.t, duals)


class Schedule:
    def __init__(self, problem: Problem, run: Run) -> None:
        self.run, self.levels = run, Levels(problem, run)
        self.failed_proofs = 0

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
        problems, level = self.levels.problems, self.levels.coarsest
        if not (saved := self.run.options.resume):
            zeros = np.zeros(sum(problems[level].geometry.shape))
            return level, State(0.0, zeros, zeros)
        state = State(float(saved.scalars["t"]), *(np.array(saved.vectors[key]) for key in State._fields[1:]))
        sizes = [sum(problem.geometry.shape) for problem in problems]
        if len(state.duals) not in sizes:
            raise InputError("the checkpoint belongs to another problem")
        self.run.steps = int(saved.scalars["step"])
        return sizes.index(len(state.duals)), state

    def _solve_level(self, level: int, state: State) -> Outcome:
        run, problem, spread = self.run, self.levels.problems[level], self.levels.spread
        rtol, self.failed_proofs = run.options.rtol, 0
        # What merging points adds to the gap of any plan that is dealt down from this level.
        merging = MERGING * self.levels.links[level - 1].resolution if level else 0.0
        usual = FAST_GROWTH if problem.geometry.exhaustive else GROWTH
        growth, width, allowed = usual, proximal.WIDTH, COARSE_ERROR / level**2 if level else FINE_ERROR
        last, failures, retries = None, 0, 0
        while True:
            t = state.t * growth or FIRST_T / spread
            before = state
            state, iterate = proximal.step(problem, state, t, allowed, run, width)
            now = read(problem, state, iterate)
            self._record(level, state, now)
            if run.at_limit():
                return Outcome(state, iterate)
            near = rtol and now.gap + merging / now.scale <= rtol and not (level and self.failed_proofs)
            if rtol and near and (solution := self._prove(rtol, level, state, iterate, now)):
                return Outcome(state, iterate, solution)

            failed = now.error > FAILED_ERROR
            width = CROWDED_WIDTH if failed or now.density > CROWDED_DENSITY else proximal.WIDTH
            new_level = last is None and level < self.levels.coarsest and t * spread > FIRST_T
            if failed and before.t and (new_level or retries < RETRIES):
                # The failed step may have ruined the potentials, so go back to those before it.
                t, retries = t / BACK_OFF, retries + (not new_level)
                state = State(t, before.duals + problem.log_weights() / t, before.duals)
            else:
                failures = failures + 1 if failed else 0
                still = last is not None and last.t < t and now.blur(last) < STILL_BLUR
                spent = max(failures, self.failed_proofs - 1) >= PATIENCE
                spent = spent or t * FINEST * now.scale > 1 or t * spread > LARGEST_T
                if spent or ((level or not rtol) and self._has_settled(level, now, still, iterate)):
                    allowed = LAST_ERROR / len(problem.b)
                    few = sum(problem.geometry.shape) <= FEW_POINTS
                    if not (level or few or Newton(problem.b, allowed, run).converge(iterate) or failed):
                        guess = [iterate.f, iterate.g]
                        del iterate
                        iterate = proximal.solve_subproblem(problem, guess, t, allowed, run, width)
                    return Outcome(state, iterate)
                growth, last = FAST_GROWTH if still and now.density > SETTLED_DENSITY else usual, now
                if (
                    problem.geometry.exhaustive
                    and now.density > CROWDED_DENSITY
                    and (flat := _flattened(problem, state))
                ):
                    state, growth = flat, LEAP
            if rtol and not level:
                allowed = min(allowed, max(self._roundable(rtol, now), TIGHTENING * allowed))
            del iterate  # two at once would not fit the memory plan

    def _has_settled(self, level: int, now: Reading, still: bool, iterate: Iterate) -> bool:
        if level:
            resolved = now.t * RESOLVED * self.levels.links[level - 1].resolution > 1
            enough = resolved or now.density < REFINE_DENSITY
        else:
            few = len(iterate.f) + len(iterate.g) <= FEW_POINTS and now.gap < FEW_GAP
            dear = self.levels.problems[0].geometry.exhaustive and len(iterate.g) >= DEAR_PASS
            enough = few or now.density < (SETTLED_DENSITY if still or dear else CROSSOVER_DENSITY)
        return enough or (still and basis.untied_share(iterate, FINEST * now.scale) < UNTIED_SHARE)

    def _record(self, level: int, state: State, now: Reading) -> None:
        run, (m, n) = self.run, self.levels.problems[level].geometry.shape
        run.steps += 1
        row = {"seconds": run.seconds(), "cost": now.value, "residual": now.error, "epsilon": 1 / now.t}
        run.trace.append(row | {"points": m + n, "density": now.density})
        if run.options.checkpoint:
            vectors = {"potentials": state.potentials, "duals": state.duals}
            run.options.checkpoint(Checkpoint({"t": state.t, "step": run.steps}, vectors))
        run.report("coarse" if level else "pins", now.gap, f"{m:,} x {n:,}")

    def _roundable(self, rtol: float, now: Reading) -> float:
        """The columns' error that `rtol` can bear, should rounding carry it across all the costs."""
        return max(ERROR_SHARE * rtol * now.scale / self.levels.spread, LEAST_ERROR)

    def _prove(
        self, rtol: float, level: int, state: State, iterate: Iterate, now: Reading
    ) -> Solution | None:
        """The iterate rounded and certified, if its proven gap is within `rtol`."""
        geometry, a, b = self.levels.problems[level]
        Newton(b, self._roundable(rtol, now), self.run).converge(iterate)
        self.run.report("certify", now.gap)
        if plan := round_plan(iterate.entries(), geometry, a, b):
            geometry, a, b = self.levels.problems[0]
            g = (self.levels.carry_down(level, state) if level else state).duals[len(a) :]
            solution = certify(self.levels.deal_down(level, plan), geometry, g)
            if solution.bounds(a, b)[2] <= rtol:
                return solution
        self.failed_proofs += 1
        return None
