"""Geometries whose scans are dear, so that they answer from the entries of an earlier one where they can.

A scan under `g0` proves that every entry it left out of row i has `C_ij - g0_j >= cutoffs[i]`. Under a
new `g`, take a rise that few columns exceed. Those few are scanned, and so are the rows whose cutoff, less
that rise, no longer clears their least entry. For the rest the old entries hold the exact minimum.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel
from pins_stream.geometry.interface import Geometry
from pins_stream.geometry.shortlist import ENTRY, ROW, begin, capacity, emit, offer
from pins_stream.geometry.support import COLUMN_ENTRIES, Query, Support, needy_columns, with_entries

# A row's cutoff must clear its least by so many times the query's noise, or mass that matters is left out.
CLEARANCE = 2.0
# The shares of the columns that are tried as the few.
RISEN_SHARES = np.array([0, 0.002, 0.01, 0.03, 0.1, 0.2])
# The pool answers if that takes less than this share of a scan.
WORTHWHILE = 0.5
_ROUNDING = 1e-15


class Pool(NamedTuple):
    support: Support
    g: np.ndarray  # finite


class Gaps(NamedTuple):
    """What a pool cannot answer for."""

    rows: np.ndarray  # (m,) bool
    cols: np.ndarray  # (n,) bool


class PooledGeometry(Geometry):
    exhaustive = True
    pools = False  # whether memory allows it
    _pool: Pool | None = None

    @abstractmethod
    def scan_all(self, g: np.ndarray, query: Query, f: np.ndarray | None) -> Support:
        """`scan`, from the costs themselves."""

    @abstractmethod
    def scan_part(self, rows: np.ndarray, cols: np.ndarray, g: np.ndarray, query: Query) -> Support:
        """The scan of these ascending rows and columns alone, numbered among themselves, as `g` is."""

    @abstractmethod
    def work(self, gaps: Gaps) -> float:
        """About what share of `scan_all` it takes to scan these rows, and these columns."""

    def scan(self, g: np.ndarray, query: Query, f: np.ndarray | None = None) -> Support:
        finite = np.isfinite(g).all()
        if finite and self._pool and (gaps := self._gaps(self._pool, g, query)):
            return self._from_pool(self._pool.support, gaps, g, query, f)
        self._pool = None  # two would not fit the memory plan
        support = self.scan_all(g, query, f)
        if self.pools and finite and f is not None and query.cap > 1:  # so that it covers every column
            self._pool = Pool(support, g.copy())
        return support

    def _gaps(self, pool: Pool, g: np.ndarray, query: Query) -> Gaps | None:
        """The cheapest choice, unless even that is too dear."""
        rises, least = g - pool.g, pool.support.transform(g)
        rises += _ROUNDING * np.abs(rises)
        with np.errstate(invalid="ignore"):  # a row with no allowed pair gets NaN, and so a scan
            room = pool.support.cutoffs - least - CLEARANCE * query.noise - 4 * _ROUNDING * np.abs(least)
            room -= 4 * _ROUNDING * np.minimum(np.abs(room), 1e300)
        tried = np.quantile(rises, 1 - RISEN_SHARES, method="higher")
        best = min((Gaps(~(room >= rise), rises > rise) for rise in tried), key=self.work)
        return best if self.work(best) < WORTHWHILE else None

    def _from_pool(
        self, old: Support, gaps: Gaps, g: np.ndarray, query: Query, f: np.ndarray | None
    ) -> Support:
        (m, n), query = self.shape, query._replace(cap=min(query.cap, len(g)))
        new = Support.empty(m, 0)
        for rows, cols in ((gaps.rows, np.ones(n, np.bool_)), (~gaps.rows, gaps.cols)):
            rows, cols = np.flatnonzero(rows), np.flatnonzero(cols)
            if len(rows) and len(cols):
                own = query if len(cols) == n else query._replace(cap=query.cap // 4 + 1, fewest=1)
                part = self.scan_part(rows, cols, g[cols], own)
                new = with_entries(new, rows[part.entry_rows()], cols[part.cols], part.costs, n)
        out = Support.empty(m, m * query.cap)
        _choose(old, gaps, new, g, query, (np.zeros(1, ROW), np.zeros(capacity(query.cap), ENTRY)), out)
        support = out.trimmed()
        if f is None or not len(needy := needy_columns(support, n)):
            return support
        keys, places = np.full((n, COLUMN_ENTRIES), -np.inf), np.full((n, COLUMN_ENTRIES), -1)
        keys[needy] = np.inf
        _best_rows(old, support.minima, keys, places)
        places = places[places >= 0]
        rows = np.searchsorted(old.starts, places.astype(np.uint32), "right") - 1
        return with_chosen(support, needy, rows, old.cols[places], old.costs[places], n)


def with_chosen(
    support: Support, needy: np.ndarray, rows: np.ndarray, cols: np.ndarray, costs: np.ndarray, n: int
) -> Support:
    """A support with the entries that `needy` columns chose. They are no sample, and stand for no others."""
    cutoffs = np.full(n, -np.inf)
    cutoffs[needy] = np.inf
    return with_entries(support._replace(column_cutoffs=cutoffs), rows, cols, costs, n)


@kernel
def _choose(
    old: Support,
    gaps: Gaps,
    new: Support,
    g: np.ndarray,
    query: Query,
    work: tuple[np.ndarray, np.ndarray],
    out: Support,
) -> None:
    row, entries = work[0][0], work[1]
    for i in range(len(gaps.rows)):
        begin(row)
        for k in range(old.starts[i], old.starts[i if gaps.rows[i] else i + 1]):
            if not gaps.cols[old.cols[k]]:
                offer(row, entries, i, np.int64(old.cols[k]), old.costs[k], g, query)
        for k in range(new.starts[i], new.starts[i + 1]):
            offer(row, entries, i, np.int64(new.cols[k]), new.costs[k], g, query)
        emit(row, entries, g, query, out, i)


@kernel
def _best_rows(support: Support, f: np.ndarray, keys: np.ndarray, places: np.ndarray) -> None:
    """Each column's places of least `C_ij - f_i`, in order, among those below its `keys`."""
    for i in range(len(f)):
        for k in range(support.starts[i], support.starts[i + 1]):
            j, key, place = support.cols[k], support.costs[k] - f[i], np.int64(k)
            if key < keys[j, COLUMN_ENTRIES - 1]:
                for rank in range(COLUMN_ENTRIES):
                    if key < keys[j, rank]:
                        keys[j, rank], key = key, keys[j, rank]
                        places[j, rank], place = place, places[j, rank]
