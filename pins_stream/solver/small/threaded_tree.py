"""The basis of the small simplex: a spanning tree whose nodes are threaded in preorder.

Nodes are the m rows and then the n columns, and the root is a column. Each node holds the arc to its
parent. Flows are whole numbers, and only a row's arc may be empty: the tree is strongly feasible, which
rules out cycling. A node's potential is `-f_i` or `g_j`, so a pivot shifts a subtree's by one amount.
"""

from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.jit import subroutine

# Unsigned indices spare each access the test for a negative one.
index: Any = np.uint32
signed: Any = np.int64
UNLIMITED = np.iinfo(np.int64).max


class ThreadedTree(NamedTuple):
    """Each array has an item for each node, and `potential` has no more."""

    parent: np.ndarray  # the root is its own
    size: np.ndarray  # of the subtree
    after: np.ndarray  # the next node in preorder, and the root after the last
    before: np.ndarray
    last: np.ndarray  # the subtree's last node in preorder
    flow: np.ndarray  # from the row to the column, whichever of them is the parent
    potential: np.ndarray


@subroutine
def _link(tree: ThreadedTree, first: int, second: int) -> None:
    tree.after[first], tree.before[second] = second, first


@subroutine
def _replace_last(tree: ThreadedTree, node: int, old: int, new: int) -> None:
    """In `node` and its ancestors, as far as their subtrees end with `old`."""
    while tree.last[node] == old:
        tree.last[node] = new
        if tree.parent[node] == node:
            break
        node = tree.parent[node]


@subroutine
def isolate(tree: ThreadedTree, node: int) -> None:
    tree.parent[node] = tree.after[node] = tree.before[node] = tree.last[node] = node
    tree.size[node] = 1


@subroutine
def hang(tree: ThreadedTree, top: int, parent: int) -> None:
    """Make a loose subtree the first child of `parent`. The sizes above it are left to the caller."""
    end = tree.last[top]
    _link(tree, end, tree.after[parent])
    _link(tree, parent, top)
    tree.parent[top] = parent
    _replace_last(tree, parent, parent, end)


@subroutine
def _rehang(tree: ThreadedTree, top: int, inner: int, outer: int, flow: int) -> None:
    """Cut the subtree at `top` and hang it from `outer` by its node `inner`, reversing the path between."""
    parent, size, after, before, last, flows, _ = tree
    ahead, moved = before[top], size[top]
    _link(tree, ahead, after[last[top]])
    _replace_last(tree, parent[top], last[top], ahead)
    # Each node on the path follows its former child, with what came before and after that child.
    node, end, below = inner, last[inner], size[inner]
    ahead, behind, child_end = before[inner], after[end], end
    flow, flows[inner], size[inner], above = flows[inner], flow, moved, parent[inner]
    while node != top:
        child, node = node, above
        above, parent[node] = parent[node], child
        flow, flows[node] = flows[node], flow
        below, size[node] = size[node], moved - below
        next_ahead, next_behind = before[node], after[last[node]] if last[node] != child_end else behind
        _link(tree, end, node)
        end = ahead
        if last[node] != child_end:
            _link(tree, end, behind)
            end = last[node]
        ahead, behind, child_end = next_ahead, next_behind, last[node]
    while node != inner:
        last[node], node = end, parent[node]
    last[inner] = end
    hang(tree, inner, outer)


@subroutine
def _shift(tree: ThreadedTree, top: int, amount: float, nodes: int) -> None:
    """Raise the subtree's potentials, or lower all others if they are fewer. It walks in from both ends."""
    first, final, count = top, tree.last[top], signed(tree.size[top])
    if 2 * count > nodes:
        first, final, count, amount = tree.after[final], tree.before[first], nodes - count, -amount
    for _ in range(count // 2):
        tree.potential[first] += amount
        tree.potential[final] += amount
        first, final = tree.after[first], tree.before[final]
    if count % 2:
        tree.potential[first] += amount


@subroutine
def pivot(tree: ThreadedTree, m: int, row: int, col: int, reduced: float) -> None:
    """Bring in an arc of negative reduced cost. Of arcs that empty at once, the cycle's last leaves."""
    parent, size, flow = tree.parent, tree.size, tree.flow
    p, q = row, col
    amount, leaving, on_row_side = UNLIMITED, row, True
    while p != q:  # flow falls from the apex to the row, and climbs from the column back to it
        if size[p] < size[q]:
            if p < m and flow[p] < amount:
                amount, leaving, on_row_side = flow[p], p, True
            p = parent[p]
        else:
            if q >= m and flow[q] <= amount:
                amount, leaving, on_row_side = flow[q], q, False
            q = parent[q]
    inner, outer = (row, col) if on_row_side else (col, row)
    moved, apex = signed(size[leaving]), p
    node, change, growth = inner, -amount, 0
    while node != apex:
        flow[node] += change
        size[node] += growth
        node, change, growth = parent[node], -change, -moved if node == leaving else growth
    node, change = outer, -amount
    while node != apex:
        flow[node] += change
        size[node] += moved
        node, change = parent[node], -change
    _rehang(tree, leaving, inner, outer, amount)
    _shift(tree, inner, -reduced if on_row_side else reduced, len(tree.potential))
