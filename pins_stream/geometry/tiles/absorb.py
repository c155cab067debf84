"""Fold tiles of costs into a row block's shortlists and its best entry in each column."""

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel
from pins_stream.geometry.shortlist import (
    ENTRY,
    LOG_UNIFORM,
    ROW,
    RUN,
    capacity,
    draws_at,
    emit,
    offer,
    reach,
)
from pins_stream.geometry.support import Query, Support
from pins_stream.parallel.blocks import as_doubles


class ColumnBest(NamedTuple):
    """For each group of rows and each column, the row of least key seen so far. All are (groups, n).

    Row i is in group `i % groups`. One winner from each is nearly as good a sample as the best few
    overall, and is far cheaper to keep.
    """

    keys: np.ndarray
    rows: np.ndarray
    costs: np.ndarray

    @classmethod
    def empty(cls, groups: int, n: int) -> "ColumnBest":
        return cls(np.full((groups, n), np.inf), np.zeros((groups, n), np.uint32), np.empty((groups, n)))

    def cutoffs(self, noise: float) -> np.ndarray:
        """(n,) the key below which a column expects one entry from each group."""
        worst = self.keys.max(axis=0)
        with np.errstate(invalid="ignore"):
            mean = np.exp((self.keys - worst) / noise).sum(axis=0) / max(len(self.keys) - 1, 1)
        return np.where(worst < np.inf, worst + noise * np.log(mean), np.inf)

    def improve(self, other: "ColumnBest") -> None:
        better = other.keys < self.keys
        for mine, theirs in zip(self, other, strict=True):
            np.copyto(mine, theirs, where=better)


class Shortlists:
    """The state of one row block's scan. Row blocks that share `columns` must come in order."""

    def __init__(self, first: int, f: np.ndarray, g: np.ndarray, query: Query, columns: ColumnBest) -> None:
        self.first, self.query = first, query
        self.f, self.g = as_doubles(f), as_doubles(g)
        self.rows = np.zeros(len(f), ROW)
        self.rows["nearest"] = self.rows["cutoff"] = np.inf
        self.entries = np.zeros((len(f), capacity(query.cap)), ENTRY)
        self.columns = columns
        self.flags = np.zeros(RUN, np.uint8)

    def absorb(self, tile: np.ndarray, start: int) -> None:
        lists, flags = (self.rows, self.entries), (self.flags, self.flags.view(np.uint64))
        _absorb(tile, self.first, start, self.f, self.g, self.query, lists, self.columns, flags)

    def support(self) -> Support:
        out = Support.empty(len(self.rows), len(self.rows) * self.query.cap)
        _emit_rows(self.rows, self.entries, self.g, self.query, out)
        return out.trimmed()


@kernel
def _absorb(
    tile: np.ndarray,
    first: int,
    start: int,
    f: np.ndarray,
    g: np.ndarray,
    query: Query,
    lists: tuple[np.ndarray, np.ndarray],
    columns: ColumnBest,
    scratch: tuple[np.ndarray, np.ndarray],
) -> None:
    """A branch-free vector pass flags the few entries that may matter; only those are offered."""
    flags, words = scratch
    height, width = tile.shape
    for i in range(height):
        row, entries, f_i, low = lists[0][i], lists[1][i], f[i], 0
        group = (first + i) % len(columns.keys)
        while low < width:
            size = min(width - low, RUN - (start + low) % RUN)
            values, potentials = tile[i, low:], g[start + low :]
            keys, owners = columns.keys[group, start + low :], columns.rows[group, start + low :]
            draws = LOG_UNIFORM[draws_at(first + i, start + low) :]
            least, cutoff, limit, noise = row.nearest[0], row.cutoff, reach(row, query), query.noise
            for k in range(size):
                reduced = values[k] - potentials[k]
                flags[k] = (reduced < least) | ((reduced + noise * draws[k] < cutoff) & (reduced <= limit))
            for k in range(size):
                key, best = values[k] - f_i + noise * draws[k], keys[k]
                owners[k] = np.uint32(first + i) if key < best else owners[k]
                keys[k] = key if key < best else best
            for word in range((size + 7) // 8):
                if words[word]:
                    for k in range(8 * word, min(8 * word + 8, size)):
                        if flags[k]:
                            offer(row, entries, first + i, start + low + k, values[k], g, query)
            low += size
    for j in range(width):
        for group in range(len(columns.keys)):
            if columns.keys[group, start + j] < np.inf and columns.rows[group, start + j] >= first:
                columns.costs[group, start + j] = tile[columns.rows[group, start + j] - first, j]


@kernel
def _emit_rows(rows: np.ndarray, entries: np.ndarray, g: np.ndarray, query: Query, out: Support) -> None:
    for i in range(len(rows)):
        emit(rows[i], entries[i], g, query, out, i)
