"""Read a Zarr array of a common layout chunk by chunk, in the calling thread.

It exists for two things that the zarr package does not do well enough. Our own raw chunks go straight
into the caller's array, which is 3 to 4 times as fast on every scan, and a missing one is damage rather
than zeros. And an upload's chunk is unpacked into a buffer of its declared size, where zarr would let
it grow to any. Users' own compressed arrays gain only about a fifth, but they need no code that uploads
do not, and spare a job the memory of importing zarr. So no layout is added here for speed alone: zarr
reads all that `chunk_format` does not know.
"""

from __future__ import annotations

import math
import os

import numpy as np

from pins_stream.base.errors import StorageError
from pins_stream.storage.codec.chunk_format import CHECKSUM_BYTES, ChunkFormat, checksum, decompress, verified
from pins_stream.storage.locations import is_url, join, read_bytes
from pins_stream.storage.metadata import ArrayHeader
from pins_stream.storage.stored import Region, StoredArray, corner, relative, split, window

_ABSENT = 2**64 - 1  # a shard index's offset for a chunk that is not stored
_INDEX_ENTRY_BYTES = 16
_PACKING_SLACK_BYTES = 4096  # no compressor's output is longer than twice its input plus this


def _grid_index(part: Region, sizes: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(at // size for at, size in zip(corner(part), sizes, strict=True))


class DirectArray(StoredArray):
    """Decodes a chunk straight into the output where it fits whole, and otherwise through one spare."""

    def __init__(
        self, location: str, header: ArrayHeader, form: ChunkFormat, name: str | None = None
    ) -> None:
        super().__init__(location, header)
        self._form = form
        self._name = name or location

    def _read(self, region: Region, out: np.ndarray) -> None:
        form = self._form
        file_shape = form.sharding.shape if form.sharding else self.chunks
        spare = None
        for piece in split(region, file_shape):
            key = form.key(_grid_index(piece, file_shape))
            path = join(self.location, key)
            try:
                index = self._shard_index(path)
                for part in split(piece, self.chunks):
                    place = _grid_index(part, self.chunks)
                    target = window(out, region, part)
                    chunk = target.transpose(form.axes)
                    fits = (
                        target.shape == self.chunks and chunk.flags.c_contiguous and out.dtype == form.dtype
                    )
                    if not fits:
                        if spare is None:
                            spare = np.empty([self.chunks[axis] for axis in form.axes], form.dtype)
                        chunk = spare
                    if not self._read_chunk(path, index, place, chunk.reshape(-1).view(np.uint8)):
                        target[...] = self._fill_value(key)
                    elif not fits:
                        origin = [at * size for at, size in zip(place, self.chunks, strict=True)]
                        target[...] = chunk.transpose(np.argsort(form.axes))[relative(part, origin)]
            except FileNotFoundError:
                window(out, region, piece)[...] = self._fill_value(key)
            except StorageError:
                raise
            except OSError as error:
                raise StorageError(f"cannot read chunk {key} of {self._name}: {error}") from error
            except ValueError as error:
                raise StorageError(f"chunk {key} of {self._name} is corrupt: {error}") from error

    def _fill_value(self, key: str) -> np.generic:
        """A user's array may leave out chunks, but not if the whole store has gone."""
        if self._form.fill_value is None or not os.path.isdir(self.location):
            raise StorageError(f"chunk {key} of {self._name} is missing") from None
        return self._form.fill_value

    def _shard_index(self, path: str) -> np.ndarray | None:
        """The offset and length of each chunk in a shard, (..., 2)."""
        if not (sharding := self._form.sharding):
            return None
        counts = [size // chunk for size, chunk in zip(sharding.shape, self.chunks, strict=True)]
        length = _INDEX_ENTRY_BYTES * math.prod(counts) + CHECKSUM_BYTES * sharding.index_checked
        size = os.path.getsize(path)
        if length > size:
            raise ValueError("it is too short for its index")
        start = 0 if sharding.index_at_start else size - length
        content = np.frombuffer(read_bytes(path, start, start + length), np.uint8)
        return (verified(content) if sharding.index_checked else content).view("<u8").reshape(*counts, 2)

    def _read_chunk(
        self, path: str, index: np.ndarray | None, place: tuple[int, ...], raw: np.ndarray
    ) -> bool:
        """Fill the bytes `raw`, unless the shard's index says that the chunk is absent."""
        form, most = self._form, 2 * raw.size + _PACKING_SLACK_BYTES
        if index is not None:
            start, length = index[
                tuple(at % count for at, count in zip(place, index.shape, strict=False))
            ].tolist()
            if start == _ABSENT:
                return False
            if length > most or start + length > os.path.getsize(path):
                raise ValueError("its index points outside it")
            content = read_bytes(path, start, start + length)
        elif is_url(path):
            content = read_bytes(path)
        elif form.compressor:
            content = read_bytes(path, 0, min(os.path.getsize(path), most))
        else:  # the layout that we write, read with no copy at all
            with open(path, "rb") as file:
                count, tail = file.readinto(raw.data), file.read(CHECKSUM_BYTES + 1)
            if count != raw.size or tail != (checksum(raw) if form.checked else b""):
                raise ValueError("its length or its checksum does not match")
            return True
        packed = np.frombuffer(content, np.uint8)
        packed = verified(packed) if form.checked else packed
        if form.compressor:
            decompress(form.compressor, packed, raw)
        elif packed.size == raw.size:
            raw[:] = packed
        else:
            raise ValueError("its length does not match")
        return True
