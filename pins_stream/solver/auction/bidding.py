"""The kernels of Bertsekas's auction, in which rows bid down the potential `g` of their best columns.

A row's slack is how far its own column's `C_ij - g_j` lies above the least in the row. Bidding leaves
no slack above `epsilon`. Work is counted in entries read.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel_exact, subroutine
from pins_stream.geometry.listed import Lists
from pins_stream.solver.simplex.pivoting import ROUNDING

NOBODY = -1


class Market(NamedTuple):
    g: np.ndarray  # (n,)
    owners: np.ndarray  # (n,) int32, each column's row
    held: np.ndarray  # (n,) each row's entry, as a position in the lists, unless the row is waiting
    queue: np.ndarray  # (n,) int32, a ring of waiting rows
    ends: np.ndarray  # (2,) the ring's head and its length

    @classmethod
    def opened(cls, n: int) -> Market:
        owners, queue = np.full(n, NOBODY, np.int32), np.arange(n, dtype=np.int32)
        return cls(np.zeros(n), owners, np.zeros(n, np.int64), queue, np.array([0, n]))

    def waiting(self) -> int:
        return int(self.ends[1])


@subroutine
def _push(market: Market, row: int) -> None:
    place, n = market.ends[0] + market.ends[1], len(market.queue)
    market.queue[place if place < n else place - n] = row
    market.ends[1] += 1


@subroutine
def _pop(market: Market) -> int:
    head = market.ends[0]
    market.ends[0] = head + 1 if head + 1 < len(market.queue) else 0
    market.ends[1] -= 1
    return market.queue[head]


@subroutine
def _two_least(lists: Lists, g: np.ndarray, row: int) -> tuple[int, float, float]:
    """The position of the row's least `C_ij - g_j`, that value, and the next."""
    starts, cols, costs = lists
    place, least, second = starts[row], np.inf, np.inf
    for k in range(starts[row], starts[row + 1]):
        reduced = costs[np.uint64(k)] - g[np.uint32(cols[np.uint64(k)])]  # unsigned indices need no check
        second = min(second, max(reduced, least))
        place = k if reduced < least else place
        least = min(least, reduced)
    return place, least, second


@kernel_exact
def bid(lists: Lists, market: Market, epsilon: float, largest: float, most: int) -> int:
    """Let waiting rows bid, by at most `largest` more than `epsilon`, until none waits. Returns the work."""
    starts, cols, _ = lists
    work = 0
    while market.ends[1] and work < most:
        row = _pop(market)
        place, least, second = _two_least(lists, market.g, row)
        col = cols[place]
        market.g[col] -= min(second - least, largest) + epsilon
        if market.owners[col] != NOBODY:
            _push(market, market.owners[col])
        market.owners[col], market.held[row] = row, place
        work += starts[row + 1] - starts[row]
    return work


@kernel_exact
def release(lists: Lists, market: Market, epsilon: float) -> None:
    """From a whole matching, make the rows whose slack is above `epsilon` wait again."""
    _, cols, costs = lists
    for row, place in enumerate(market.held):
        if costs[place] - market.g[cols[place]] > _two_least(lists, market.g, row)[1] + epsilon:
            market.owners[cols[place]] = NOBODY
            _push(market, row)


@kernel_exact
def tighten(lists: Lists, market: Market, queued: np.ndarray, most: int) -> int:
    """Lower `g` until no row of a whole matching has slack, by Bellman and Ford. Returns the work.

    Rows in the queue, which `queued` marks, may have slack. It empties only if the matching is optimal.
    """
    starts, cols, costs = lists
    g, work = market.g, 0
    while market.ends[1] and work < most:
        row = _pop(market)
        queued[row] = False
        f = costs[market.held[row]] - g[cols[market.held[row]]]
        for k in range(starts[row], starts[row + 1]):
            col = cols[k]
            if costs[k] - f < g[col] - ROUNDING * (abs(f) + abs(g[col])):
                g[col], owner = costs[k] - f, market.owners[col]
                if not queued[owner]:
                    queued[owner] = True
                    _push(market, owner)
        work += starts[row + 1] - starts[row]
    return work
