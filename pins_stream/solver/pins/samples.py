"""Coarse levels from a fixed ladder of samples of the points, which may be empty."""

import numpy as np

from pins_stream.geometry.interface import Coarser
from pins_stream.geometry.support import Query
from pins_stream.memory.projection import SIZINGS
from pins_stream.solver.balanced import Balanced
from pins_stream.solver.certificate import Entries
from pins_stream.solver.pins.iterate import Iterate
from pins_stream.solver.pins.levels import Levels, share_cells
from pins_stream.solver.pins.pacing import Level
from pins_stream.solver.pins.proximal import State
from pins_stream.solver.run import Run

# The soft c-transform is only a starting point, so terms below exp(-5) are left out of it.
BRIDGE_WIDTH = 5.0
# A sample has a quarter of the rows, so under a tight budget each has room for this many times the entries.
ROOM = 3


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
        """Between samples, costs say too little of the points' own to prove anything."""
        geometry, depth = self.problem.geometry, len(self._links)
        level = Level(geometry.shape, geometry.exhaustive, 1 / (1 + depth) ** 2, np.inf if depth else 0.0)
        planned = self.run.plan.row_entries
        return level._replace(
            entries=min(planned * ROOM**depth, SIZINGS[0].row_entries), finest_entries=planned
        )

    def _step_down(self) -> Coarser:
        self._problems.pop()
        self.problem = self._problems[-1]
        return self._links.pop()

    def refine(self, state: State, iterate: Iterate, next_t: float) -> State:
        """The finer `g` is a soft c-transform of the coarse `f`, and `f` is each point's sample's.

        The level starts afresh from these duals: a proximal centre would keep their errors alive.
        """
        t, f = next_t if next_t < np.inf else state.t, iterate.f - np.log(self.problem.a) / state.t
        scanned, link = f + np.log(self.problem.a) / t, self._step_down()
        b = self.problem.b
        support = self.run.scan(
            link.bridge, scanned, Query(BRIDGE_WIDTH / t, self.run.plan.row_entries, 1 / t)
        )
        g = Iterate(support, b, scanned, t, (b, scanned)).f - np.log(b) / t
        duals = np.concatenate([f[link.cells[0]], g])
        return State(0.0, duals, duals)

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
