"""Arrays in memory, .npy files and Zarr stores as sources."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.columns import Selection, listed, role, select_columns
from pins_stream.readers.source import Block, Request, Source
from pins_stream.readers.upload_rules import check_zarr_array
from pins_stream.storage.arrays import BAND_BYTES, open_array
from pins_stream.storage.datasets import SPARSE_PARTS, find_array, info_from_mark
from pins_stream.storage.locations import is_url, join
from pins_stream.storage.metadata import CHUNK_BYTES, NpyHeader, is_array, read_mark, read_node


def _row_blocks(array: Any) -> Iterator[np.ndarray]:
    """Bands of rows. Each is whole chunks high if that is small enough, so that none is decoded twice."""
    row_bytes = max(1, math.prod(array.shape[1:])) * 8  # as doubles, which it may become
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None) or (1,)
    height = max(1, chunks[0]) * max(1, CHUNK_BYTES // (row_bytes * max(1, chunks[0])))
    if height * row_bytes > max(BAND_BYTES, math.prod(chunks) * 8):
        height = max(1, 2 * BAND_BYTES // row_bytes)
    for first in range(0, array.shape[0], height):
        yield np.asarray(array[first : first + height])


def array_source(request: Request, array: Any, form: str, weights: Any = None) -> Source:
    """Any sliceable array. `weights` is another, with a value for each of its rows."""
    shape, options = tuple(array.shape), request.options
    if not shape or not all(shape):
        raise InputError(f"{request.name} is {'empty' if shape else 'a single number'}: its shape is {shape}")
    request.require_room_for(shape, array.dtype)
    source = Source(form, shape[1:], array.dtype, map(Block, _row_blocks(array)), array=array)
    if len(shape) == 2 and (options.columns or options.weight_column not in (None, "none")):
        selection = select_columns(request, [""] * shape[1])
        source.blocks = (selection.block(rows[:, selection.used]) for rows in _row_blocks(array))
        source.row_shape, source.kind, source.array = (len(selection.values),), "points", None
        selection.describe(source)
    if weights is not None and not source.weighted:
        if tuple(weights.shape) not in (shape[:1], (shape[0], 1)):
            count = " x ".join(f"{size:,}" for size in weights.shape) or "1"
            raise InputError(f"{request.name} has {count} weights for {shape[0]:,} points")
        source.blocks, source.weighted, source.kind = _with_weights(source.blocks, weights), True, "points"
    return source


def _with_weights(blocks: Any, weights: Any) -> Iterator[Block]:
    first = 0
    for block in blocks:
        yield block._replace(weights=np.asarray(weights[first : first + len(block.values)]).reshape(-1))
        first += len(block.values)


def record_blocks(
    request: Request, file: BinaryIO, record: np.dtype, count: int, selection: Selection
) -> Iterator[Block]:
    """The selected fields of `count` binary records, from where `file` stands. Closes it."""
    names = [selection.names[at] for at in selection.used]
    step = max(1, CHUNK_BYTES // record.itemsize)
    with file:
        for first in range(0, count, step):
            wanted = min(step, count - first) * record.itemsize
            content = file.read(wanted)
            if len(content) < wanted:
                raise InputError(f"{request.name} is cut short: it should hold {count:,} points")
            records = np.frombuffer(content, record)
            yield selection.block(np.stack([records[name] for name in names], axis=1))


def _read_records(request: Request, header: NpyHeader) -> Source:
    """A structured array is a table whose fields are its columns."""
    try:
        record = np.lib.format.descr_to_dtype(header.descr)
    except (TypeError, ValueError) as error:
        raise InputError(f"{request.name} has a damaged .npy header") from error
    if record.hasobject:
        raise InputError(f"{request.name} holds pickled Python objects, which are never loaded")
    names = record.names or ()
    labels = [at for at, name in enumerate(names) if record[name].kind not in "iuf"]
    selection = select_columns(request, names, labels)
    if set(selection.used) & set(labels):
        raise InputError(f"{request.name}: a chosen column does not hold numbers")

    def blocks() -> Iterator[Block]:
        with open(request.location, "rb") as file:
            file.seek(header.offset)
            yield from record_blocks(request, file, record, header.shape[0], selection)

    dtype = np.result_type(*(record[names[at]] for at in selection.values))
    return selection.describe(Source(".npy records", (len(selection.values),), dtype, blocks()))


def read_npy(request: Request) -> Source:
    header = find_array(request.location, request.name)
    structured = isinstance(header, NpyHeader) and isinstance(header.descr, list) and len(header.shape) == 1
    if structured and isinstance(header, NpyHeader) and not is_url(request.location):
        return _read_records(request, header)
    return array_source(request, open_array(request.location, request.name), ".npy")


def choose_arrays(request: Request, names: Sequence[str]) -> tuple[str, str | None]:
    """Among named arrays, the one to read and the one that holds its weights, if any."""
    key, options = request.options.key, request.options
    weights = [name for name in names if role(name) == "weight" and name != key]
    others = weights if request.only_weights and weights else [name for name in names if name not in weights]
    known = listed([repr(name[:40]) for name in names]) or "none"
    if key is None and len(others or weights) != 1:
        raise InputError(f"{request.name} needs --key to choose an array: it has {known}")
    key = key or (others or weights)[0]
    if key not in names:
        raise InputError(f"{request.name} has no array {key!r}: it has {known}")
    weights = [name for name in weights if name != key]
    if options.weight_column in names:
        return key, options.weight_column
    if options.weight_column or options.weights_file or request.only_weights or not request.for_points:
        return key, None
    if weights and len(names) > 2:
        raise InputError(
            f"{request.name}: say which array holds the weights of {key!r} with --weight-column, or 'none': "
            f"it has {known}"
        )
    return key, next(iter(weights), None)


def named_source(request: Request, form: str, names: Sequence[str], open_named: Any) -> Source:
    """A source from a file or group of named arrays. `open_named` opens one by its name."""
    key, weights = choose_arrays(request, names)
    if weights is not None:
        request = replace(request, options=replace(request.options, weight_column=None))
    source = array_source(request, open_named(key), form, weights and open_named(weights))
    source.notes += [f"array {key!r}", *([f"weights from array {weights!r}"] if weights else [])]
    return source


def _open_zarr(request: Request, path: str = "") -> Any:
    location = join(request.location, path) if path else request.location
    name = f"{request.name}/{path}" if path else request.name
    node = read_node(location)
    if node is None:
        raise InputError(f"{name} is not a Zarr array or group")
    if request.untrusted:
        check_zarr_array(replace(request, location=location, name=name), node)
    return open_array(location, name)


def _array_names(request: Request) -> list[str]:
    if is_url(request.location):  # a store on the web cannot be listed
        return [request.options.key] if request.options.key else []
    names = []
    for folder, subfolders, _ in os.walk(request.location):
        if is_array(read_node(folder) or {}):
            names.append(Path(folder).relative_to(request.location).as_posix())
            subfolders.clear()
    return sorted(names)


def _read_dataset(request: Request, mark: dict[str, Any]) -> Source:
    """One of our own datasets, to be checked and stored anew."""
    info = info_from_mark(mark, request.name)
    if info.entries is not None:
        parts = {name: _open_zarr(request, name) for name in SPARSE_PARTS}
        request.require_room(sum(part.nbytes for part in parts.values()))
        return sparse_source(request, "csr", info.shape, {name: part[...] for name, part in parts.items()})
    keeps_weights = info.weighted and not (request.options.weights_file or request.options.weight_column)
    weights = _open_zarr(request, "weights") if keeps_weights else None
    source = array_source(request, _open_zarr(request, "data"), "dataset", weights)
    source.kind = info.kind
    return source


def sparse_source(request: Request, form: str, shape: Any, parts: dict[str, np.ndarray]) -> Source:
    """A SciPy sparse matrix from its saved arrays. Their indices are checked before SciPy follows any."""
    from scipy import sparse

    try:
        m, n = map(int, shape)
        request.require_room_for((m + n,))
        if parts["data"].dtype.kind not in "biuf":
            raise ValueError("its values are not real numbers")
        if form == "coo":
            where = tuple(parts["coords"]) if "coords" in parts else (parts["row"], parts["col"])
            matrix = sparse.coo_array((parts["data"], where), shape=(m, n))
        elif form in ("csr", "csc"):
            matrix = getattr(sparse, f"{form}_array")(
                tuple(parts[name] for name in SPARSE_PARTS), shape=(m, n)
            )
            matrix.check_format(full_check=True)
            if (np.diff(matrix.indptr) < 0).any():  # SciPy skips this where the last offset is 0
                raise ValueError("its offsets decrease")
        else:
            raise ValueError(f"its format is {form[:20]!r}; save it as CSR, CSC or COO")
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{request.name} is not a usable sparse matrix: {error}") from error
    return Source("SciPy sparse", (n,), matrix.dtype, (), kind="matrix", array=matrix)


def read_zarr(request: Request) -> Source:
    node = read_node(request.location)
    if node is None:
        raise InputError(f"{request.name} is a folder but not a Zarr store")
    if is_array(node):
        return array_source(request, _open_zarr(request), "Zarr")
    mark = read_mark(node, request.name)
    if mark.get("content") == "dataset":
        return _read_dataset(request, mark)
    return named_source(request, "Zarr", _array_names(request), lambda path: _open_zarr(request, path))
