"""PINS from coarse to fine: when to raise `t`, when to refine, and when to hand over to the simplex."""

from __future__ import annotations

import os
from typing import NamedTuple

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.base.jit import kernel
from pins_stream.base.options import Checkpoint
from pins_stream.geometry.interface import Coarser
from pins_stream.geometry.support import Query
from pins_stream.solver import basis, newton, proximal
from pins_stream.solver.certificate import POTENTIAL_SHARE, Entries, Solution, certify, round_plan
from pins_stream.solver.iterate import Iterate
from pins_stream.solver.proximal import Problem, State
from pins_stream.solver.run import Run

E = lambda k, d: float(os.environ.get(k, d))
V = E("V", 0)
GROWTH = E("GROW", 2)
PASS_GROWTH = E("PGROW", 4)
PLATEAU_GROWTH = E("PLAT", 4)
JUMP = E("JUMP", 1)
REFINE_AT = E("REF", 2.5)
CROSS_AT = E("CROSS", 1.3)
COARSE_TOLERANCE = E("CTOL", 1e-3)
FINE_TOLERANCE = E("FTOL", 1e-4)
LAST_TOLERANCE = E("LTOL", 1e-3)
RES = E("RES", 0.3)
BLUR, SPARSE = E("BLUR", 0.15), E("SPARSE", 3)
FINEST = 1e-11
BRIDGE_WIDTH = 8.0
SIGNIFICANT = E("SIG", 1e-2)


class Reading(NamedTuple):
    """What an iterate says of its own progress, judged on its support alone."""

    value: float  # corrected to first order for the columns' error
    gap: float
    scale: float  # what the gap is relative to
    density: float  # significant entries per node; a vertex has at most 1


class Outcome(NamedTuple):
    """Where PINS ended: with a certified solution, or with an iterate to cross over from."""

    solution: Solution | None
    state: State
    iterate: Iterate | None


def read(problem: Problem, state: State, iterate: Iterate) -> Reading:
    _, a, b = problem
    g, f = state.duals[len(a) :], np.empty(len(a))
    support = iterate.support
    significant = _survey(support.starts, support.cols, support.costs, iterate.mass, a, b, g, f)
    value = iterate.value() + float(g @ (b - iterate.sums))
    scale = max(abs(value), POTENTIAL_SHARE * float(a @ np.abs(f) + b @ np.abs(g)), 1e-300)
    return Reading(
        value,
        max(value - float(a @ f + b @ g), 0.0) / scale,
        scale,
        (significant - max(len(a) - len(b), 0)) / (2 * max(len(b), len(a) / 64)),
    )


@kernel
def _survey(
    starts: np.ndarray,
    cols: np.ndarray,
    costs: np.ndarray,
    mass: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    g: np.ndarray,
    f: np.ndarray,
) -> int:
    """Write the c-transform of `g` on the support into `f`, and count the significant entries."""
    count = 0
    for i in range(len(a)):
        least = np.inf
        for k in range(starts[i], starts[i + 1]):
            least = min(least, costs[k] - g[cols[k]])
            count += mass[k] > SIGNIFICANT * min(a[i], b[cols[k]])
        f[i] = least
    return count


