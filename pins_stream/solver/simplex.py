"""Pivot a tree to the optimum over a list of candidate arcs."""

import numpy as np

from pins_stream.base.jit import kernel
from pins_stream.geometry.support import Support
from pins_stream.solver.tree import Tree, is_full, pivot, potential, signed

OPTIMAL, PAUSED, UNBOUNDED = range(3)
# A reduced cost within this share of its own terms is rounding error.
ROUNDING = 2e-15
# The most violated of about this many arcs enters. Neighbours in the list are neighbours in the tree.
BLOCK = 64


def improve(tree: Tree, arcs: Support, tolerance: float, row: int, most: int) -> tuple[int, int, int]:
    """Pivot at most `most` times, searching from `row`. Returns the outcome, the next row and the count."""
    return _improve(tree, arcs.starts, arcs.cols, arcs.costs, tolerance, row, most, BLOCK)


@kernel
def _improve(
    tree: Tree,
    starts: np.ndarray,
    cols: np.ndarray,
    costs: np.ndarray,
    tolerance: float,
    i: int,
    most: int,
    block: int,
) -> tuple[int, int, int]:
    """Block search: the most violated arc of the next few rows enters."""
    m = len(starts) - 1
    pivots = clean_rows = 0
    while clean_rows < m:
        worst, row, arc, seen = -tolerance, -1, 0, 0
        while seen < block and clean_rows < m:
            own = potential(tree, i)
            for k in range(starts[i], starts[i + 1]):
                other = potential(tree, m + cols[k])
                reduced = costs[k] + own - other
                if reduced < worst and reduced < -ROUNDING * (abs(costs[k]) + abs(own) + abs(other)):
                    col = m + cols[k]
                    if tree.nodes[i].parent != col and tree.nodes[col].parent != i:
                        worst, row, arc = reduced, i, signed(k)
            seen += 1 + signed(starts[i + 1]) - signed(starts[i])
            clean_rows += 1
            i = i + 1 if i + 1 < m else 0
        if row >= 0:
            if pivots >= most or is_full(tree):
                return PAUSED, row, pivots
            if not pivot(tree, row, m + signed(cols[arc]), costs[arc], signed(0)):
                return UNBOUNDED, i, pivots
            pivots += 1
            clean_rows = 0
    return OPTIMAL, i, pivots


def cost(tree: Tree) -> float:
    """The cost of the tree's flow, in units, without its slack."""
    return _cost(tree.nodes, tree.rise)


@kernel
def _cost(nodes: np.ndarray, rise: np.ndarray) -> float:
    root, total = len(nodes) - 1, 0.0
    for v in range(root):
        total -= nodes[v].flow * rise[v] if nodes[v].parent != root else 0.0
    return total
