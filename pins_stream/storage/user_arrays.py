"""Users' own .npy files and Zarr arrays, read in place."""

from __future__ import annotations

import io
import itertools
import json
import math
import threading
import weakref
from contextlib import ExitStack
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError, StorageError
from pins_stream.storage.codec.zarr_writer import has_checked_layout
from pins_stream.storage.locations import is_url, local_copy, open_file, read_bytes
from pins_stream.storage.metadata import CHUNK_BYTES, NpyHeader, zarr_header
from pins_stream.storage.retries import RemoteError
from pins_stream.storage.stored import Region, StoredArray, corner, extent, split, window

# Zarr keeps some KiB of bookkeeping for each chunk in flight, however small the chunk is.
_MAX_CHUNKS_PER_CALL = 128
# Skipping fewer bytes than this saves less than the extra call costs.
_LOCAL_SEEK_BYTES = 8192
_REMOTE_SEEK_BYTES = CHUNK_BYTES // 2

_downloading = threading.Lock()


class NpyArray(StoredArray):
    """An .npy file in either order. Only the runs of bytes that a region needs are read."""

    def __init__(self, location: str, header: NpyHeader, name: str | None = None) -> None:
        self._name = name or location
        super().__init__(location, header.as_array(self._name))
        self._header = header
        self._download: str | None = None
        with open_file(location) as file:
            if file.seek(0, io.SEEK_END) < header.offset + self.nbytes:
                raise InputError(f"{self._name} is cut short: it is too small for its shape {self.shape}")
            self._has_ranges = getattr(file, "has_ranges", True)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_download": None}

    def _source(self) -> str:
        """Where to read. From a server without Range, every read would fetch all that lies before it."""
        if self._has_ranges:
            return self.location
        with _downloading:
            if self._download is None:
                kept = ExitStack()
                weakref.finalize(self, kept.close)
                self._download = str(kept.enter_context(local_copy(self.location)))
        return self._download

    def _read(self, region: Region, out: np.ndarray) -> None:
        try:
            with ExitStack() as stack:
                source = self._source()
                file = None if is_url(source) else stack.enter_context(open_file(source))
                if self._header.fortran_order:
                    self._read_region(file, self.shape[::-1], region[::-1], out.T)
                else:
                    self._read_region(file, self.shape, region, out)
        except RemoteError:
            raise
        except (OSError, EOFError) as error:
            raise StorageError(f"cannot read {self._name}: {error}") from error

    def _read_region(self, file: Any, shape: tuple[int, ...], region: Region, out: np.ndarray) -> None:
        """Read from the file as a C-order array of `shape`."""
        stored_type = np.dtype(self._header.descr)
        direct = out.flags.c_contiguous and out.dtype == stored_type
        if direct and extent(region)[1:] == shape[1:]:
            self._read_run(file, region[0].start * math.prod(shape[1:]) if shape else 0, out)
            return
        row_bytes = math.prod(shape[1:]) * out.itemsize
        skipped = row_bytes - out[:1].nbytes
        by_rows = skipped < (_LOCAL_SEEK_BYTES if file else _REMOTE_SEEK_BYTES) and row_bytes <= CHUNK_BYTES
        steps = max(1, CHUNK_BYTES // (row_bytes if by_rows else out[:1].nbytes))
        columns = shape[-1] if by_rows else CHUNK_BYTES // out.itemsize
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        for part in split(region, (steps, *shape[1:-1], columns)[: len(shape)]):
            target = window(out, region, part)
            if by_rows:
                rows = np.empty((len(target), *shape[1:]), stored_type)
                self._read_run(file, part[0].start * strides[0], rows)
                target[...] = rows[:, *part[1:]]
                continue
            tile = target if direct else np.empty(target.shape, stored_type)
            first = sum(at * stride for at, stride in zip(corner(part), strides, strict=True))
            for index in itertools.product(*map(range, tile.shape[:-1])):
                self._read_run(file, first + sum(map(int.__mul__, index, strides)), tile[index])
            if not direct:
                target[...] = tile

    def _read_run(self, file: Any, first: int, run: np.ndarray) -> None:
        """Fill a contiguous array with the values from number `first` on."""
        raw = run.reshape(-1).view(np.uint8).data
        at = self._header.offset + first * run.itemsize
        while len(raw):
            if file:
                file.seek(at)
                count = file.readinto(raw)
            else:
                content = read_bytes(self.location, at, at + min(len(raw), CHUNK_BYTES))
                raw[: (count := len(content))] = content
            if not count:
                raise EOFError("the file is cut short")
            raw, at = raw[count:], at + count


class LibraryArray(StoredArray):
    """Any Zarr array, through zarr. It decodes all that it is asked for at once, so we ask for little."""

    def __init__(self, array: Any, name: str | None = None) -> None:
        name = name or str(array.store_path)
        node = _array_node(array)
        super().__init__(name, zarr_header(node, name))
        self._array = array
        # A user's array may leave out chunks that hold only the fill value. Ours never do.
        self._complete = has_checked_layout(node, name)
        room = min(_MAX_CHUNKS_PER_CALL, CHUNK_BYTES // max(1, self.chunk_bytes))
        steps = []
        for size, chunk in zip(self.shape[::-1], self.chunks[::-1], strict=True):
            count = max(1, min(room, math.ceil(size / chunk)))
            steps.append(count * chunk)
            room //= count
        self._steps = steps[::-1]

    def _read(self, region: Region, out: np.ndarray) -> None:
        from zarr.core.buffer import default_buffer_prototype

        wrap = default_buffer_prototype().nd_buffer.from_numpy_array
        for part in split(region, self._steps):
            if self._complete:
                self._require_chunks(part)
            try:
                self._array.get_basic_selection(part, out=wrap(window(out, region, part)))
            except (RemoteError, MemoryError):
                raise
            except Exception as error:  # each codec and store has its own
                key = next(filter(self._fails, split(part, self.chunks)), part)
                raise StorageError(
                    f"chunk {self._key(key)} of {self.location} is corrupt or unreadable: {error}"
                ) from error

    def _key(self, part: Region) -> str:
        sizes = self._array.shards or self._array.chunks
        index = tuple(at // size for at, size in zip(corner(part), sizes, strict=True))
        return self._array.metadata.encode_chunk_key(index)

    def _fails(self, part: Region) -> bool:
        try:
            self._array[part]
        except Exception:
            return True
        return False

    def _require_chunks(self, region: Region) -> None:
        from zarr.core.sync import sync

        for key in map(self._key, split(region, self.chunks)):
            if not sync((self._array.store_path / key).exists()):
                raise StorageError(f"chunk {key} of {self.location} is missing")


def _array_node(array: Any) -> dict[str, Any]:
    """The metadata document of an open `zarr.Array`, as it would be stored."""
    from zarr.core.buffer import default_buffer_prototype

    documents = array.metadata.to_buffer_dict(default_buffer_prototype())
    return json.loads(documents.get("zarr.json", documents.get(".zarray")).to_bytes())
