"""Geometries that can scan any of their rows or columns alone, for far less than a full pass."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from pins_stream.geometry.interface import Geometry
from pins_stream.geometry.support import Query, Support, with_entries
from pins_stream.memory.projection import column_entries

# A column with fewer entries than this looks for its own best rows, and keeps at most this many.
COLUMN_ENTRIES = 3
# A row that gave up entries within so many noise units of its least has left out mass that matters.
CROWDED = 5.0


class RowwiseGeometry(Geometry):
    exhaustive = False

    @abstractmethod
    def scan_rows(self, g: np.ndarray, query: Query) -> Support:
        """The rows' own entries."""

    @abstractmethod
    def scan_columns(self, f: np.ndarray, query: Query, cols: np.ndarray) -> Support:
        """The scan of the transpose, for these ascending columns only."""

    def scan(self, g: np.ndarray, query: Query, f: np.ndarray | None = None) -> Support:
        support = self.scan_rows(g, query)
        if f is None:
            return support
        n = self.shape[1]
        own = Query(0.0, COLUMN_ENTRIES, query.noise, COLUMN_ENTRIES)
        if np.any(support.cutoffs < support.minima + min(CROWDED * query.noise, query.width / 2)):
            needy, own = np.arange(n), own._replace(width=query.width / 2, cap=column_entries(query.cap))
        else:
            counts = np.zeros(n, np.int64)
            np.add.at(counts, support.cols, 1)
            needy = np.flatnonzero(counts < COLUMN_ENTRIES)
        if len(needy) == 0:
            return support
        best = self.scan_columns(f, own, needy)
        cutoffs = np.full(n, -np.inf)
        cutoffs[needy] = best.cutoffs
        support = support._replace(column_cutoffs=cutoffs)
        return with_entries(support, best.cols, needy[best.entry_rows()], best.costs, n)
