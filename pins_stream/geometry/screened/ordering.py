"""An order in which neighbours lie together, in any number of dimensions.

A cloud is cut in two again and again, each time between the two means that Lloyd's method finds in a
sample. Unlike a cut along an axis, that passes between clusters. The order only decides how many
blocks a scan can skip, never what it finds.
"""

import numpy as np

from pins_stream.base.jit import kernel, subroutine

SAMPLE, ROUNDS = 32, 2
# A stretch this short is left as it is.
SHORTEST = 6
# A cut that takes off a few outliers gains little, so a stretch gets only so many cuts for each halving.
CUTS_PER_HALVING = 4


def sort_in_place(points: np.ndarray) -> np.ndarray:
    """Reorder (n, d) points, and return (n,) where each was."""
    order, deepest = np.arange(len(points)), CUTS_PER_HALVING * len(points).bit_length()
    _sort(points, order, np.zeros((deepest + 2, 3), np.int64), np.empty((3, points.shape[1])))
    return order


@subroutine
def _along(points: np.ndarray, q: int, direction: np.ndarray) -> float:
    total = 0.0
    for c in range(len(direction)):
        total += points[q, c] * direction[c]
    return total


@subroutine
def _furthest(points: np.ndarray, sample: range, origin: int) -> int:
    furthest, longest = origin, 0.0
    for q in sample:
        total = 0.0
        for c in range(points.shape[1]):
            total += (points[q, c] - points[origin, c]) ** 2
        if total > longest:
            furthest, longest = q, total
    return furthest


@subroutine
def _find_cut(points: np.ndarray, sample: range, direction: np.ndarray, sums: np.ndarray) -> float:
    """Set `direction`, and return how far along it the cut lies."""
    far = _furthest(points, sample, sample.start)
    near, beyond, count = _furthest(points, sample, far), 1, 2
    for c in range(len(direction)):
        sums[0, c], sums[1, c] = points[near, c], points[far, c]
    for done in range(ROUNDS + 1):
        cut, shares = 0.0, (1 / max(count - beyond, 1), 1 / max(beyond, 1))
        for c in range(len(direction)):
            low, high = sums[0, c] * shares[0], sums[1, c] * shares[1]
            direction[c], cut = high - low, cut + (high - low) * (high + low) / 2
            sums[0, c] = sums[1, c] = 0.0
        beyond = count = 0
        if done < ROUNDS:
            for q in sample:
                side = 1 if _along(points, q, direction) > cut else 0
                beyond, count = beyond + side, count + 1
                for c in range(len(direction)):
                    sums[side, c] += points[q, c]
    return cut


@kernel
def _sort(points: np.ndarray, order: np.ndarray, stack: np.ndarray, work: np.ndarray) -> None:
    """A row of `stack` is a stretch's start, its stop, and the cuts that led to it."""
    direction, top = work[0], 1
    stack[0, 1] = len(points)
    while top:
        top -= 1
        start, stop, depth = stack[top, 0], stack[top, 1], stack[top, 2]
        if stop - start <= SHORTEST or depth + 2 >= len(stack):
            continue
        cut = _find_cut(points, range(start, stop, (stop - start) // SAMPLE + 1), direction, work[1:])
        low, high = start, stop - 1
        while low <= high:
            if _along(points, low, direction) <= cut:
                low += 1
                continue
            while low < high and _along(points, high, direction) > cut:
                high -= 1
            order[low], order[high] = order[high], order[low]
            for c in range(len(direction)):
                points[low, c], points[high, c] = points[high, c], points[low, c]
            low, high = low + (low < high), high - 1
        middle = low if start < low < stop else (start + stop) // 2
        stack[top, 0], stack[top, 1], stack[top, 2] = start, middle, depth + 1
        stack[top + 1, 0], stack[top + 1, 1], stack[top + 1, 2] = middle, stop, depth + 1
        top += 2
