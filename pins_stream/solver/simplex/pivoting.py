"""Pivot a tree to the optimum over a list of candidate arcs."""

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.geometry.support import Support
from pins_stream.solver.simplex.spanning import Tree, is_full, pivot, potential, signed

OPTIMAL, PAUSED, UNBOUNDED = range(3)
# A reduced cost within this share of its own terms is rounding error.
ROUNDING = 2e-15
# The most violated of so many arcs enters. Neighbours in the list are neighbours in the tree.
BLOCK_ARCS = 100
# Violations gather in a few places, so a block that was clean k times sits out 2^k sweeps, up to this k.
LONGEST_REST = 6


class Search(NamedTuple):
    """Where the search for entering arcs stands."""

    place: np.ndarray  # (2,) the sweep and the block
    rests: np.ndarray  # uint8, one per block
    first_rows: np.ndarray  # the row of each block's first arc

    @classmethod
    def start(cls, arcs: Support) -> "Search":
        firsts = (
            np.searchsorted(arcs.starts, np.arange(0, len(arcs.cols), BLOCK_ARCS, dtype=np.uint32), "right")
            - 1
        )
        return cls(np.zeros(2, np.int64), np.zeros(len(firsts), np.uint8), firsts)


@subroutine
def _most_violated(
    tree: Tree, arcs: Support, first_row: int, block: int, tolerance: float
) -> tuple[int, int]:
    """The row and the position of the entering arc in this block, or a row of -1."""
    m, worst, row, arc = len(arcs.minima), -tolerance, -1, 0
    low, high = block * BLOCK_ARCS, (block + 1) * BLOCK_ARCS
    for i in range(first_row, m):
        if arcs.starts[i] >= high:
            break
        own = potential(tree, i)
        for k in range(np.uint64(max(arcs.starts[i], low)), np.uint64(min(arcs.starts[i + 1], high))):
            col, cost = m + signed(arcs.cols[k]), arcs.costs[k]
            other = potential(tree, col)
            reduced = cost + own - other
            if reduced < worst and reduced < -ROUNDING * (abs(cost) + abs(own) + abs(other)):
                in_tree = tree.nodes[i].parent == col or tree.nodes[col].parent == i
                worst, row, arc = (worst, row, arc) if in_tree else (reduced, i, signed(k))
    return row, arc


@kernel
def improve(tree: Tree, arcs: Support, search: Search, tolerance: float, most: int) -> tuple[int, int]:
    """Pivot at most `most` times. Returns the outcome and the count."""
    place, rests, pivots = search.place, search.rests, 0
    while True:
        before, whole = pivots, place[0] == place[1] == 0
        for block in range(place[1], len(rests)):
            if place[0] & ((1 << rests[block]) - 1):
                continue
            row, arc = _most_violated(tree, arcs, search.first_rows[block], block, tolerance)
            if row < 0:
                rests[block] = min(rests[block] + 1, LONGEST_REST)
                continue
            rests[block], place[1] = 0, block
            if pivots >= most or is_full(tree):
                return PAUSED, pivots
            if not pivot(tree, row, len(arcs.minima) + signed(arcs.cols[arc]), arcs.costs[arc], signed(0)):
                return UNBOUNDED, pivots
            pivots += 1
        if pivots > before:
            place[0] += 1
        elif whole:
            place[1] = 0
            return OPTIMAL, pivots
        else:  # on to the next sweep that wakes more blocks than this one did
            place[0] += place[0] & -place[0]
        place[0], place[1] = place[0] % (1 << LONGEST_REST), 0


def cost(tree: Tree) -> float:
    """The cost of the tree's flow, in units, without its slack."""
    return _cost(tree.nodes, tree.rise)


@kernel
def _cost(nodes: np.ndarray, rise: np.ndarray) -> float:
    root, total = len(nodes) - 1, 0.0
    for v in range(root):
        total -= nodes[v].flow * rise[v] if nodes[v].parent != root else 0.0
    return total
