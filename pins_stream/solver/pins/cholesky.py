"""An approximate Cholesky factor of the sparsified Hessian, to precondition conjugate gradients.

With `f` eliminated the Hessian is a graph Laplacian over the columns, with a clique for each row.
Each clique is replaced by a star on its heaviest column, and faint edges are dropped. Elimination
then replaces the clique that it would create by a random tree of the same expected weight
(Kyng and Sachdeva; Gao, Kyng and Spielman), so the graph never grows.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.solver.pins.iterate import Iterate

EDGE = np.dtype([("weight", "f4"), ("to", "u4"), ("next", "i4")])
TERM = np.dtype([("weight", "f4"), ("to", "u4")])

# An edge is dropped only when it is small beside the damping at both ends; by mass alone CG stalls.
KEEP_RATIO = 3.0
# It must also be below this share of its row, since many light rows can add up to one strong edge.
KEEP_SHARE = 0.03
# Columns are eliminated in this many rounds of rising degree, each in memory order.
ROUNDS = 64
_SHELL_GAPS = (701, 132, 23, 4, 1)


class Damping(NamedTuple):
    """Springs that are added to the Hessian. Both are (n,)."""

    ground: np.ndarray  # from each column to a fixed node
    chain: np.ndarray  # from each column to the next; the last is 0


class Graph(NamedTuple):
    """Each edge is listed once, at the end that is eliminated first."""

    edges: np.ndarray  # EDGE
    heads: np.ndarray  # (n,) first edge, or -1
    ranks: np.ndarray  # (n,) place in the order of elimination
    ground: np.ndarray  # (n,) each column's edge to a fixed node


class Factor(NamedTuple):
    """`L D L^T` with a unit diagonal in `L`, stored by step of elimination."""

    order: np.ndarray  # (n,) the column of each step
    starts: np.ndarray  # (n + 1,) into terms
    terms: np.ndarray  # TERM
    inverse: np.ndarray  # (n,) of D, by step


def factorize(iterate: Iterate, damping: Damping, room: int) -> Factor:
    """Use at most `room` edges and as many terms. With too few, faint edges become damping."""
    n, lists = len(damping.ground), (iterate.support.starts, iterate.support.cols, iterate.mass)
    hubs, degrees = np.zeros(len(iterate.a), TERM), np.empty(n, np.int32)
    floors, ground = KEEP_RATIO * (damping.ground + damping.chain), damping.ground.copy()
    hubs["weight"] = KEEP_SHARE * iterate.a
    while (count := _choose_stars(*lists, floors, hubs, degrees)) > room:
        floors *= 10
        hubs["weight"] *= 10
        ground = floors / KEEP_RATIO
    order, ranks = np.empty(n, np.uint32), np.empty(n, np.uint32)
    _order_by_degree(degrees, np.zeros(ROUNDS + 1, np.int64), order, ranks)
    graph = Graph(np.empty(count + n, EDGE), np.full(n, -1, np.int32), ranks, ground)
    _link_stars(*lists, floors, hubs, damping.chain, graph)
    factor = Factor(order, np.zeros(n + 1, np.uint32), np.empty(room + 3 * n, TERM), np.empty(n))
    degrees[:] = -1
    _eliminate(graph, factor, degrees, np.empty(n, TERM), np.empty(n + 1))
    return factor


@kernel
def _choose_stars(
    starts: np.ndarray,
    cols: np.ndarray,
    mass: np.ndarray,
    floors: np.ndarray,
    hubs: np.ndarray,
    degrees: np.ndarray,
) -> int:
    degrees[:] = 0
    count = 0
    for i in range(len(hubs)):
        heaviest, hub = 0.0, cols[starts[i]]
        for k in range(starts[i], starts[i + 1]):
            hub = cols[k] if mass[k] > heaviest else hub
            heaviest = mass[k] if mass[k] > heaviest else heaviest
        hubs[i].to, spokes = hub, 0
        for k in range(starts[i], starts[i + 1]):
            kept = _is_spoke(cols[k], hubs[i], mass[k], floors)
            degrees[cols[k]] += kept
            spokes += kept
        degrees[hub] += spokes
        count += spokes
    return count


@subroutine
def _is_spoke(j: int, hub: Any, mass: float, floors: np.ndarray) -> bool:
    return (j != hub.to) & ((mass > hub.weight) | (mass > floors[j]) | (mass > floors[hub.to]))


@subroutine
def _round(j: int, degree: int) -> int:
    """By degree, with a scatter: eliminating neighbours one after another builds up a wide front."""
    scatter = ((j * 0x9E3779B1) & 0xFFFFFFFF) >> 30
    return min(degree + scatter if degree > 1 else 0, ROUNDS - 1)


@kernel
def _order_by_degree(degrees: np.ndarray, starts: np.ndarray, order: np.ndarray, ranks: np.ndarray) -> None:
    for j in range(len(degrees)):
        starts[_round(j, degrees[j]) + 1] += 1
    for k in range(ROUNDS):
        starts[k + 1] += starts[k]
    for j in range(len(degrees)):
        k = _round(j, degrees[j])
        ranks[j], order[starts[k]] = starts[k], j
        starts[k] += 1


@subroutine
def _link(graph: Graph, slot: int, p: int, q: int, weight: float) -> None:
    first, second = (p, q) if graph.ranks[p] < graph.ranks[q] else (q, p)
    edge = graph.edges[slot]
    edge.weight, edge.to, edge.next = weight, second, graph.heads[first]
    graph.heads[first] = slot


@kernel
def _link_stars(
    starts: np.ndarray,
    cols: np.ndarray,
    mass: np.ndarray,
    floors: np.ndarray,
    hubs: np.ndarray,
    chain: np.ndarray,
    graph: Graph,
) -> None:
    slot = len(chain) - 1
    for j in range(slot):
        _link(graph, j, np.uint32(j), np.uint32(j + 1), chain[j])
    for i, hub in enumerate(hubs):
        for k in range(starts[i], starts[i + 1]):
            if _is_spoke(cols[k], hub, mass[k], floors):
                _link(graph, slot, cols[k], hub.to, mass[k])
                slot += 1


@subroutine
def _sort_by_weight(near: np.ndarray, degree: int) -> None:
    for gap in _SHELL_GAPS:
        for k in range(gap, degree):
            weight, to, at = near[k].weight, near[k].to, k
            while at >= gap and near[at - gap].weight > weight:
                near[at].weight, near[at].to = near[at - gap].weight, near[at - gap].to
                at -= gap
            near[at].weight, near[at].to = weight, to


@kernel
def _eliminate(graph: Graph, factor: Factor, place: np.ndarray, near: np.ndarray, tails: np.ndarray) -> None:
    """A column with k neighbours frees at least k edges and makes k - 1, which reuse their slots."""
    size, random = 0, 1
    for step, j in enumerate(factor.order):
        degree, slot = 0, graph.heads[j]
        while slot >= 0:
            edge = graph.edges[slot]
            if place[edge.to] < 0:
                place[edge.to], near[degree].to, near[degree].weight = degree, edge.to, edge.weight
                degree += 1
            else:
                near[place[edge.to]].weight += edge.weight
            slot = edge.next
        _sort_by_weight(near, degree)
        tails[degree] = 0.0
        for k in range(degree - 1, -1, -1):
            place[near[k].to] = -1
            tails[k] = tails[k + 1] + near[k].weight
        inverse = factor.inverse[step] = 1 / (tails[0] + graph.ground[j])
        slot, out_of_room = graph.heads[j], size + degree > len(factor.terms)
        for k in range(degree):
            to, share = near[k].to, near[k].weight * inverse
            if out_of_room:
                graph.ground[to] += near[k].weight
                continue
            factor.terms[size].to, factor.terms[size].weight = to, share
            size += 1
            graph.ground[to] += share * graph.ground[j]
            if k + 1 < degree:
                random = (random * 1664525 + 1013904223) & 0xFFFFFFFF
                target, partner = tails[k + 1] * random * 2.0**-32, degree - 1
                while tails[partner] < target:
                    partner -= 1
                following = graph.edges[slot].next
                _link(graph, slot, to, near[partner].to, share * tails[k + 1])
                slot = following
        factor.starts[step + 1] = size


@subroutine
def apply(factor: Factor, r: np.ndarray, out: np.ndarray) -> None:
    """`out = (L D L^T)^-1 r`."""
    for j in range(len(r)):
        out[j] = r[j]
    for step, j in enumerate(factor.order):
        value = out[j]
        for k in range(factor.starts[step], factor.starts[step + 1]):
            out[factor.terms[k].to] += factor.terms[k].weight * value
    for step in range(len(r) - 1, -1, -1):
        value = out[factor.order[step]] * factor.inverse[step]
        for k in range(factor.starts[step], factor.starts[step + 1]):
            value += factor.terms[k].weight * out[factor.terms[k].to]
        out[factor.order[step]] = value
