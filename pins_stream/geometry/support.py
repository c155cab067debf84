"""A scan's question and its answer: a few entries per row, in compressed sparse rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel

# A column with fewer entries than this gets so many of its best rows.
COLUMN_ENTRIES = 3


class Query(NamedTuple):
    """Which entries a row keeps, by their reduced cost `r_j = C_ij - g_j`.

    It keeps those within `width` of its least, and its `fewest` least however far they lie, which keeps
    a support connected where points are sparse. If these number more than `cap`, it keeps the `cap`
    least of `r_j + noise * log(U_ij)` for fixed uniform draws `U`. That is priority sampling from
    the weights `exp(-r_j / noise)`, and it spreads tied rows over different columns.
    """

    width: float
    cap: int
    noise: float
    fewest: int = 1  # at most `shortlist.NEAREST`


class Support(NamedTuple):
    """Entries of the cost matrix. Row i owns positions `starts[i]` to `starts[i + 1]`, its least first.

    An entry was sure to be kept if `C_ij - g_j <= cutoffs[i]` or `C_ij - f_i <= column_cutoffs[j]`.
    Rows and columns share their draws, so its chance falls with the smaller of the two excesses.
    """

    starts: np.ndarray  # (m + 1,) uint32
    cols: np.ndarray  # (entries,) uint32
    costs: np.ndarray  # (entries,)
    minima: np.ndarray  # (m,) exact; +inf for a row with no allowed pair
    cutoffs: np.ndarray  # (m,)
    column_cutoffs: np.ndarray = np.empty(0)  # (n,), or empty if no column chose entries

    @classmethod
    def empty(cls, rows: int, entries: int) -> Support:
        lists = np.zeros(rows + 1, np.uint32), np.empty(entries, np.uint32), np.empty(entries)
        return cls(*lists, np.empty(rows), np.empty(rows))

    def trimmed(self) -> Support:
        """Hand back the room that was not filled."""
        for array in (self.cols, self.costs):
            array.resize(int(self.starts[-1]), refcheck=False)
        return self

    def transform(self, g: np.ndarray) -> np.ndarray:
        """(m,) `min_j (C_ij - g_j)` over these entries alone."""
        out = np.empty(len(self.minima))
        _row_minima(self.starts, self.cols, self.costs, g, out)
        return out

    def entry_rows(self) -> np.ndarray:
        """(entries,) the row of each entry."""
        return np.repeat(np.arange(len(self.minima), dtype=np.uint32), np.diff(self.starts))


def stack(pieces: list[Support]) -> Support:
    """Join consecutive row blocks, emptying the list as they are copied."""
    whole = Support.empty(sum(len(p.minima) for p in pieces), sum(len(p.cols) for p in pieces))
    row = entry = 0
    while pieces:
        piece = pieces.pop(0)
        rows, entries = slice(row, row + len(piece.minima)), slice(entry, entry + len(piece.cols))
        whole.starts[1:][rows] = piece.starts[1:] + entry
        whole.minima[rows], whole.cutoffs[rows] = piece.minima, piece.cutoffs
        whole.cols[entries], whole.costs[entries] = piece.cols, piece.costs
        row, entry = rows.stop, entries.stop
    return whole


def with_entries(support: Support, rows: np.ndarray, cols: np.ndarray, costs: np.ndarray, n: int) -> Support:
    """The union of a support and further entries."""
    order = np.argsort(rows, kind="stable")
    starts = np.zeros(len(support.starts), np.uint32)
    starts[1:] = np.cumsum(np.bincount(rows, minlength=len(support.minima)))
    return union(
        support, support._replace(starts=starts, cols=cols[order].astype(np.uint32), costs=costs[order]), n
    )


def union(support: Support, more: Support, n: int) -> Support:
    """The entries of both, with the minima and cutoffs of the first."""
    out = Support.empty(len(support.minima), len(support.cols) + len(more.cols))
    _merge_rows(support, more, out, np.full(n, -1, np.int64))
    return Support(*out.trimmed()[:3], *support[3:])


def needy_columns(support: Support, n: int) -> np.ndarray:
    counts = np.zeros(n, np.int64)
    _count(support.cols, counts)
    return np.flatnonzero(counts < COLUMN_ENTRIES)


@kernel
def _count(cols: np.ndarray, counts: np.ndarray) -> None:
    for j in cols:
        counts[j] += 1


@kernel
def _merge_rows(first: Support, second: Support, out: Support, place: np.ndarray) -> None:
    """`place[j]` is where column j was last written, so it is in this row if at or after its start."""
    size = 0
    for i in range(len(first.minima)):
        start = size
        for k in range(first.starts[i], first.starts[i + 1]):
            out.cols[size], out.costs[size] = first.cols[k], first.costs[k]
            place[first.cols[k]] = size
            size += 1
        for k in range(second.starts[i], second.starts[i + 1]):
            j = second.cols[k]
            if place[j] < start:
                out.cols[size], out.costs[size] = j, second.costs[k]
                place[j] = size
                size += 1
        out.starts[i + 1] = size


@kernel
def _row_minima(
    starts: np.ndarray, cols: np.ndarray, costs: np.ndarray, g: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(out)):
        least = np.inf
        for k in range(starts[i], starts[i + 1]):
            least = min(least, costs[k] - g[cols[k]])
        out[i] = least