class Schedule:
    def __init__(self, problem: Problem, run: Run) -> None:
        self.run, self.problems = run, [problem]
        self.coarser: list[Coarser] = []  # coarser[k] links problems[k] to problems[k + 1]
        with run.timed("coarsen"):
            while level := problem.geometry.coarsen(problem.a, problem.b):
                problem = Problem(level.geometry, level.a, level.b)
                self.coarser.append(level)
                self.problems.append(problem)
            self.spread = problem.geometry.spread() or 1.0

    def solve(self, crossover: bool = True) -> Outcome:
        """Without `crossover`, keep stepping until `rtol` is met or nothing more can be gained."""
        run = self.run
        level, state = self._start()
        while True:
            state, iterate, solution = self._solve_level(level, state, crossover)
            if level == 0:
                return Outcome(solution, state, iterate)
            del iterate
            if run.out_of_time() or run.out_of_steps():
                return Outcome(None, self._carry_down(level, state), None)
            level -= 1
            state = self._refine(level, state)

    def _start(self) -> tuple[int, State]:
        if saved := self.run.options.resume:
            level, t = int(saved.scalars["level"]), float(saved.scalars["t"])
            state = State(t, np.array(saved.vectors["potentials"]), np.array(saved.vectors["duals"]))
            if level >= len(self.problems) or sum(self.problems[level].geometry.shape) != len(state.duals):
                raise InputError("the checkpoint belongs to another problem")
            self.run.steps = int(saved.scalars["step"])
            return level, state
        zeros = np.zeros(sum(self.problems[-1].geometry.shape))
        return len(self.problems) - 1, State(0.0, zeros, zeros)

    def _solve_level(
        self, level: int, state: State, crossover: bool
    ) -> tuple[State, Iterate, Solution | None]:
        run, problem, rtol = self.run, self.problems[level], self.run.options.rtol
        usual = PASS_GROWTH if problem.geometry.exhaustive else GROWTH
        growth, last, failures = JUMP, None, 0
        width = proximal.WIDTH
        tolerance = COARSE_TOLERANCE if level else FINE_TOLERANCE
        while True:
            t = state.t * growth if state.t else 8 / self.spread
            if t == state.t:
                iterate = proximal.solve_subproblem(problem, state.potentials, t, tolerance, run, width)
                state = proximal.one_step_from_start(problem, t, np.concatenate([iterate.f, iterate.g]))
            else:
                state, iterate = proximal.step(problem, state, t, tolerance, run, width)
            reading, error = read(problem, state, iterate), newton.residual(iterate, problem.b)
            self._record(level, state, reading, error)
            width = 30.0 if reading.density > 8 or error > 0.02 else proximal.WIDTH
            blur = (
                np.inf if last is None or growth == 1 else t * abs(last.value - reading.value) / (growth - 1)
            )
            settled = reading.density < CROSS_AT or (blur < BLUR and reading.density < SPARSE)
            tied = False
            if blur < BLUR and not (settled or (rtol and not level)):
                settled = tied = basis.untied_share(iterate, FINEST * reading.scale) < 0.02
            if error > 0.02 and last is None and level < len(self.coarser) and t * self.spread > 8:
                state = proximal.one_step_from_start(
                    problem, t / 8, state.duals + problem.log_weights() * 8 / t
                )
                del iterate
                continue
            failures = failures + 1 if error > 0.02 else 0
            spent = failures > 1 or 1 / t < FINEST * reading.scale or t * self.spread > 1e18
            if run.out_of_time() or run.out_of_steps():
                return state, iterate, None
            if level:
                if (
                    spent
                    or tied
                    or reading.density < REFINE_AT
                    or 1 / t < RES * self.coarser[level - 1].resolution
                ):
                    return state, iterate, None
            elif (
                rtol is not None
                and reading.gap <= rtol
                and (solution := self._within(rtol, state, iterate, reading))
            ):
                return state, iterate, solution
            elif spent or (crossover and settled and rtol is None):
                newton.converge(iterate, problem.b, LAST_TOLERANCE / len(problem.b), run)
                if V:
                    print("   last", newton.residual(iterate, problem.b), run.seconds())
                return state, iterate, None
            if rtol is not None and not level:
                tolerance = max(min(tolerance, 0.1 * reading.gap), 1e-11)
            growth, last = PLATEAU_GROWTH if blur < 0.03 and reading.density > SPARSE else usual, reading
            del iterate

    def _record(self, level: int, state: State, reading: Reading, error: float) -> None:
        run = self.run
        run.steps += 1
        m, n = self.problems[level].geometry.shape
        if V:
            print(
                m,
                f"eps {1 / state.t:.2e} val {reading.value:.9g} gap {reading.gap:.1e} dens {reading.density:.2f} err {error:.0e}",
                *(f"{k}={run.stats[k + '_calls']}" for k in ("scan", "cg", "factor")),
                run.stats["cg_its"],
                f"{run.seconds():.2f}",
            )
        run.trace.append(
            {
                "seconds": run.seconds(),
                "cost": reading.value,
                "residual": error,
                "epsilon": 1 / state.t,
                "rows": m,
            }
        )
        if run.options.checkpoint:
            scalars: dict[str, float | int | str] = {"level": level, "t": state.t, "step": run.steps}
            run.options.checkpoint(
                Checkpoint(scalars, {"potentials": state.potentials, "duals": state.duals})
            )
        run.report("coarse" if level else "pins", reading.gap, f"{m:,} x {n:,}")

    def _refine(self, level: int, state: State) -> State:
        """Carry the iterate to the next finer level by a soft c-transform."""
        problem, link, t = self.problems[level], self.coarser[level], state.t
        coarse_f = state.potentials[: len(link.a)]
        support = self.run.scan(
            link.bridge, coarse_f, Query(BRIDGE_WIDTH / t, self.run.plan.row_entries, 1 / t)
        )
        g = Iterate(support, problem.b, coarse_f, t, (problem.b, coarse_f)).f
        # A row inherits from its cell only a forecast, which picks the rows that each column keeps.
        f = problem.geometry.transform(g).minima + np.log(problem.a) / t
        return proximal.one_step_from_start(problem, t, np.concatenate([f, g]))

    def _carry_down(self, level: int, state: State) -> State:
        """The quickest way from a coarse level to potentials of the finest: plain c-transforms."""
        f = state.duals[: len(self.problems[level].a)]
        for finer in reversed(range(level)):
            g = self.coarser[finer].bridge.transform(f).minima
            f = self.problems[finer].geometry.transform(g).minima
        return State(state.t, *[np.concatenate([f, g])] * 2)

    def _within(self, rtol: float, state: State, iterate: Iterate, reading: Reading) -> Solution | None:
        """The iterate rounded and certified, if its proven gap is within `rtol`."""
        geometry, a, b = self.problems[0]
        # Rounding moves the columns' error at up to the largest cost.
        tolerance = max(0.2 * rtol * reading.scale / self.spread, 1e-14)
        newton.converge(iterate, b, tolerance, self.run)
        self.run.report("certify", reading.gap)
        if (plan := round_plan(entries(iterate), geometry, a, b)) is None:
            return None
        solution = certify(plan, geometry, state.duals[len(a) :])
        if V:
            print("   certified", solution.bounds(a, b), newton.residual(iterate, b))
        return solution if solution.bounds(a, b)[2] <= rtol else None


def entries(iterate: Iterate) -> Entries:
    support = iterate.support
    return Entries(support.entry_rows(), support.cols, iterate.mass.copy(), support.costs)
