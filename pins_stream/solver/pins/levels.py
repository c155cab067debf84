"""A problem's coarse levels, and carrying an iterate from one to the next finer."""

from abc import ABC, abstractmethod

import numpy as np

from pins_stream.solver.balanced import Balanced
from pins_stream.solver.certificate import Entries
from pins_stream.solver.copies import share_rows
from pins_stream.solver.masses import to_units
from pins_stream.solver.pins.iterate import Iterate
from pins_stream.solver.pins.pacing import Level
from pins_stream.solver.pins.proximal import State
from pins_stream.solver.run import Run


class Levels(ABC):
    """Starts at the coarsest level, and only moves to finer ones."""

    problem: Balanced  # the present level's
    spread: float  # of the costs

    def __init__(self, finest: Balanced, run: Run) -> None:
        self.finest, self.run = finest, run

    @property
    def is_finest(self) -> bool:
        return self.problem is self.finest

    @abstractmethod
    def describe(self) -> Level: ...

    @abstractmethod
    def refine(self, state: State, iterate: Iterate, next_t: float) -> State:
        """Move to the next finer level, and carry the state there. An infinite `next_t` asks for haste."""

    @abstractmethod
    def finest_duals(self, state: State) -> np.ndarray:
        """(n,) a quick guess at the finest level's `g`, without moving."""

    @abstractmethod
    def share_down(self, plan: Entries) -> Entries:
        """A feasible plan of this level as one of the finest, without its costs."""

    @abstractmethod
    def place(self) -> dict[str, np.ndarray]:
        """What `resume` needs beyond the state."""

    @abstractmethod
    def resume(self, state: State, place: dict[str, np.ndarray]) -> State | None:
        """Move to a saved state's level, if it is one of these."""


def share_cells(plan: Entries, cells: list[np.ndarray], finer: Balanced) -> Entries:
    for own, units, shares in zip(cells, to_units(finer.a, finer.b), (finer.a, finer.b), strict=True):
        plan = share_rows(plan, own, units, shares).transposed()
    return plan
