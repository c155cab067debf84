"""Arrays that are made from others as each block is read: chosen columns, and sparse rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pins_stream.storage.metadata import ArrayHeader, row_chunks
from pins_stream.storage.stored import Region, StoredArray


class ChosenColumns(StoredArray):
    """Some columns of stored points, in any order."""

    def __init__(self, points: StoredArray, order: Sequence[int]) -> None:
        header = ArrayHeader((len(points), len(order)), points.dtype.name, (points.chunks[0], len(order)))
        super().__init__(points.location, header)
        self.chunk_bytes = points.chunk_bytes
        self._points, self._order = points, np.array(order)

    def _read(self, region: Region, out: np.ndarray) -> None:
        rows, columns = region
        height = self.chunks[0]
        for first in range(rows.start // height * height, rows.stop, height):
            first, last = max(first, rows.start), min(first + height, rows.stop)
            out[first - rows.start : last - rows.start] = self._points[first:last][:, self._order[columns]]


class SparseRows(StoredArray):
    """Points in CSR form, of which only the block that is read is ever dense.

    `parts` are the data, indices and offsets, in memory or stored. No pair occurs twice in them.
    """

    def __init__(self, location: str, shape: tuple[int, ...], parts: Sequence[Any]) -> None:
        self._data, self._indices, self._offsets = parts
        dtype = self._data.dtype
        super().__init__(location, ArrayHeader(shape, dtype.name, row_chunks(shape, dtype.itemsize)))

    def _read(self, region: Region, out: np.ndarray) -> None:
        rows, columns = region
        out[...] = 0
        every_offset = self._offsets[rows.start : rows.stop + 1]
        for first in range(0, len(out), self.chunks[0]):  # so that the indices stay small beside `out`
            offsets = every_offset[first : first + self.chunks[0] + 1]
            entries = slice(int(offsets[0]), int(offsets[-1]))
            down = np.repeat(np.arange(first, first + len(offsets) - 1), np.diff(offsets))
            across, values = self._indices[entries] - columns.start, self._data[entries]
            if out.shape[1] < self.shape[1]:
                inside = (across >= 0) & (across < out.shape[1])
                down, across, values = down[inside], across[inside], values[inside]
            out[down, across] = values


def chosen_columns(points: Any, order: Sequence[int]) -> Any:
    """(n, k) those columns of (n, d) points, which stay where they are if they are stored."""
    return ChosenColumns(points, order) if isinstance(points, StoredArray) else points[:, list(order)]
