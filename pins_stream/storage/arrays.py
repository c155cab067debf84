"""Open and write arrays that stay on disk. Only a user's remote or unusual Zarr array imports zarr."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.storage.codec.chunk_format import chunk_format
from pins_stream.storage.codec.direct_zarr import DirectArray
from pins_stream.storage.codec.zarr_writer import finish_array, has_checked_layout, write_tile
from pins_stream.storage.locations import Location, is_url, is_vacant, remove_folder, resolve, writing
from pins_stream.storage.metadata import (
    CHUNK_BYTES,
    ArrayHeader,
    NpyHeader,
    attributes_of,
    find_array,
    number_type,
    read_mark,
    read_node,
    row_chunks,
    zarr_header,
)
from pins_stream.storage.packing import unpacked
from pins_stream.storage.retries import RemoteError
from pins_stream.storage.stored import Region, StoredArray, corner, split, whole
from pins_stream.storage.user_arrays import LibraryArray, NpyArray

__all__ = ["StoredArray", "open_array", "wrap_array", "write_array"]

# A source's chunks are read a whole row of them at a time up to this size, and by tile beyond it.
BAND_BYTES = 8 * CHUNK_BYTES


def open_array(path_or_url: Location, name: str | None = None) -> StoredArray:
    """Open a Zarr array or an .npy file in place. `name` stands for it in messages."""
    location = resolve(path_or_url)
    found = find_array(location, name or location)
    if isinstance(found, NpyHeader):
        return NpyArray(location, found, name)
    header = zarr_header(found, name or location)
    ours = has_checked_layout(found, name or location)
    form = chunk_format(found, header, complete=ours)
    if form and (ours or not is_url(location)):  # zarr fetches small remote chunks side by side
        array: StoredArray = DirectArray(location, header, form, name)
    else:
        array = LibraryArray(_open_with_zarr(location, found, name or location), name or location)
    return unpacked(array, attributes_of(found), name or location)


def _open_with_zarr(location: str, node: dict[str, Any], name: str) -> Any:
    """The `zarr.Array` that `node` describes. Its format is fixed, so no other metadata can stand in."""
    import zarr

    from pins_stream.storage.zarr_store import UrlStore

    store = UrlStore(location) if is_url(location) else location
    try:
        return zarr.open_array(store, mode="r", zarr_format=node["zarr_format"])
    except (RemoteError, MemoryError):
        raise
    except Exception as error:  # bad metadata surfaces as almost any type
        raise InputError(f"cannot open {name} as a Zarr array: {error}") from error


def wrap_array(zarr_array: Any) -> StoredArray:
    """Read an open `zarr.Array` through the same interface."""
    from zarr.storage import LocalStore

    if isinstance(zarr_array.store, LocalStore):
        return open_array(zarr_array.store.root / zarr_array.path)
    array, metadata = LibraryArray(zarr_array), zarr_array.metadata
    node = {
        "zarr_format": metadata.zarr_format,
        "attributes": metadata.attributes,
        "fill_value": metadata.fill_value,
    }
    return unpacked(array, attributes_of(node), array.location)


def _copy_plan(source: Any, itemsize: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Our chunks for a copy of `source`, and the tiles to read so that its own are decoded about once."""
    shape = tuple(map(int, source.shape))
    theirs = getattr(source, "chunksize", None) or getattr(source, "chunks", None)
    if not (theirs and all(shape)):
        return (row_chunks(shape, itemsize),) * 2
    tile = [min(int(chunk), size) for chunk, size in zip(theirs, shape, strict=True)]
    for axis in reversed(range(len(shape))):
        factor = max(1, BAND_BYTES // (math.prod(tile) * itemsize))
        tile[axis] = min(shape[axis], tile[axis] * factor)
    chunks = list(row_chunks(tuple(tile), itemsize))
    for axis, most in enumerate(chunks):
        if tile[axis] < shape[axis]:
            fits = (size for size in range(most, most // 2, -1) if tile[axis] % size == 0)
            chunks[axis] = next(fits, most)
            tile[axis] -= tile[axis] % chunks[axis]
    return tuple(chunks), tuple(tile)


def write_array(
    path_or_url: Location,
    array_like: Any,
    dtype: Any = None,
    check: Callable[[np.ndarray, Region], None] | None = None,
) -> StoredArray:
    """Copy anything with a shape, a dtype and slicing into Zarr, block by block.

    `dtype` converts the values, and `check` sees each block with its place. An array that we wrote
    earlier is replaced; anything else at that location is refused. A failed write leaves nothing.
    """
    location = resolve(path_or_url)
    source: Any = array_like if hasattr(array_like, "shape") else np.asarray(array_like)
    if any(map(math.isnan, source.shape)):  # a Dask array after filtering
        source = source.copy().compute_chunk_sizes()
    kept = np.dtype(number_type(np.dtype(dtype or source.dtype).name, "the array"))
    chunks, tile = _copy_plan(source, kept.itemsize)
    header = ArrayHeader(tuple(map(int, source.shape)), kept.name, chunks)
    with writing(location):
        if not is_vacant(location) and read_mark(read_node(location), location).get("content") != "array":
            raise InputError(f"{location} exists and is not an array that pins-stream wrote")
        remove_folder(location)
    try:
        for region in split(whole(header.shape), tile):
            block = np.asarray(source[region], kept)
            if check:
                check(block, region)
            write_tile(location, chunks, corner(region), block)
            del block  # or two would be held during the next read
        return finish_array(location, header)
    except BaseException:
        with suppress(RemoteError):  # the first failure is the one to report
            remove_folder(location)
        raise
