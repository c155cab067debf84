"""The basis of a network simplex: a spanning tree, its flows, its potentials, and the pivot.

Nodes are the m rows, the n columns and a root. A node stores the arc to its parent. Flows are whole
numbers, so ties are exact, and the tree is kept strongly feasible: an arc without flow points up.
That rules out cycling, and lets one signed number hold both a flow and its arc's direction.

A node's potential is `-f_i` or `g_j`. A pivot shifts it across a whole subtree, which would cost
O(m + n). So the tree is cut into connected zones, a potential is a node's `local` part plus its zone's
`offset`, and a pivot visits one zone's nodes and then only zones.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.jit import kernel_exact, subroutine

# `flow` is the net flow up to the parent; `size` counts the subtree.
NODE = np.dtype([("parent", "u4"), ("size", "u4"), ("flow", "i8")])
# Children as a doubly linked list. `zone` is a node's zone, or a zone's parent zone.
LINK = np.dtype([("child", "i4"), ("next", "i4"), ("previous", "i4"), ("zone", "u4")])
NONE = -1
# Numba widens a sum of unsigned and signed numbers to a float, so indices are made signed first.
signed: Any = np.int64
UNLIMITED = np.iinfo(np.int64).max


class Tree(NamedTuple):
    nodes: np.ndarray  # (m + n + 1,) NODE, the root last
    links: np.ndarray  # (m + n + 1,) LINK
    rise: np.ndarray  # (m + n + 1,) a node's potential less its parent's: plus or minus its arc's cost
    local: np.ndarray  # (m + n + 1,)
    zones: np.ndarray  # LINK, the tree of zones
    offset: np.ndarray  # one per zone
    used: np.ndarray  # (1,) zones in use
    queue: np.ndarray  # (m + n + 1,) scratch; after `refresh`, the nodes with parents first
    zone_nodes: int  # the size at which a subtree becomes a zone

    @classmethod
    def empty(cls, m: int, n: int) -> Tree:
        """Every node under the root. Zones of about sqrt(m + n) nodes balance work within and across them."""
        count = m + n + 1
        zone_nodes = max(int(np.sqrt(count)) // 3, 16)
        zones = count // zone_nodes + 8 * int(np.sqrt(count)) + 2
        per_node = np.zeros(count, NODE), np.zeros(count, LINK), np.zeros(count), np.zeros(count)
        per_node[0]["parent"] = m + n
        per_zone = np.zeros(zones, LINK), np.zeros(zones), np.zeros(1, np.int64)
        return cls(*per_node, *per_zone, np.zeros(max(count, zones), np.uint32), zone_nodes)

    def refresh(self) -> None:
        """Rebuild all that follows from parents and rises. Then `local` is the whole potential."""
        _refresh(self, np.zeros(len(self.nodes)), np.zeros(len(self.nodes), np.uint32))


@subroutine
def attach(links: np.ndarray, node: int, parent: int) -> None:
    first = links[parent].child
    links[node].next, links[node].previous = first, NONE
    if first != NONE:
        links[first].previous = node
    links[parent].child = node


@subroutine
def detach(links: np.ndarray, node: int, parent: int) -> None:
    before, after = links[node].previous, links[node].next
    if before != NONE:
        links[before].next = after
    else:
        links[parent].child = after
    if after != NONE:
        links[after].previous = before


@subroutine
def list_subtree(links: np.ndarray, top: int, queue: np.ndarray) -> int:
    """Write the subtree into `queue`, parents first, and return its size."""
    queue[0], head, size = top, 0, 1
    while head < size:
        child = links[queue[head]].child
        head += 1
        while child != NONE:
            queue[size] = child
            size += 1
            child = links[child].next
    return size


@subroutine
def _new_zone(tree: Tree, parent: int, offset: float) -> int:
    zone = tree.used[0]
    tree.used[0] += 1
    tree.zones[zone].child, tree.zones[zone].zone, tree.offset[zone] = NONE, parent, offset
    attach(tree.zones, zone, parent)
    return zone


@subroutine
def _move_zone(tree: Tree, zone: int, parent: int) -> None:
    detach(tree.zones, zone, signed(tree.zones[zone].zone))
    attach(tree.zones, zone, parent)
    tree.zones[zone].zone = parent


@kernel_exact
def _refresh(tree: Tree, lost: np.ndarray, open_nodes: np.ndarray) -> None:
    """`lost` carries each sum's rounding error down the tree, so depth costs no accuracy."""
    nodes, links, root = tree.nodes, tree.links, len(tree.nodes) - 1
    for v in range(root + 1):
        links[v].child, nodes[v].size = NONE, 1
    for v in range(root - 1, -1, -1):
        attach(links, v, signed(nodes[v].parent))
    list_subtree(links, root, tree.queue)
    for k in range(root, 0, -1):
        v = tree.queue[k]
        nodes[nodes[v].parent].size += nodes[v].size
        if open_nodes[v] < tree.zone_nodes:
            open_nodes[nodes[v].parent] += open_nodes[v] + 1
    tree.used[0], tree.zones[0].child = 1, NONE
    for k in range(1, root + 1):
        v = tree.queue[k]
        parent = nodes[v].parent
        zone = signed(links[parent].zone)
        links[v].zone = zone if open_nodes[v] < tree.zone_nodes else _new_zone(tree, zone, 0.0)
        above, rise = tree.local[parent], tree.rise[v]
        total = above + rise
        error = (above - (total - (total - above))) + (rise - (total - above)) + lost[parent]
        tree.local[v] = total + error
        lost[v] = error - (tree.local[v] - total)


