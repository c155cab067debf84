"""Write Zarr format 3 with every chunk present, raw and checksummed. Any Zarr library reads it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pins_stream.storage.codec.chunk_format import ChunkFormat, checksum
from pins_stream.storage.codec.direct_zarr import DirectArray
from pins_stream.storage.locations import join, write_bytes, writing
from pins_stream.storage.metadata import CHECKED_CODECS, ArrayHeader, read_mark, row_chunks, write_node
from pins_stream.storage.stored import corner, extent, split, whole

_KEY_ENCODING = {"name": "default", "configuration": {"separator": "/"}}


def _format(dtype: Any, ndim: int) -> ChunkFormat:
    return ChunkFormat(np.dtype(dtype).newbyteorder("<"), tuple(range(ndim)))


def has_checked_layout(node: dict[str, Any], name: str) -> bool:
    """Whether we wrote this array. A copy by another tool may keep our mark but not the layout."""
    layout = (node.get("codecs"), node.get("chunk_key_encoding"))
    return bool(read_mark(node, name)) and layout == (CHECKED_CODECS, _KEY_ENCODING)


def write_tile(location: str, chunks: tuple[int, ...], origin: Sequence[int], tile: np.ndarray) -> None:
    """Write the chunks under a tile that starts on a chunk's corner. Zarr pads those at the edge."""
    form = _format(tile.dtype, tile.ndim)
    for part in split(whole(tile.shape), chunks):
        if extent(part) == chunks:
            chunk = np.ascontiguousarray(tile[part], form.dtype)
        else:
            chunk = np.zeros(chunks, form.dtype)
            chunk[whole(extent(part))] = tile[part]
        key = form.key(
            tuple((a + b) // size for a, b, size in zip(origin, corner(part), chunks, strict=True))
        )
        raw = chunk.reshape(-1).view(np.uint8)
        with writing(location):
            write_bytes(join(location, key), raw, checksum(raw))


def finish_array(location: str, header: ArrayHeader) -> DirectArray:
    """Write the metadata of an array whose chunks are all there."""
    fields = {
        "node_type": "array",
        "shape": header.shape,
        "data_type": header.dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": header.chunks}},
        "chunk_key_encoding": _KEY_ENCODING,
        "fill_value": False if header.dtype == "bool" else 0,
        "codecs": CHECKED_CODECS,
    }
    with writing(location):
        write_node(location, "array", fields)
    return DirectArray(location, header, _format(header.dtype, len(header.shape)))


class RowWriter:
    """Writes an array whose length is not known until its last block of rows has come."""

    def __init__(self, location: str, row_shape: tuple[int, ...], dtype: Any) -> None:
        self._location = location
        self._dtype = np.dtype(dtype)
        self._chunks = row_chunks((2**62, *row_shape), self._dtype.itemsize)
        self._band = np.empty((self._chunks[0], *row_shape), self._dtype)
        self.rows = 0

    def append(self, block: np.ndarray) -> None:
        height = len(self._band)
        first = self.rows
        for (span,) in split((slice(first, first + len(block)),), (height,)):
            at = span.start % height
            self._band[at : at + span.stop - span.start] = block[span.start - first : span.stop - first]
            self.rows = span.stop
            if self.rows % height == 0:
                self._flush(height)

    def _flush(self, count: int) -> None:
        origin = (self.rows - count, *[0] * (self._band.ndim - 1))
        write_tile(self._location, self._chunks, origin, self._band[:count])

    def finish(self) -> DirectArray:
        shape = (self.rows, *self._band.shape[1:])
        left = self.rows % len(self._band)
        if math.prod(shape) < math.prod(self._chunks):  # spare a small array the padding
            self._chunks = row_chunks(shape, self._dtype.itemsize)
        self._flush(left)
        return finish_array(self._location, ArrayHeader(shape, self._dtype.name, self._chunks))
