"""From a flow on a tree to a plan: follow each source's mass, in parcels, to its targets.

Each cell holds a pile of parcels, and each move of mass cuts at most one parcel in two. A tree has
fewer moves that cut than it has targets, so the plan is a forest of fewer than m + n entries.
"""

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.solver.masses import Sides
from pins_stream.solver.simplex.spanning import Tree, signed

PARCEL = np.dtype([("source", "i4"), ("next", "i4"), ("mass", "i8")])
PILE = np.dtype([("first", "i4"), ("last", "i4"), ("mass", "i8")])  # a linked list, unless its mass is 0
MOVE_BATCH = 50_000  # return to Python this often, so that Ctrl-C works


class Piles(NamedTuple):
    piles: np.ndarray  # one for each cell, one for each target, and a spare
    parcels: np.ndarray
    used: np.ndarray  # (1,) parcels in use

    def move(self, origins: np.ndarray, ends: np.ndarray, amounts: np.ndarray) -> None:
        """In order, move each amount from one pile to another, or all that is there."""
        for start in range(0, len(amounts), MOVE_BATCH):
            _move(
                self,
                *(part[start : start + MOVE_BATCH].astype(np.int64) for part in (origins, ends, amounts)),
            )


def follow(tree: Tree, cells: Sides, units: Sides) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The plan's sources, targets and flows. Points lie in `cells`, and `tree` is fresh."""
    count, m, n = len(tree.nodes), len(units[0]), len(units[1])
    state = Piles(np.zeros(count + n + 1, PILE), np.zeros(m + n, PARCEL), np.zeros(1, np.int64))
    _load(state, cells[0].astype(np.int64), units[0])
    targets = np.arange(count, count + n)
    state.move(cells[1], targets, units[1])  # mass that is in its place stays there
    order, parents, flows = tree.queue[1:count], tree.nodes["parent"], tree.nodes["flow"]
    up, down = order[flows[order] > 0][::-1], order[flows[order] < 0]
    state.move(up, parents[up], flows[up])
    state.move(parents[down], down, -flows[down])
    state.move(cells[1], targets, units[1] - state.piles["mass"][targets])
    parcels, reached = state.parcels[: state.used[0]], np.empty(state.used[0], np.int32)
    _label(state.piles[count:-1], parcels, reached)
    return parcels["source"], reached, parcels["mass"]


@subroutine
def _append(state: Piles, end: int, first: int, last: int, mass: int) -> None:
    """Put a chain of parcels at the back of a pile."""
    if mass:
        pile = state.piles[end]
        if pile.mass:
            state.parcels[pile.last].next = first
        else:
            pile.first = first
        pile.last = last
        pile.mass += mass


@subroutine
def _new_parcel(state: Piles, source: int, mass: int) -> int:
    parcel = state.used[0]
    state.used[0] += 1
    state.parcels[parcel].source, state.parcels[parcel].mass = source, mass
    return parcel


@subroutine
def _move_all(state: Piles, origin: int, end: int) -> None:
    pile = state.piles[origin]
    _append(state, end, signed(pile.first), signed(pile.last), pile.mass)
    pile.mass = 0


@subroutine
def _move_front(state: Piles, origin: int, end: int, amount: int) -> None:
    pile = state.piles[origin]
    pile.mass -= amount
    while amount:
        moved = signed(pile.first)
        front = state.parcels[moved]
        mass = min(front.mass, amount)
        if mass < front.mass:
            front.mass -= mass
            moved = _new_parcel(state, signed(front.source), mass)
        else:
            pile.first = front.next
        _append(state, end, moved, moved, mass)
        amount -= mass


@kernel
def _load(state: Piles, cells: np.ndarray, units: np.ndarray) -> None:
    for source, cell in enumerate(cells):
        parcel = _new_parcel(state, source, units[source])
        _append(state, cell, parcel, parcel, units[source])


@kernel
def _move(state: Piles, origins: np.ndarray, ends: np.ndarray, amounts: np.ndarray) -> None:
    """Only the lighter part of a pile is gone through, be it the part that moves or the part that stays."""
    spare = len(state.piles) - 1
    for k, origin in enumerate(origins):
        stays = max(state.piles[origin].mass - amounts[k], 0)
        if amounts[k] <= stays:
            _move_front(state, origin, ends[k], amounts[k])
        else:
            _move_front(state, origin, spare, stays)
            _move_all(state, origin, ends[k])
            _move_all(state, spare, origin)


@kernel
def _label(piles: np.ndarray, parcels: np.ndarray, out: np.ndarray) -> None:
    for place, pile in enumerate(piles):
        parcel, left = pile.first, pile.mass
        while left:
            out[parcel] = place
            parcel, left = parcels[parcel].next, left - parcels[parcel].mass
