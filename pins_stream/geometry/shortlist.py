"""The running selection of one row's entries, which every kind of scan shares.

A scan offers a row's entries in any order. They gather in a small buffer, which is thinned whenever
it fills, so a row never holds more than `capacity(cap)` entries however many are near its minimum.
"""

from typing import Any

import numpy as np

from pins_stream.base.jit import subroutine
from pins_stream.geometry.support import Query, Support

ENTRY = np.dtype([("key", "f8"), ("cost", "f8"), ("col", "u4")], align=True)
NEAREST = 6
# `nearest` holds the least reduced costs in order; `cost` and `col` belong to the first.
ROW = np.dtype([("nearest", "f8", NEAREST), ("cutoff", "f8"), ("cost", "f8"), ("col", "u4"), ("count", "i4")])

# Columns share a table offset in runs of this many, so that a tile reads its draws as one vector.
RUN = 256
# Enough distinct draws to sample a handful of entries from rows of 100,000 ties.
_DRAWS = 1 << 15
_PERMUTATION = np.random.RandomState(0).permutation(_DRAWS + RUN)
LOG_UNIFORM = np.log((_PERMUTATION + 0.5) / (_DRAWS + RUN)).astype(np.float32)


_LUCKIEST = -float(LOG_UNIFORM.min())
_GUESSES = 8


def capacity(cap: int) -> int:
    return cap + cap // 2 + 4


@subroutine
def draws_at(row: int, col: int) -> int:
    """Where the pair's draw lies in `LOG_UNIFORM`."""
    mixed = (row * 0x9E3779B1 + (col // RUN) * 0x85EBCA77) & 0xFFFFFFFF
    mixed = ((mixed ^ (mixed >> 15)) * 0x2C1B3C6D) & 0xFFFFFFFF
    return (mixed >> 17) + col % RUN


@subroutine
def partition(entries: np.ndarray, low: int, high: int, k: int) -> None:
    """Quickselect: put the entry of rank k within `entries[low:high]` at k, and smaller keys before it."""
    high -= 1
    while low < high:
        first, middle, last = entries[low].key, entries[k].key, entries[high].key
        pivot = max(min(first, middle), min(max(first, middle), last))
        i, j = low, high
        while i <= j:
            while entries[i].key < pivot:
                i += 1
            while entries[j].key > pivot:
                j -= 1
            if i <= j:
                p, q = entries[i], entries[j]
                p.key, p.cost, p.col, q.key, q.cost, q.col = q.key, q.cost, q.col, p.key, p.cost, p.col
                i += 1
                j -= 1
        if j < k:
            low = i
        if k < i:
            high = j


@subroutine
def begin(row: Any) -> None:
    for k in range(NEAREST):
        row.nearest[k] = np.inf
    row.cutoff, row.count = np.inf, 0


@subroutine
def reach(row: Any, query: Query) -> float:
    """No entry with a reduced cost above this will be kept."""
    by_width = max(row.nearest[0] + query.width, row.nearest[query.fewest - 1])
    return min(by_width, max(row.cutoff + query.noise * _LUCKIEST, row.nearest[0]))


@subroutine
def _threshold(entries: np.ndarray, count: int, fewest: int, most: int) -> float:
    """A key that between `fewest` and `most` of the first `count` lie below, or NaN if none is soon found.

    Counting has no branches to mispredict, so a few guesses take far less time than a quickselect.
    """
    low, high, below_low, below_high = np.inf, -np.inf, 0, count
    for k in range(count):
        low, high = min(low, entries[k].key), max(high, entries[k].key)
    for _ in range(_GUESSES):
        share = (0.5 * (fewest + most) - below_low) / (below_high - below_low)
        guess, below = low + (high - low) * min(max(share, 0.2), 0.8), 0
        for k in range(count):
            below += entries[k].key < guess
        if fewest <= below <= most:
            return guess
        if below < fewest:
            low, below_low = guess, below
        else:
            high, below_high = guess, below
    return np.nan


@subroutine
def _thin(row: Any, entries: np.ndarray, g: np.ndarray, query: Query, spare: int) -> None:
    """Drop what has fallen outside the width, then all but the `cap` least keys and up to `spare` more."""
    limit, kept = reach(row, query), row.count
    if limit < row.cutoff + query.noise * _LUCKIEST:  # or the cutoff has done as much
        kept = 0
        for k in range(row.count):
            source, target = entries[k], entries[np.uint32(kept)]
            key, cost, col = source.key, source.cost, source.col
            target.key, target.cost, target.col = key, cost, col
            kept += cost - g[col] <= limit
    if kept > query.cap + spare:
        count, cutoff = kept, _threshold(entries, kept, query.cap, query.cap + spare)
        if cutoff == cutoff:
            kept = 0
            for k in range(count):
                source, target = entries[k], entries[np.uint32(kept)]
                key, cost, col = source.key, source.cost, source.col
                target.key, target.cost, target.col = key, cost, col
                kept += key < cutoff
        else:  # keys tie
            partition(entries, 0, count, query.cap)
            kept, cutoff = query.cap, entries[query.cap].key
        row.cutoff = cutoff
    row.count = kept


@subroutine
def offer(row: Any, entries: np.ndarray, i: int, j: int, cost: float, g: np.ndarray, query: Query) -> None:
    """Consider the pair (i, j). The row's least is exact over all that were offered."""
    offer_drawn(row, entries, j, cost, np.float64(LOG_UNIFORM[draws_at(i, j)]), g, query)


@subroutine
def offer_drawn(
    row: Any, entries: np.ndarray, j: int, cost: float, draw: float, g: np.ndarray, query: Query
) -> None:
    reduced = cost - g[j]
    if reduced < row.nearest[NEAREST - 1]:
        if reduced < row.nearest[0]:
            row.cost, row.col = cost, j
        passed = reduced
        for k in range(NEAREST):
            held = row.nearest[k]
            row.nearest[k], passed = (passed if passed < held else held), (held if passed < held else passed)
    key = reduced + query.noise * draw
    if key < row.cutoff and reduced <= reach(row, query):
        entry = entries[row.count]
        entry.key, entry.cost, entry.col = key, cost, j
        row.count += 1
        if row.count == len(entries):
            _thin(row, entries, g, query, query.cap // 8)


@subroutine
def _make_room_for_least(row: Any, entries: np.ndarray) -> None:
    """Unless the sample has it, drop the largest key. Dropping by place would starve the last columns."""
    largest, has_least = 0, False
    for k in range(row.count):
        largest = k if entries[k].key > entries[largest].key else largest
        has_least |= entries[k].col == row.col
    if not has_least:
        row.cutoff, entries[largest].col = entries[largest].key, row.col


@subroutine
def emit(row: Any, entries: np.ndarray, g: np.ndarray, query: Query, out: Support, i: int) -> None:
    """Write at most `cap` entries as row i of `out`. The least is always among them."""
    _thin(row, entries, g, query, 0)
    if row.count == query.cap:
        _make_room_for_least(row, entries)
    size = np.int64(out.starts[i])
    if row.nearest[0] < np.inf:
        out.cols[size], out.costs[size] = row.col, row.cost
        size += 1
    for k in range(row.count):
        if entries[k].col != row.col:
            out.cols[size], out.costs[size] = entries[k].col, entries[k].cost
            size += 1
    out.starts[i + 1] = size
    out.minima[i], out.cutoffs[i] = row.nearest[0], min(row.cutoff, reach(row, query))
