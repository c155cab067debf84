"""A problem's coarse levels, and carrying an iterate from one to the next finer."""

import numpy as np

from pins_stream.geometry.interface import Coarser
from pins_stream.geometry.support import Query
from pins_stream.solver.iterate import Iterate
from pins_stream.solver.proximal import Problem, State, as_first_step
from pins_stream.solver.run import Run

# The soft c-transform is only a starting point, so terms below exp(-8) are left out of it.
BRIDGE_WIDTH = 8.0


class Levels:
    """`problems[0]` is the problem itself, and `links[k]` leads from `problems[k]` to the next coarser."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.run, self.problems = run, [problem]
        self.links: list[Coarser] = []
        with run.timed("coarsen"):
            while link := problem.geometry.coarsen(problem.a, problem.b):
                problem = Problem(link.geometry, link.a, link.b)
                self.links.append(link)
                self.problems.append(problem)
            self.spread = problem.geometry.spread() or 1.0
        self.coarsest = len(self.links)

    def refine(self, level: int, state: State) -> State:
        """An iterate of the level above as one of `level`, by a soft c-transform."""
        problem, link, t = self.problems[level], self.links[level], state.t
        coarse_f = state.potentials[: len(link.a)]
        support = self.run.scan(
            link.bridge, coarse_f, Query(BRIDGE_WIDTH / t, self.run.plan.row_entries, 1 / t)
        )
        g = Iterate(support, problem.b, coarse_f, t, (problem.b, coarse_f)).f
        del support
        # This f only picks the rows that each column keeps, so a plain c-transform will do.
        f = self.run.scan(problem.geometry, g, Query(0.0, 1, 0.0)).minima + np.log(problem.a) / t
        return as_first_step(problem, t, np.concatenate([f, g]))

    def carry_down(self, level: int, state: State) -> State:
        """The quickest way from a coarse level to potentials of the finest: plain c-transforms."""
        f = state.duals[: len(self.problems[level].a)]
        for finer in reversed(range(level)):
            g = self.links[finer].bridge.transform(f).minima
            f = self.problems[finer].geometry.transform(g).minima
        potentials = np.concatenate([f, g])
        return State(state.t, potentials, potentials)
