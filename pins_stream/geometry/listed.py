"""A sparse matrix whose stored entries, zeros included, are the only allowed pairs."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pins_stream.base.errors import InputError
from pins_stream.base.jit import kernel
from pins_stream.geometry.interface import Costs, sampled_spread
from pins_stream.geometry.rowwise import RowwiseGeometry
from pins_stream.geometry.shortlist import ENTRY, ROW, begin, capacity, emit, offer
from pins_stream.geometry.support import Query, Support
from pins_stream.memory.projection import LARGEST_COST


class ListedCosts(Costs):
    def __init__(self, matrix: Any) -> None:
        self.matrix, self.shape = matrix, matrix.shape

    @classmethod
    def checked(cls, given: Any) -> ListedCosts:
        matrix = sparse.csr_array(given, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        if len(bad := np.flatnonzero(~(matrix.data > -LARGEST_COST))):
            at = (int(np.searchsorted(matrix.indptr, bad[0], "right") - 1), int(matrix.indices[bad[0]]))
            found = "NaN" if np.isnan(matrix.data[bad[0]]) else matrix.data[bad[0]]
            raise InputError(f"the cost matrix has {found} at {at}: a cost is a number or +inf")
        return cls(matrix)

    def transposed(self) -> ListedCosts:
        return ListedCosts(self.matrix.T.tocsr())

    def select(self, rows: np.ndarray, cols: np.ndarray) -> ListedGeometry:
        whole = (len(rows), len(cols)) == self.shape
        return ListedGeometry(self.matrix if whole else self.matrix[rows][:, cols], rows, cols)


class ListedGeometry(RowwiseGeometry):
    may_forbid = True

    def __init__(self, matrix: Any, rows: np.ndarray, cols: np.ndarray) -> None:
        self.rows, self.cols = rows, cols
        self.matrix, self.by_row = matrix, _lists(matrix)

    @cached_property
    def by_col(self) -> Lists:
        return _lists(self.matrix.T.tocsr())

    def scan_rows(self, g: np.ndarray, query: Query) -> Support:
        return _scan_lists(self.by_row, np.arange(len(self.rows)), g, query)

    def scan_columns(self, f: np.ndarray, query: Query, cols: np.ndarray) -> Support:
        return _scan_lists(self.by_col, cols, f, query)

    def pair_costs(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        out = np.full(len(rows), np.inf)
        _look_up(self.by_row, rows.astype(np.int64), cols.astype(np.int64), out)
        return out

    def spread(self) -> float:
        return sampled_spread(self.by_row[2])


Lists = tuple[np.ndarray, np.ndarray, np.ndarray]  # compressed sparse rows with ascending columns


def _lists(matrix: Any) -> Lists:
    matrix.sort_indices()
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data


def _scan_lists(lists: Lists, rows: np.ndarray, g: np.ndarray, query: Query) -> Support:
    query = query._replace(cap=min(query.cap, len(g)))
    out = Support.empty(len(rows), len(rows) * query.cap)
    _scan(lists, rows, g, query, (np.zeros(1, ROW), np.zeros(capacity(query.cap), ENTRY)), out)
    return out.trimmed()


@kernel
def _scan(
    lists: Lists,
    rows: np.ndarray,
    g: np.ndarray,
    query: Query,
    work: tuple[np.ndarray, np.ndarray],
    out: Support,
) -> None:
    starts, cols, costs = lists
    row, entries = work[0][0], work[1]
    for place, i in enumerate(rows):
        begin(row)
        for k in range(starts[i], starts[i + 1]):
            offer(row, entries, i, np.int64(cols[k]), costs[k], g, query)
        emit(row, entries, g, query, out, place)


@kernel
def _look_up(lists: Lists, rows: np.ndarray, cols: np.ndarray, out: np.ndarray) -> None:
    starts, listed, costs = lists
    for k in range(len(rows)):
        low, high = starts[rows[k]], starts[rows[k] + 1]
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if listed[middle] <= cols[k] else (low, middle)
        if low < high and listed[low] == cols[k]:
            out[k] = costs[low]
