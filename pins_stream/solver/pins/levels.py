"""A problem's coarse levels, and carrying an iterate from one to the next finer."""

import numpy as np

from pins_stream.geometry.interface import Coarser, Geometry
from pins_stream.geometry.support import Query
from pins_stream.solver.balanced import Balanced
from pins_stream.solver.certificate import Entries
from pins_stream.solver.copies import share_rows
from pins_stream.solver.masses import to_units
from pins_stream.solver.pins.iterate import Iterate
from pins_stream.solver.pins.proximal import State, as_first_step
from pins_stream.solver.run import Run

# The soft c-transform is only a starting point, so terms below exp(-5) are left out of it.
BRIDGE_WIDTH = 5.0


class Levels:
    """`problems[0]` is the problem itself, and `links[k]` leads from `problems[k]` to the next coarser."""

    def __init__(self, problem: Balanced, run: Run) -> None:
        self.run, self.problems = run, [problem]
        self.links: list[Coarser] = []
        with run.timed("coarsen"):
            while link := problem.geometry.coarsen(problem.a, problem.b):
                problem = Balanced(link.geometry, link.a, link.b)
                self.links.append(link)
                self.problems.append(problem)
            self.spread = problem.geometry.spread() or 1.0
        self.coarsest = len(self.links)

    def refine(self, level: int, coarse: Iterate) -> State:
        """An iterate of the level above as one of `level`, whose `g` is a soft c-transform."""
        problem, link, t = self.problems[level], self.links[level], coarse.t
        if link.lift:
            f = link.lift.apply(coarse.support, coarse.mass, coarse.f - np.log(link.a) / t)
            f += np.log(problem.a) / t
            g = self._soft_transform(link.lift.transpose, f, problem.b, t)
        else:
            g = self._soft_transform(link.bridge, coarse.f, problem.b, t)
            # This f only picks the rows that each column keeps, so a plain c-transform will do.
            f = self.run.scan(problem.geometry, g, Query(0.0, 1, 0.0)).minima + np.log(problem.a) / t
        return as_first_step(problem, t, np.concatenate([f, g]))

    def _soft_transform(self, transpose: Geometry, f: np.ndarray, b: np.ndarray, t: float) -> np.ndarray:
        support = self.run.scan(transpose, f, Query(BRIDGE_WIDTH / t, self.run.plan.row_entries, 1 / t))
        return Iterate(support, b, f, t, (b, f)).f

    def carry_down(self, level: int, state: State) -> State:
        """The quickest way from a coarse level to potentials of the finest: plain c-transforms."""
        f = state.duals[: len(self.problems[level].a)]
        for finer in reversed(range(level)):
            g = self.links[finer].bridge.transform(f).minima
            f = self.problems[finer].geometry.transform(g).minima
        potentials = np.concatenate([f, g])
        return State(state.t, potentials, potentials)

    def share_down(self, level: int, plan: Entries) -> Entries:
        """A feasible plan of `level` as one of the finest, each cell's entries shared out to its points."""
        for finer in reversed(range(level)):
            _, a, b = self.problems[finer]
            for cells, units, shares in zip(self.links[finer].cells, to_units(a, b), (a, b), strict=True):
                plan = share_rows(plan, cells, units, shares).transposed()
        if level:
            plan = plan._replace(costs=self.problems[0].geometry.pair_costs(plan.rows, plan.cols))
        return plan
