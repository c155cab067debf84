"""The first basis: from an entropic plan to a forest that carries the same flow.

The plan's heaviest spanning forest is the start, and the flow of its other entries is pushed onto it.

"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.solver.masses import MOST_UNITS
from pins_stream.solver.pins.gauges import count_heavy
from pins_stream.solver.pins.iterate import Iterate
from pins_stream.solver.run import Run
from pins_stream.solver.simplex.spanning import Tree, is_full, pivot, signed

# An entry below this share of its lighter end is not worth a pivot; its mass joins the imbalance.
NEGLIGIBLE = 1e-5
PUSH_BATCH = 200_000  # return to Python this often, so that Ctrl-C works


class Arcs(NamedTuple):
    """Some entries of a support, with their shares of the mass."""

    rows: np.ndarray  # uint32
    places: np.ndarray  # uint32, into `cols` and `costs`
    mass: np.ndarray  # float32: its rounding is less than what is left out
    cols: np.ndarray
    costs: np.ndarray
    m: int


def heavy_arcs(iterate: Iterate) -> Arcs:
    support = iterate.support
    lists = support.starts, support.cols, iterate.mass, iterate.a, iterate.sums, NEGLIGIBLE
    count = count_heavy(*lists)
    own = np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty(count, np.float32)
    arcs = Arcs(*own, support.cols, support.costs, len(iterate.a))
    _list_heavy(*lists, arcs)
    return arcs


def untied_share(iterate: Iterate, tolerance: float) -> float:
    """The share of the plan's mass on arcs that close a cycle of non-zero cost with its forest."""
    tree, arcs = Tree.empty(len(iterate.f), len(iterate.g)), heavy_arcs(iterate)
    _span_tree(tree, arcs)
    tree.refresh()
    return _untied_mass(tree, arcs, tolerance)


def plant(tree: Tree, arcs: Arcs, run: Run) -> None:
    """Make `tree` a forest under the root that carries the arcs' flow at no greater cost."""
    waiting = np.flatnonzero(~_span_tree(tree, arcs))
    run.stats["pushes"] += len(waiting)
    while len(waiting) and not run.out_of_time():
        tree.refresh()
        waiting = waiting[_push(tree, arcs, waiting[:PUSH_BATCH]) :]


def _span_tree(tree: Tree, arcs: Arcs) -> np.ndarray:
    """Make `tree` the heaviest spanning forest of the arcs, and return which of them it uses."""
    count, in_forest = len(tree.nodes), np.zeros(len(arcs.rows), np.bool_)
    _span(arcs, np.argsort(arcs.mass), np.arange(count, dtype=np.int32), in_forest)
    _orient(tree, arcs, in_forest, *np.zeros((2, count), np.int64))
    return in_forest


@subroutine
def _arc(arcs: Arcs, k: int) -> tuple[int, int, float, int]:
    """An arc's two nodes, its cost and its flow in units."""
    place, flow = arcs.places[k], max(signed(np.float64(arcs.mass[k]) * MOST_UNITS), 1)
    return signed(arcs.rows[k]), arcs.m + signed(arcs.cols[place]), arcs.costs[place], flow


@kernel
def _list_heavy(
    starts: np.ndarray,
    cols: np.ndarray,
    mass: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    share: float,
    out: Arcs,
) -> None:
    count = 0
    for i in range(len(a)):
        for k in range(starts[i], starts[i + 1]):
            if mass[k] > share * min(a[i], b[cols[k]]):
                out.rows[count], out.places[count], out.mass[count] = i, k, mass[k]
                count += 1


@kernel
def _untied_mass(tree: Tree, arcs: Arcs, tolerance: float) -> float:
    total = 0.0
    for k in range(len(arcs.rows)):
        row, col, cost, _ = _arc(arcs, k)
        total += arcs.mass[k] if abs(cost + tree.local[row] - tree.local[col]) > tolerance else 0.0
    return total


@subroutine
def _find(roots: np.ndarray, v: int) -> int:
    while roots[v] != v:
        roots[v] = roots[roots[v]]
        v = roots[v]
    return v


@kernel
def _span(arcs: Arcs, order: np.ndarray, roots: np.ndarray, chosen: np.ndarray) -> None:
    """Kruskal's algorithm, from the end of an ascending order."""
    for k in order[::-1]:
        row, col, _, _ = _arc(arcs, k)
        p, q = _find(roots, row), _find(roots, col)
        if p != q:
            roots[max(p, q)], chosen[k] = min(p, q), True


@kernel
def _orient(tree: Tree, arcs: Arcs, chosen: np.ndarray, degrees: np.ndarray, incident: np.ndarray) -> None:
    """Peel leaves. `incident` is the XOR of a node's remaining arcs, so for a leaf it is the last one."""
    for k in range(len(chosen)):
        if chosen[k]:
            for end in _arc(arcs, k)[:2]:
                degrees[end] += 1
                incident[end] ^= k
    for start in range(len(degrees)):
        v = start
        while degrees[v] == 1:
            k = incident[v]
            row, col, cost, flow = _arc(arcs, k)
            sign, parent = (1, col) if row == v else (-1, row)
            tree.nodes[v].parent, tree.nodes[v].flow, tree.rise[v] = parent, sign * flow, -sign * cost
            degrees[v] = 0
            degrees[parent] -= 1
            incident[parent] ^= k
            v = parent


@kernel
def _push(tree: Tree, arcs: Arcs, waiting: np.ndarray) -> int:
    for done, k in enumerate(waiting):
        if is_full(tree):
            return done
        row, col, cost, flow = _arc(arcs, k)
        pivot(tree, row, col, cost, flow)
    return len(waiting)
