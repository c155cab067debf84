"""A cloud's k-d tree: its order, and the wide nodes that a search descends.

Each split halves the widest side of its points' box, so gaps and outliers are found at once.
 Splits are numbered in preorder: one that holds the points from `start` to `stop` has
children `split + 1` and `split + middle - start`, where `middle` is `middles[split]`.
"""

from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.base.lanes import LANES
from pins_stream.base.metrics import Form
from pins_stream.geometry.trees import boxes
from pins_stream.geometry.trees.boxes import ABSENT

# Part of a tree: the split that divides it, unless it is one point, and its points.
PART = np.dtype([("split", "i4"), ("start", "i4"), ("stop", "i4")])
# A wide node divides its part until it has a child a lane, or each is this small.
SMALL_PART = 12
# A child of up to this many points is a leaf, which costs less to read than to divide.
LEAF_POINTS = 32
LEAF = -1
# Unsigned indices need no check for wrapping, but Numba widens their sum with a signed one to a float.
signed: Any = np.int64


class Tree(NamedTuple):
    """Wide nodes come parents first. Node 0 has the whole cloud."""

    order: np.ndarray  # (n,) each point's index as it was given
    points: np.ndarray  # (n, d)
    across: np.ndarray  # (d, n + LANES) the points by axis, with room to read lanes past the last
    children: np.ndarray  # (nodes, LANES) PART, whose `split` is a wide node, LEAF or ABSENT
    boxes: np.ndarray  # of those children
    depth: int  # of the wide nodes


def build(form: Form, points: np.ndarray) -> Tree:
    points, (n, dim) = np.array(points, np.float64, order="C"), points.shape
    order, middles = np.arange(n, dtype=np.int32), np.empty(n, np.int32)
    _sort(points, order, middles, np.empty(64, PART))
    children = np.empty((n // (LANES - 1) + 1, LANES), PART)  # a node fills its lanes, or has only leaves
    count, depth = _widen(middles, children, np.empty(len(children), np.int32))
    across = np.zeros((dim, n + LANES))
    across[:, :n] = points.T
    children = children[:count].copy()
    return Tree(order, points, across, children, boxes.around(form, across, children), depth)


@subroutine
def _set_part(part: Any, split: int, start: int, stop: int) -> None:
    part.split, part.start, part.stop = split, start, stop


@subroutine
def _extent(points: np.ndarray, start: int, stop: int, axis: int) -> tuple[float, float]:
    low = high = points[start, axis]
    for q in range(np.uint32(start + 1), np.uint32(stop)):
        low, high = min(low, points[q, axis]), max(high, points[q, axis])
    return low, high


@subroutine
def _divide(points: np.ndarray, order: np.ndarray, start: int, stop: int) -> int:
    """Put the points below the middle of the widest axis first, and return where the others start."""
    widest, axis, cut = 0.0, 0, 0.0
    for c in range(points.shape[1]):
        low, high = _extent(points, start, stop, c)
        if high - low > widest:
            widest, axis, cut = high - low, c, 0.5 * (low + high)
            cut = cut if cut > low else high
    if widest == 0:
        return (start + stop) // 2
    middle = np.uint32(start)
    for q in range(np.uint32(start), np.uint32(stop)):
        below = points[q, axis] < cut
        for c in range(points.shape[1]):
            points[q, c], points[middle, c] = points[middle, c], points[q, c]
        order[q], order[middle] = order[middle], order[q]
        middle = np.uint32(middle + below)
    return signed(middle)


@kernel
def _sort(points: np.ndarray, order: np.ndarray, middles: np.ndarray, stack: np.ndarray) -> None:
    """The smaller half goes first, so the stack stays logarithmic however uneven the splits."""
    _set_part(stack[0], 0, 0, len(points))
    top = 1
    while top:
        top -= 1
        split, start, stop = stack[top].split, stack[top].start, stack[top].stop
        if stop - start > 1:
            middle = middles[split] = _divide(points, order, start, stop)
            left_is_smaller = middle - start < stop - middle
            _set_part(stack[top + left_is_smaller], split + 1, start, middle)
            _set_part(stack[top + 1 - left_is_smaller], split + middle - start, middle, stop)
            top += 2


@kernel
def _widen(middles: np.ndarray, children: np.ndarray, depths: np.ndarray) -> tuple[int, int]:
    """A node waits with its whole part as its first child. Returns the count of nodes, and their depth."""
    _set_part(children[0, 0], 0, 0, len(middles))
    depths[0], node, count = 1, 0, 1
    while node < count:
        own, used = children[node], 1
        while used < LANES:
            largest = 0
            for k in range(1, used):
                largest = (
                    k if own[k].stop - own[k].start > own[largest].stop - own[largest].start else largest
                )
            split, start, stop = own[largest].split, own[largest].start, own[largest].stop
            if stop - start <= SMALL_PART:
                break
            _set_part(own[largest], split + 1, start, middles[split])
            _set_part(own[used], split + middles[split] - start, middles[split], stop)
            used += 1
        for k in range(LANES):
            if k < used and own[k].stop - own[k].start > LEAF_POINTS:
                _set_part(children[count, 0], own[k].split, own[k].start, own[k].stop)
                own[k].split, depths[count], count = count, depths[node] + 1, count + 1
            else:
                own[k].split = LEAF if k < used else ABSENT
        node += 1
    return count, depths[count - 1]
