"""The Zarr arrays that we write: format 3, every chunk present, raw and checksummed.

Any Zarr library reads them. We move their chunks ourselves, because zarr reads a missing chunk as
zeros, copies each chunk several times, and costs every short-lived process its import.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import google_crc32c
import numpy as np

from pins_stream.base.errors import StorageError
from pins_stream.storage.locations import is_url, join, open_file, read_bytes, write_bytes, writing
from pins_stream.storage.metadata import CHECKED_CODECS, ArrayHeader, read_mark, row_chunks, write_node
from pins_stream.storage.stored import Region, StoredArray, corner, extent, relative, split, whole, window

_CHECKSUM_BYTES = 4
_KEY_ENCODING = {"name": "default", "configuration": {"separator": "/"}}


def _chunk_key(origin: Sequence[int], chunks: Sequence[int]) -> str:
    return "/".join(["c", *(str(at // size) for at, size in zip(origin, chunks, strict=True))])


def _checksum(chunk: np.ndarray) -> bytes:
    return google_crc32c.value(chunk.reshape(-1).view(np.uint8)).to_bytes(_CHECKSUM_BYTES, "little")


def has_checked_layout(node: dict[str, Any], name: str) -> bool:
    """Whether we wrote this array. A copy by another tool may keep our mark but not the layout."""
    layout = (node.get("codecs"), node.get("chunk_key_encoding"))
    return bool(read_mark(node, name)) and layout == (CHECKED_CODECS, _KEY_ENCODING)


class CheckedArray(StoredArray):
    """Reads a chunk straight into the output where it fits whole, and otherwise through one spare."""

    def _read(self, region: Region, out: np.ndarray) -> None:
        stored_type, spare = self.dtype.newbyteorder("<"), None
        for part in split(region, self.chunks):
            origin = [at // size * size for at, size in zip(corner(part), self.chunks, strict=True)]
            target = window(out, region, part)
            if target.shape == self.chunks and target.flags.c_contiguous and target.dtype == stored_type:
                self._read_chunk(origin, target)
                continue
            if spare is None:
                spare = np.empty(self.chunks, stored_type)
            self._read_chunk(origin, spare)
            target[...] = spare[relative(part, origin)]

    def _read_chunk(self, origin: Sequence[int], chunk: np.ndarray) -> None:
        key = _chunk_key(origin, self.chunks)
        raw = chunk.reshape(-1).view(np.uint8)
        try:
            if is_url(self.location):
                content = read_bytes(join(self.location, key))
                count, tail = min(len(content), raw.size), content[raw.size :]
                raw[:count] = np.frombuffer(content, np.uint8, count)
            else:
                with open_file(join(self.location, key)) as file:
                    count = file.readinto(raw)  # type: ignore[attr-defined]
                    tail = file.read(_CHECKSUM_BYTES + 1)
        except FileNotFoundError:
            raise StorageError(f"chunk {key} of {self.location} is missing") from None
        except OSError as error:
            raise StorageError(f"cannot read chunk {key} of {self.location}: {error}") from error
        if count != raw.size or tail != _checksum(chunk):
            raise StorageError(f"chunk {key} of {self.location} is corrupt: its checksum does not match")


def write_tile(location: str, chunks: tuple[int, ...], origin: Sequence[int], tile: np.ndarray) -> None:
    """Write the chunks under a tile that starts on a chunk's corner. Zarr pads those at the edge."""
    stored_type = tile.dtype.newbyteorder("<")
    for part in split(whole(tile.shape), chunks):
        if extent(part) == chunks:
            chunk = np.ascontiguousarray(tile[part], stored_type)
        else:
            chunk = np.zeros(chunks, stored_type)
            chunk[whole(extent(part))] = tile[part]
        key = _chunk_key([a + b for a, b in zip(origin, corner(part), strict=True)], chunks)
        with writing(location):
            write_bytes(join(location, key), chunk.reshape(-1).view(np.uint8), _checksum(chunk))


def finish_array(location: str, header: ArrayHeader) -> CheckedArray:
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
    return CheckedArray(location, header)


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

    def finish(self) -> CheckedArray:
        shape = (self.rows, *self._band.shape[1:])
        left = self.rows % len(self._band)
        if math.prod(shape) < math.prod(self._chunks):  # spare a small array the padding
            self._chunks = row_chunks(shape, self._dtype.itemsize)
        self._flush(left)
        return finish_array(self._location, ArrayHeader(shape, self._dtype.name, self._chunks))
