"""Coarse levels of cells that divide as the plan asks."""

import numpy as np

from pins_stream.geometry.interface import Merging, Sketch
from pins_stream.memory.projection import ROW_ENTRIES
from pins_stream.solver.balanced import Balanced
from pins_stream.solver.certificate import Entries
from pins_stream.solver.pins.iterate import Iterate
from pins_stream.solver.pins.levels import Levels, share_cells
from pins_stream.solver.pins.pacing import Level
from pins_stream.solver.pins.proximal import State
from pins_stream.solver.run import Run

# Cells are worth their upkeep up to this share of the points.
MOST_CELLS = 0.7


class AdaptiveLevels(Levels):
    """Every step is on a level of its own, whose cells are just fine enough for its `t`."""

    def __init__(self, finest: Balanced, run: Run, merging: Merging) -> None:
        super().__init__(finest, run)
        self._merging, self.spread = merging, finest.geometry.spread() or 1.0
        self._share = self._growth = 0.0
        self._follow()

    def _follow(self) -> None:
        merging, before = self._merging, self._share
        self.problem = self.finest if merging.is_whole else Balanced(merging.geometry, merging.a, merging.b)
        self._share = sum(self.problem.geometry.shape) / sum(self.finest.geometry.shape)
        self._growth = self._share / before if before else np.inf
        if merging.is_whole:
            del self._merging

    def describe(self) -> Level:
        geometry, resolution = self.problem.geometry, 0.0 if self.is_finest else None
        # Fewer cells leave room for more entries each.
        room = self.run.plan.row_entries / max(np.divide(geometry.shape, self.finest.geometry.shape))
        entries = min(int(room), ROW_ENTRIES)
        return Level(geometry.shape, geometry.exhaustive, self._share, resolution, self._growth, entries)

    def refine(self, state: State, iterate: Iterate, next_t: float) -> State:
        coarse, t = self.problem, state.t
        hurried = next_t == np.inf
        most = 0 if hurried else MOST_CELLS * sum(self.finest.geometry.shape)
        with self.run.timed("refine"):
            sketch = Sketch(iterate.support, iterate.mass, iterate.slack(coarse.b))
            parents, lifts = self._merging.refine(sketch, 1 / (t if hurried else next_t), most)
            self._follow()
            parent, lift = np.append(parents[0], len(coarse.a) + parents[1]), np.concatenate(lifts)
            shares = self.problem.log_weights() - coarse.log_weights()[parent]
            return State(t, state.potentials[parent] + lift + shares / t, state.duals[parent] + lift)

    def finest_duals(self, state: State) -> np.ndarray:
        return self._merging.bridge().transform(state.duals[: len(self.problem.a)]).minima

    def share_down(self, plan: Entries) -> Entries:
        return share_cells(plan, self._merging.cells(), self.finest)

    def place(self) -> dict[str, np.ndarray]:
        return {} if self.is_finest else {"cells": np.concatenate(self._merging.cells())}

    def resume(self, state: State, place: dict[str, np.ndarray]) -> State | None:
        m, n = self.finest.geometry.shape
        if len(state.duals) == m + n:
            self._merging.is_whole = True
        else:
            cells = np.split(np.asarray(place.get("cells", ()), np.int64), [m])
            if len(cells[1]) != n or min(side.min() for side in cells) < 0:
                return None
            sizes = [np.bincount(side) for side in cells]
            if sum(map(len, sizes)) != len(state.duals) or not all(map(np.all, sizes)):
                return None
            rows, cols = self._merging.restore(cells)
            order = np.append(rows, len(rows) + cols)
            state = State(state.t, state.potentials[order], state.duals[order])
        self._follow()
        return state
