"""Geometries that can scan any of their rows or columns alone, for far less than a full pass."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from pins_stream.base.jit import kernel
from pins_stream.geometry.interface import Geometry
from pins_stream.geometry.support import COLUMN_ENTRIES, Query, Support, needy_columns, with_entries
from pins_stream.memory.projection import column_entries

# A row that gave up entries within so many noise units of its least has left out mass that matters.
CROWDED = 5.0
# Where there are such rows, a column also looks unless its entries hold this share of an average column's
# mass, with none counting for more than the second share.
COVERED, ENTRY_SHARE = 0.5, 1 / 16
# Every column looks if samples that each stand for this share of one hold so much of all the mass.
COARSE, COARSE_MASS = 0.5, 0.02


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
        own, needy = Query(0.0, COLUMN_ENTRIES, query.noise, COLUMN_ENTRIES), needy_columns(support, n)
        if np.any(support.cutoffs < support.minima + min(CROWDED * query.noise, query.width / 2)):
            own = own._replace(width=query.width / 2, cap=column_entries(query.cap))
            is_short = _left_short(support, f, g, query)
            is_short[needy] = True
            needy = np.flatnonzero(is_short)
        if len(needy) == 0:
            return support
        best = self.scan_columns(f, own, needy)
        cutoffs = np.full(n, -np.inf)
        cutoffs[needy] = best.cutoffs
        support = support._replace(column_cutoffs=cutoffs)
        return with_entries(support, best.cols, needy[best.entry_rows()], best.costs, n)


def _left_short(support: Support, f: np.ndarray, g: np.ndarray, query: Query) -> np.ndarray:
    """(n,) the columns whose sums the rows' samples cannot tell."""
    samples, held = np.exp(np.minimum((f - support.cutoffs) / query.noise, 0.0)), np.zeros(len(g))
    if query.cap * samples[samples * len(g) > COARSE].sum() < COARSE_MASS:
        _sum_held(support, f, g, query.noise, held)
    return held < COVERED


@kernel
def _sum_held(support: Support, f: np.ndarray, g: np.ndarray, blur: float, held: np.ndarray) -> None:
    for i in range(len(f)):
        for k in range(support.starts[i], support.starts[i + 1]):
            j = support.cols[k]
            if held[j] < COVERED:
                reduced = min(support.costs[k] - g[j], support.cutoffs[i])
                held[j] += min(len(g) * np.exp((f[i] - reduced) / blur), ENTRY_SHARE)
