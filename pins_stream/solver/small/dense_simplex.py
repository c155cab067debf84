"""A network simplex over all pairs of a small problem, on the m rows and n columns that have mass."""

import math
from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import subroutine
from pins_stream.solver.small.cost_rows import CostRows, cost_of, fetch, nearly_least
from pins_stream.solver.small.threaded_tree import ThreadedTree, hang, index, isolate, pivot, signed

# A reduced cost within this share of the largest potential is rounding error.
ROUNDING = 2.0**-46
# A row remembers the best arc in each stretch of about so many columns.
STRETCH = 128
# Among remembered arcs, the most violated of so many rows enters.
BLOCK_ROWS = 4


class Remembered(NamedTuple):
    """Each row's best arcs when it was last priced. Both are (m, stretches)."""

    cols: np.ndarray
    costs: np.ndarray


@subroutine
def _stride(m: int) -> int:
    """A step that visits every row, each far from the last: neighbours often want the same arcs."""
    step = int(0.382 * m)
    while math.gcd(step, m) != 1:
        step += 1
    return step


@subroutine
def start_greedily(tree: ThreadedTree, costs: CostRows, m: int, units: np.ndarray, g: np.ndarray) -> int:
    """Let each row in turn fill the open columns of least `cost - g`. Returns the root, the last one open.

    Whichever end of an arc is used up hangs from the other. Until then, a node's `flow` is what it has left.
    """
    left = tree.flow
    for node in range(len(units)):
        isolate(tree, index(node))
        left[node] = units[node]
    step, still_open, root = _stride(m), len(g), m
    for turn in range(m):
        i = turn * step % m
        row, child = costs.values[fetch(costs, i)], -1
        while child != i:
            root = m + nearly_least(row, g, 0.0, 0, len(g))
            child, parent = i, root
            if left[i] >= left[root] and still_open > 1:
                child, parent, g[root - m], still_open = root, i, -np.inf, still_open - 1
            left[parent] -= left[child]
            tree.size[parent] += tree.size[child]
            hang(tree, index(child), index(parent))
    return root


@subroutine
def _refresh(tree: ThreadedTree, costs: CostRows, m: int, root: int) -> float:
    """Work the potentials out afresh, free of the pivots' rounding. Returns the largest in size."""
    tree.potential[root], largest, node = 0.0, 0.0, signed(tree.after[root])
    while node != root:
        parent = signed(tree.parent[node])
        arc = cost_of(costs, min(node, parent), max(node, parent) - m)
        tree.potential[node] = tree.potential[parent] + (-arc if node < m else arc)
        largest, node = max(largest, abs(tree.potential[node])), signed(tree.after[node])
    return largest


@subroutine
def _remember(arcs: Remembered, i: int, row: np.ndarray, g: np.ndarray, own: float) -> None:
    stretches = arcs.cols.shape[1]
    width = len(g) // stretches
    for k in range(stretches):
        j = nearly_least(row, g, own, k * width, (k + 1) * width if k + 1 < stretches else len(g))
        arcs.cols[i, k], arcs.costs[i, k] = j, row[j]


@subroutine
def optimise(
    tree: ThreadedTree, costs: CostRows, arcs: Remembered, root: int, most: int
) -> tuple[int, float]:
    """Pivot to the optimum, or just over `most` times. Returns how often, and the largest potential.

    A sweep goes once through the rows. After one that prices all their arcs come some that price only those
    remembered: the longer the rows, the more of these.
    """
    m, stretches = arcs.cols.shape
    g, step = tree.potential[m:], _stride(m)
    pivots, cheap_sweeps, largest = 0, 0, 0.0
    while pivots <= most:
        afresh, before, i = cheap_sweeps == 0, pivots, 0
        if afresh:
            largest, cheap_sweeps = _refresh(tree, costs, m, root), max(stretches // 2, 1)
        block = 1 if afresh else BLOCK_ROWS
        for first in range(0, m, block):
            worst, row, col = -ROUNDING * largest, -1, 0
            for _ in range(min(block, m - first)):
                i = i + step if i + step < m else i + step - m
                own = tree.potential[i]
                if afresh:
                    _remember(arcs, i, costs.values[fetch(costs, i)], g, own)
                for k in range(stretches):
                    reduced = arcs.costs[i, k] - g[arcs.cols[i, k]] + own
                    if reduced < worst:
                        worst, row, col = reduced, i, m + signed(arcs.cols[i, k])
            if row >= 0:
                pivot(tree, m, index(row), index(col), worst)
                pivots += 1
        if afresh and pivots == before:
            break
        cheap_sweeps = cheap_sweeps - 1 if pivots > before else 0
    return pivots, largest
