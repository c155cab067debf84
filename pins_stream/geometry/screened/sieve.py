"""Pass a row's lower bounds through its shortlist: vector comparisons first, and exact costs for a few."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.base.lanes import LANES, doubled, filled, first_lane, least_lane, load
from pins_stream.base.metrics import Form
from pins_stream.geometry.distances import cost
from pins_stream.geometry.shortlist import ENTRY, LOG_UNIFORM, ROW, capacity, draws_at, emit, offer, reach
from pins_stream.geometry.support import Query, Support

# A bound this close to its cost, as a share of the query's width, may stand in for it until the row is done.
CLOSE = 1 / 400

# Of `first`, `order` and `lows` (blocks, k): offer the k rows from `first` on each block in that order which
# their lower bounds `lows` leave within reach. It tightens `lows`, and returns the pairs that it took.
Visit = Callable[[int, np.ndarray, np.ndarray], int]


class Lists(NamedTuple):
    """The shortlists of k rows, part way through a scan."""

    names: np.ndarray  # (k,) the rows' indices in the problem, which choose their draws
    rows: np.ndarray  # (k,) ROW
    entries: np.ndarray  # (k, capacity) ENTRY
    limits: np.ndarray  # (k,) no greater reduced cost can be kept
    errors: np.ndarray  # (k,) by how much a row's last bound fell short of its cost
    g: np.ndarray  # filled out with -inf to whole vectors
    query: Query

    @classmethod
    def empty(cls, names: np.ndarray, g: np.ndarray, query: Query) -> Lists:
        k = len(names)
        rows, entries = np.zeros(k, ROW), np.empty((k, capacity(query.cap)), ENTRY)
        rows["nearest"] = rows["cutoff"] = np.inf
        return cls(names, rows, entries, np.full(k, np.inf), np.full(k, np.inf), g, query)

    def support(self) -> Support:
        out = Support.empty(len(self.rows), len(self.rows) * self.query.cap)
        _emit_rows(self, out)
        return out.trimmed()


class Exact(NamedTuple):
    """What makes a bound exact. With no points, the bounds are the costs."""

    form: Form
    x: np.ndarray  # of the lists' rows
    y: np.ndarray  # of the columns from `start` on
    start: int
    at_once: bool  # if not, the caller mends the costs of all entries but each row's least


@subroutine
def sift(lists: Lists, i: int, values: np.ndarray, at: int, start: int, width: int, exact: Exact) -> float:
    """Offer row i the columns from `start` on, whose bounds are at the flat index `at` of `values`.

    Returns a lower bound on their least reduced cost. `start` and `width` are whole vectors.
    """
    g, query, lows = lists.g, lists.query, filled(np.inf)
    for k in range(0, width, LANES):
        lows = min(load(values, at + k) - load(g, start + k), lows)
    low, limit = least_lane(lows), lists.limits[i]
    if low > limit:
        return low
    row, name = lists.rows[i], lists.names[i]
    for k in range(0, width, LANES):
        reduced = load(values, at + k) - load(g, start + k)
        bits = reduced <= limit
        if bits == 0:
            continue
        keys = reduced + doubled(load(LOG_UNIFORM, draws_at(name, start + k))) * query.noise
        # Strictly less, which a forbidden pair never is.
        bits &= ~((row.cutoff <= keys) & (row.nearest[0] <= reduced))
        while bits:
            lane, bits = k + first_lane(bits), bits & (bits - 1)
            j, value = start + lane, values.flat[at + lane]
            if len(exact.x) and (
                exact.at_once or value - g[j] < row.nearest[0] or not lists.errors[i] < CLOSE * query.width
            ):
                bound, value = value, cost(exact.form, exact.x, i, exact.y, j - exact.start, exact.x.shape[1])
                lists.errors[i] = value - bound
            offer(row, lists.entries[i], name, j, value, g, query)
        limit = lists.limits[i] = reach(row, query)
    return low


@kernel
def _emit_rows(lists: Lists, out: Support) -> None:
    for i in range(len(lists.rows)):
        emit(lists.rows[i], lists.entries[i], lists.g, lists.query, out, i)
