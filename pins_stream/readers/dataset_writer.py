"""Check a source's numbers and write them as the arrays of a dataset."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.detect import read
from pins_stream.readers.source import MAX_PLAIN_WIDTH, Request, Source, stored_type
from pins_stream.storage.arrays import StoredArray, write_array
from pins_stream.storage.codec.zarr_writer import RowWriter
from pins_stream.storage.datasets import (
    SPARSE_PARTS,
    DatasetInfo,
    describe,
)
from pins_stream.storage.locations import (
    Location,
    join,
    resolve,
    shown,
)
from pins_stream.storage.read_options import ReadOptions
from pins_stream.storage.stored import Region, corner
from pins_stream.storage.values import check_values, name_place, require_mass


def store_source(request: Request, source: Source, draft: str) -> DatasetInfo:
    name, options = request.name, request.options
    kind = options.kind or source.kind or "points"
    if kind != "points" and (source.weighted or options.weights_file):
        raise InputError(f"{name} is read as a {kind}, which takes no separate weights")
    if hasattr(source.array, "tocsr"):
        if kind != "matrix" or source.array.ndim != 2:
            raise InputError(f"{name} is a sparse matrix, which can only be read as costs")
        return _store_sparse(request, source, draft)
    rank = 1 + len(source.row_shape)
    if (kind == "points" and rank > 2) or (kind == "matrix" and rank != 2):
        hint = ": to read it as masses, say --as grid" if kind == "points" else ""
        raise InputError(
            f"{name} has {rank} ax{'e' if rank > 1 else 'i'}s, so it cannot be read as {kind}{hint}"
        )

    if kind == "matrix" and source.array is not None:  # by tile, since its rows may be long

        def check(tile: np.ndarray, region: Region) -> None:
            check_values(kind, tile, name_place(name, corner(region)))

        data = write_array(join(draft, "data"), source.array, stored_type(source.dtype), check)
    else:
        data = _store_rows(request, source, kind, draft)
    if options.weights_file:
        _store_weights_file(request, options.weights_file, len(data), draft)
        source.notes.append(f"weights from {shown(options.weights_file)}")
    read_as = f"{describe(kind, data.shape)} ({'; '.join([source.form, *source.notes])})"
    weighted = source.weighted or bool(options.weights_file)
    return DatasetInfo(
        kind,
        data.shape,
        data.dtype.name,
        data.chunk_bytes,
        read_as,
        weighted,
        columns=tuple(source.columns) if kind == "points" else (),
    )


def _store_rows(request: Request, source: Source, kind: str, draft: str) -> StoredArray:
    name = request.name
    row_shape = (source.row_shape or (1,)) if kind == "points" else source.row_shape
    dtype = stored_type(source.dtype)
    data = RowWriter(join(draft, "data"), row_shape, dtype)
    weights = RowWriter(join(draft, "weights"), (), np.float64) if source.weighted else None
    negative = positive = weighty = False
    for block in source.blocks:
        request.require_room_for((data.rows + len(block.values), *row_shape), dtype)
        with np.errstate(over="ignore"):  # too large for its type: reported below as infinite
            values = np.asarray(block.values, dtype)
        place = name_place(name, [data.rows], block.lines, source.labels)
        check_values(kind, values, place)
        negative, positive = negative or bool((values < 0).any()), positive or bool((values > 0).any())
        data.append(values.reshape(-1, *row_shape))
        if weights and block.weights is not None:
            check_values("weights", block.weights, place)
            weighty = weighty or bool(block.weights.any())
            weights.append(block.weights)
    if not data.rows:
        raise InputError(f"{name} is empty: it has no rows of numbers")
    undecided = not (request.options.kind or source.kind or request.options.weights_file)
    if undecided and not negative and data.rows == row_shape[0] > MAX_PLAIN_WIDTH:
        raise InputError(
            f"{name} is a square table of {data.rows} x {data.rows} non-negative numbers with no header, "
            "so it could be points or a grid: say --as points or --as grid "
            "(as=grid in a URL, kind='grid' in Python)"
        )
    if kind == "grid":
        require_mass(name, kind, positive)
    if weights:
        require_mass(name, "weights", weighty)
        weights.finish()
    return data.finish()


def _store_sparse(request: Request, source: Source, draft: str) -> DatasetInfo:
    matrix = source.array.tocsr().astype(stored_type(source.dtype))  # a copy, so the caller's is not sorted
    matrix.sum_duplicates()
    if not all(matrix.shape):
        raise InputError(f"{request.name} is empty: its shape is {matrix.shape}")

    def place(index: tuple[int, ...]) -> str:
        row = np.searchsorted(matrix.indptr, index[0], side="right") - 1
        return f"{request.name}, index [{row}, {matrix.indices[index[0]]}]"

    check_values("matrix", matrix.data, place)
    parts = [write_array(join(draft, part), getattr(matrix, part)) for part in SPARSE_PARTS]
    read_as = f"{describe('matrix', matrix.shape)} ({source.form}; {matrix.nnz:,} allowed pairs)"
    shape = tuple(map(int, matrix.shape))
    return DatasetInfo(
        "matrix", shape, matrix.dtype.name, parts[0].chunk_bytes, read_as, entries=int(matrix.nnz)
    )


def weights_request(path: Location, options: ReadOptions, scratch: Path) -> Request:
    """A weights file is spelled like its points' file, but has a layout of its own."""
    spelling = ReadOptions(kind="points", decimal=options.decimal, encoding=options.encoding)
    return Request(resolve(path), shown(path), spelling, scratch, only_weights=True)


def weight_blocks(request: Request) -> Iterator[np.ndarray]:
    source = read(request)
    rows, weighty = 0, False
    for block in source.blocks:
        place = name_place(request.name, [rows], block.lines)
        rows += len(block.values)
        if rows > 1 and source.row_shape not in ((), (1,)):
            raise InputError(
                f"{request.name} has more than one column, and none is named weight "
                "(if its commas are decimal marks, say --decimal ,)"
            )
        check_values("weights", block.values, place)
        weighty = weighty or bool(block.values.any())
        yield np.asarray(block.values, np.float64).reshape(-1)
    require_mass(request.name, "weights", weighty)


def _store_weights_file(request: Request, path: str, count: int, draft: str) -> None:
    weights = RowWriter(join(draft, "weights"), (), np.float64)
    for block in weight_blocks(weights_request(path, request.options, request.scratch)):
        weights.append(block)
    if weights.rows != count:
        raise InputError(f"{path} has {weights.rows:,} weights, but {request.name} has {count:,} points")
    weights.finish()
