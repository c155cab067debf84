"""The first basis: from an entropic plan to a tree that carries the exact masses.

The plan's heaviest spanning forest is the start, and the flow of its other entries is pushed onto it.
What the forest then cannot balance goes through the root on slack arcs, which the simplex removes.
"""

from __future__ import annotations

import os
from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.solver.iterate import Iterate
from pins_stream.solver.masses import MOST_UNITS
from pins_stream.solver.run import Run
from pins_stream.solver.tree import Tree, is_full, pivot

# An entry below this share of its lighter end is not worth a pivot; its mass joins the imbalance.
NEGLIGIBLE = float(os.environ.get("NEG", 1e-5))
PUSH_BATCH = 200_000  # return to Python this often, so that Ctrl-C works


class Arcs(NamedTuple):
    rows: np.ndarray  # uint32
    cols: np.ndarray  # uint32, as nodes
    costs: np.ndarray
    flows: np.ndarray  # int64, positive


def heavy_arcs(iterate: Iterate, total: int) -> Arcs:
    support = iterate.support
    kept = np.empty(len(iterate.mass), np.bool_)
    _mark_heavy(support.starts, support.cols, iterate.mass, iterate.a, iterate.sums, kept)
    at = np.flatnonzero(kept)
    flows = np.maximum(iterate.mass[at] * total, 1).astype(np.int64)
    return Arcs(
        support.entry_rows()[at], support.cols[at] + np.uint32(len(iterate.a)), support.costs[at], flows
    )


@kernel
def _mark_heavy(
    starts: np.ndarray, cols: np.ndarray, mass: np.ndarray, a: np.ndarray, b: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(a)):
        for k in range(starts[i], starts[i + 1]):
            out[k] = mass[k] > NEGLIGIBLE * min(a[i], b[cols[k]])


def _span_tree(tree: Tree, arcs: Arcs) -> np.ndarray:
    """Make `tree` the heaviest spanning forest of the arcs, and return which of them it uses."""
    count = len(tree.nodes)
    in_forest, degrees, incident = np.zeros(len(arcs.rows), np.bool_), *np.zeros((2, count), np.int64)
    _span(arcs, np.argsort(-arcs.flows.astype(np.float32)), np.arange(count, dtype=np.int32), in_forest)
    _orient(tree, arcs, in_forest, degrees, incident)
    return in_forest


def untied_share(iterate: Iterate, tolerance: float) -> float:
    """The share of the plan's mass on arcs that close a cycle of non-zero cost with its forest."""
    tree, arcs = Tree.empty(len(iterate.f), len(iterate.g)), heavy_arcs(iterate, MOST_UNITS)
    _span_tree(tree, arcs)
    tree.refresh()
    arcs.costs[:] += tree.local[arcs.rows]
    arcs.costs[:] -= tree.local[arcs.cols]
    return float(arcs.flows[np.abs(arcs.costs, out=arcs.costs) > tolerance].sum() / MOST_UNITS)


def plant(tree: Tree, arcs: Arcs, run: Run) -> None:
    """Make `tree` a forest under the root that carries the arcs' flow at no greater cost."""
    in_forest = _span_tree(tree, arcs)
    waiting = np.flatnonzero(~in_forest)
    run.stats["pushes"] += len(waiting)
    while len(waiting) and not run.out_of_time():
        tree.refresh()
        waiting = waiting[_push(tree, arcs, waiting[:PUSH_BATCH]) :]


@subroutine
def _find(leaders: np.ndarray, v: int) -> int:
    while leaders[v] != v:
        leaders[v] = leaders[leaders[v]]
        v = leaders[v]
    return v


@kernel
def _span(arcs: Arcs, order: np.ndarray, leaders: np.ndarray, chosen: np.ndarray) -> None:
    """Kruskal's algorithm."""
    for k in order:
        p, q = _find(leaders, np.int64(arcs.rows[k])), _find(leaders, np.int64(arcs.cols[k]))
        if p != q:
            leaders[max(p, q)], chosen[k] = min(p, q), True


@kernel
def _orient(tree: Tree, arcs: Arcs, chosen: np.ndarray, degrees: np.ndarray, incident: np.ndarray) -> None:
    """Peel leaves. `incident` is the XOR of a node's remaining arcs, so for a leaf it is the last one."""
    root = len(tree.nodes) - 1
    for k in range(len(chosen)):
        if chosen[k]:
            for end in (arcs.rows[k], arcs.cols[k]):
                degrees[end] += 1
                incident[end] ^= k
    for v in range(root):
        tree.nodes[v].parent = root
    for start in range(root):
        v = start
        while degrees[v] == 1:
            k = incident[v]
            sign, parent = (1, np.int64(arcs.cols[k])) if arcs.rows[k] == v else (-1, np.int64(arcs.rows[k]))
            tree.nodes[v].parent, tree.nodes[v].flow, tree.rise[v] = (
                parent,
                sign * arcs.flows[k],
                -sign * arcs.costs[k],
            )
            degrees[v] = 0
            degrees[parent] -= 1
            incident[parent] ^= k
            v = parent


@kernel
def _push(tree: Tree, arcs: Arcs, waiting: np.ndarray) -> int:
    for done, k in enumerate(waiting):
        if is_full(tree):
            return done
        pivot(tree, np.int64(arcs.rows[k]), np.int64(arcs.cols[k]), arcs.costs[k], arcs.flows[k])
    return len(waiting)


def settle(tree: Tree, supplies: np.ndarray, m: int, anchors: np.ndarray, penalty: float) -> None:
    """Give the tree the only flows that meet `supplies` (m + n,), which are negative for columns.

    Where an arc's flow would not be positive, its subtree hangs from the root instead, at the potential
    of its anchor (m + n,). A subtree that is short of mass pays `penalty` more for each unit.
    """
    tree.refresh()
    _settle(tree, np.append(supplies, 0), m, anchors, penalty)
    tree.refresh()


@kernel
def _settle(tree: Tree, net: np.ndarray, m: int, anchors: np.ndarray, penalty: float) -> None:
    root = len(tree.nodes) - 1
    for k in range(root, 0, -1):
        v = tree.queue[k]
        node = tree.nodes[v]
        node.flow = net[v]
        if node.parent != root and (net[v] > 0 if v < m else net[v] < 0):
            net[node.parent] += net[v]
        else:
            node.parent, tree.rise[v] = root, anchors[v] + (penalty if net[v] < 0 else 0.0)
