"""A cloud merged into cells, each of which divides when the plan could tell its points apart.

Merging is harmless while all of a cell's points rank its partners alike, to within the entropic blur.
So cells stay large where the plan is smooth. They become thin slabs along a tear, as between clusters,
and needles along the rays of a norm. Where points are sparse they are single points early on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.geometry.trees.kdtree import signed


class Members(NamedTuple):
    """A cloud in an order that keeps each cell's points together. Dividing cells reorders it in place."""

    points: np.ndarray  # (n, d)
    weights: np.ndarray  # (n,)
    places: np.ndarray  # (n,) each one's place in the cloud

    @classmethod
    def of(cls, points: np.ndarray, weights: np.ndarray) -> Members:
        return cls(points.copy(), weights.copy(), np.arange(len(points), dtype=np.int32))


class Cells(NamedTuple):
    """One side's k cells."""

    spans: np.ndarray  # (k, 2) where its members start and stop
    weights: np.ndarray  # (k,)
    centres: np.ndarray  # (k, d) of mass

    def take(self, index: np.ndarray) -> Cells:
        return Cells(*(each.take(index, axis=0) for each in self))


def divide(
    members: Members, spans: np.ndarray, strain: np.ndarray, on_sphere: bool
) -> tuple[Cells, np.ndarray]:
    """Divide each span until `z @ strain @ z <= 1` for every member's offset z. `strain` is (k, d, d).

    Also returns (k + 1,) where each span's cells start.
    """
    (n, dim), starts = members.points.shape, np.zeros(len(spans) + 1, np.int32)
    out = Cells(np.empty((n, 2), np.int32), np.empty(n), np.empty((n, dim)))
    _divide(members, spans, strain, np.empty(n + 1, np.int32), np.empty(dim), out, starts)
    cells = Cells(*(each[: starts[-1]] for each in out))
    if on_sphere:
        cells.centres[:] /= np.maximum(np.linalg.norm(cells.centres, axis=1, keepdims=True), 1e-300)
    return cells, starts


def singles(members: Members, cells: Cells) -> tuple[Cells, np.ndarray]:
    """`divide` to the end."""
    counts = np.diff(cells.spans).ravel()
    starts = np.append(0, np.cumsum(counts)).astype(np.int32)
    places = np.arange(starts[-1], dtype=np.int32) + np.repeat(cells.spans[:, 0] - starts[:-1], counts)
    spans = np.stack([places, places + 1], axis=1)
    return Cells(spans, members.weights[places], members.points.take(places, axis=0)), starts


@subroutine
def _weigh(members: Members, start: int, stop: int, centre: np.ndarray, dim: int) -> float:
    """Find the centre of mass, and return the mass."""
    points, total = members.points, 0.0
    for c in range(dim):
        offset = total = 0.0
        for q in range(np.uint32(start), np.uint32(stop)):
            offset += members.weights[q] * (points[q, c] - points[start, c])
            total += members.weights[q]
        centre[c] = points[start, c] + offset / total
    return total


@subroutine
def _find_normal(
    points: np.ndarray,
    start: int,
    stop: int,
    centre: np.ndarray,
    strain: np.ndarray,
    normal: np.ndarray,
    dim: int,
) -> bool:
    """If any member is strained beyond 1, find the direction in which the worst one is."""
    most, worst = 1.0, -1
    for q in range(np.uint32(start), np.uint32(stop)):
        own = 0.0
        for c in range(dim):
            for e in range(dim):
                own += (points[q, c] - centre[c]) * strain[c, e] * (points[q, e] - centre[e])
        most, worst = (own, signed(q)) if own > most else (most, worst)
    for c in range(dim):
        normal[c] = 0.0
        for e in range(dim):
            normal[c] += strain[c, e] * (points[worst, e] - centre[e])
    return worst >= 0


@subroutine
def _cut(members: Members, start: int, stop: int, centre: np.ndarray, normal: np.ndarray, dim: int) -> int:
    """Halve the members' extent along the normal, and return where the second half starts."""
    points, weights, places = members
    low = high = 0.0
    for q in range(np.uint32(start), np.uint32(stop)):
        height = _height(points, q, centre, normal, dim)
        low, high = min(low, height), max(high, height)
    middle = np.uint32(start)
    for q in range(np.uint32(start), np.uint32(stop)):
        below = _height(points, q, centre, normal, dim) < 0.5 * (low + high)
        for c in range(dim):
            points[q, c], points[middle, c] = points[middle, c], points[q, c]
        weights[q], weights[middle], places[q], places[middle] = (
            weights[middle],
            weights[q],
            places[middle],
            places[q],
        )
        middle = np.uint32(middle + below)
    return signed(middle)


@subroutine
def _height(points: np.ndarray, q: int, centre: np.ndarray, normal: np.ndarray, dim: int) -> float:
    height = 0.0
    for c in range(dim):
        height += (points[q, c] - centre[c]) * normal[c]
    return height


@kernel
def _divide(
    members: Members,
    spans: np.ndarray,
    strain: np.ndarray,
    stops: np.ndarray,
    normal: np.ndarray,
    out: Cells,
    starts: np.ndarray,
) -> None:
    """`stops` is a stack of the ends of the parts that wait, each of which starts where the last one ends."""
    size, dim = 0, len(normal)
    for parent in range(len(spans)):
        start, stops[0], top = np.int64(spans[parent, 0]), spans[parent, 1], 1
        while top:
            stop, centre = np.int64(stops[top - 1]), out.centres[size]
            out.weights[size], middle = _weigh(members, start, stop, centre, dim), start
            if stop - start > 1 and _find_normal(
                members.points, start, stop, centre, strain[parent], normal, dim
            ):
                middle = _cut(members, start, stop, centre, normal, dim)
            if start < middle < stop:
                stops[top], top = middle, top + 1
            else:
                out.spans[size, 0], out.spans[size, 1] = start, stop
                start, size, top = stop, size + 1, top - 1
        starts[parent + 1] = size
