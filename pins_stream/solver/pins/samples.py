"""Coarse levels from a fixed ladder of smaller problems, which may be empty."""

import numpy as np

from pins_stream.geometry.interface import Coarser
from pins_stream.geometry.support import Query
from pins_stream.solver.balanced import Balanced
from pins_stream.solver.certificate import Entries
from pins_stream.solver.pins.iterate import Iterate
from pins_stream.solver.pins.levels import Levels, share_cells
from pins_stream.solver.pins.pacing import Level
from pins_stream.solver.pins.proximal import State, as_first_step
from pins_stream.solver.run import Run

# The soft c-transform is only a starting point, so terms below exp(-5) are left out of it.
BRIDGE_WIDTH = 5.0


class FixedLevels(Levels):
    """`_problems[0]` is the finest, and `_links[k]` leads from `_problems[k]` to the next coarser."""

    def __init__(self, finest: Balanced, run: Run) -> None:
        super().__init__(finest, run)
        self.problem, self._problems = finest, [finest]
        self._links: list[Coarser] = []
        while link := self.problem.geometry.coarsen(self.problem.a, self.problem.b):
            self.problem = Balanced(link.geometry, link.a, link.b)
            self._links.append(link)
            self._problems.append(self.problem)
        self.spread = self.problem.geometry.spread() or 1.0

    def describe(self) -> Level:
        geometry, resolution = self.problem.geometry, self._links[-1].resolution if self._links else 0.0
        return Level(geometry.shape, geometry.exhaustive, 1 / (1 + len(self._links)) ** 2, resolution)

    def _step_down(self) -> Coarser:
        self._problems.pop()
        self.problem = self._problems[-1]
        return self._links.pop()

    def refine(self, state: State, iterate: Iterate, next_t: float) -> State:
        """The finer `g` is a soft c-transform of the coarse `f`."""
        bridge, t = self._step_down().bridge, state.t
        geometry, a, b = self.problem
        support = self.run.scan(bridge, iterate.f, Query(BRIDGE_WIDTH / t, self.run.plan.row_entries, 1 / t))
        g = Iterate(support, b, iterate.f, t, (b, iterate.f)).f
        # This f only picks the rows that each column keeps, so a plain c-transform will do.
        f = self.run.scan(geometry, g, Query(0.0, 1, 0.0)).minima + np.log(a) / t
        return as_first_step(self.problem, t, np.concatenate([f, g]))

    def finest_duals(self, state: State) -> np.ndarray:
        f = state.duals[: len(self.problem.a)]
        for finer in reversed(range(len(self._links))):
            g = self._links[finer].bridge.transform(f).minima
            f = self._problems[finer].geometry.transform(g).minima if finer else f
        return g

    def share_down(self, plan: Entries) -> Entries:
        for link, finer in reversed(list(zip(self._links, self._problems, strict=False))):
            plan = share_cells(plan, list(link.cells), finer)
        return plan

    def place(self) -> dict[str, np.ndarray]:
        return {}

    def resume(self, state: State, place: dict[str, np.ndarray]) -> State | None:
        if len(state.duals) not in [sum(problem.geometry.shape) for problem in self._problems]:
            return None
        while len(state.duals) != sum(self.problem.geometry.shape):
            self._step_down()
        return state