@subroutine
def potential(tree: Tree, v: int) -> float:
    return tree.local[v] + tree.offset[tree.links[v].zone]


@subroutine
def is_full(tree: Tree) -> bool:
    """Whether the tree needs a refresh before another pivot."""
    return tree.used[0] == len(tree.zones)


@subroutine
def _split_zone(tree: Tree, top: int) -> None:
    """Make `top` the top of a zone."""
    links, queue = tree.links, tree.queue
    old = signed(links[top].zone)
    if old != links[tree.nodes[top].parent].zone:
        return
    new = _new_zone(tree, old, tree.offset[old])
    queue[0], head, size = top, 0, 1
    while head < size:
        links[queue[head]].zone = new
        child = links[queue[head]].child
        head += 1
        while child != NONE:
            if links[child].zone == old:
                queue[size] = child
                size += 1
            else:
                _move_zone(tree, signed(links[child].zone), new)
            child = links[child].next


@subroutine
def _rehang(tree: Tree, top: int, inner: int, outer: int, flow: int, rise: float, shift: float) -> None:
    """Cut the subtree at `top` and hang it from `outer` by its node `inner`, reversing the path between."""
    nodes, links = tree.nodes, tree.links
    moved = signed(nodes[top].size)
    by_zones = moved > tree.zone_nodes
    if by_zones:
        _split_zone(tree, top)
    v, parent, below = inner, outer, 0
    while True:
        node = nodes[v]
        above, old_flow, old_rise, old_size = (
            signed(node.parent),
            node.flow,
            tree.rise[v],
            signed(node.size),
        )
        detach(links, v, above)
        attach(links, v, parent)
        node.parent, node.flow, node.size, tree.rise[v] = parent, flow, moved - below, rise
        if by_zones and links[v].zone != links[parent].zone:
            _move_zone(tree, signed(links[v].zone), signed(links[parent].zone))
        if v == top:
            break
        v, parent, flow, rise, below = above, v, -old_flow, -old_rise, old_size
    if by_zones:
        if shift != 0:
            for k in range(list_subtree(tree.zones, signed(links[inner].zone), tree.queue)):
                tree.offset[tree.queue[k]] += shift
    else:  # a small subtree joins its new parent's zone
        zone = links[outer].zone
        for k in range(list_subtree(links, inner, tree.queue)):
            member = tree.queue[k]
            tree.local[member] += shift + (tree.offset[links[member].zone] - tree.offset[zone])
            links[member].zone = zone


@subroutine
def pivot(tree: Tree, row: int, col: int, cost: float, carried: int) -> bool:
    """Move flow round the cycle of an arc that is outside the tree, the way that costs no more.

    The arc holds `carried` already. Afterwards it is in the tree or empty. Of several arcs that empty
    at once, the last round the cycle leaves. Returns False, changing nothing, if none ever empties.
    """
    nodes = tree.nodes
    reduced = cost + potential(tree, row) - potential(tree, col)
    forward = reduced < 0 or carried == 0
    tail, head = (row, col) if forward else (col, row)
    amount, leaving, on_tail_side = UNLIMITED if forward else carried, NONE, False
    # The cycle is listed from both ends of the queue, so that it is walked only once.
    p, q, cycle, front, back = np.uint32(tail), np.uint32(head), tree.queue, 0, len(tree.queue)
    while p != q:  # flow falls from the apex to the tail, and climbs from the head back to it
        if nodes[p].size < nodes[q].size:
            if np.uint64(nodes[p].flow) < np.uint64(amount):  # a negative flow is huge here
                amount, leaving, on_tail_side = nodes[p].flow, signed(p), True
            cycle[np.uint32(front)], front, p = p, front + 1, nodes[p].parent
        else:
            if np.uint64(~nodes[q].flow) < np.uint64(amount):  # 0 < -flow <= amount
                amount, leaving, on_tail_side = -nodes[q].flow, signed(q), False
            cycle[np.uint32(back - 1)], back, q = q, back - 1, nodes[q].parent
    if amount == UNLIMITED:
        return False

    moved = 0 if leaving == NONE else signed(nodes[leaving].size)
    for side in range(2):
        path, change = (cycle[:front], -amount) if side == 0 else (cycle[back:][::-1], amount)
        growth = 0 if on_tail_side == (side == 0) else moved
        for v in path:
            nodes[v].flow += change
            nodes[v].size += growth
            growth = -moved if v == leaving else growth
    if leaving != NONE:
        inner, outer = (tail, head) if on_tail_side else (head, tail)
        flow = carried + amount if forward else carried - amount
        sign = 1 if inner == row else -1
        _rehang(tree, leaving, inner, outer, sign * flow, -sign * cost, -sign * reduced)
    return True
