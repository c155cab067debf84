"""Arrays in memory and .npy files as sources, and the choice among several named arrays."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.columns import chosen_columns, role
from pins_stream.readers.source import Block, Request, Source
from pins_stream.readers.typed_columns import records_source
from pins_stream.storage.arrays import BAND_BYTES, open_array
from pins_stream.storage.column_names import quoted
from pins_stream.storage.locations import is_url, read_bytes
from pins_stream.storage.metadata import CHUNK_BYTES, NpyHeader, find_array
from pins_stream.storage.packing import Unpacked


def row_blocks(array: Any) -> Iterator[np.ndarray]:
    """Bands of rows. Each is whole chunks high if that is small enough, so that none is decoded twice."""
    row_bytes = max(1, math.prod(array.shape[1:])) * 8  # as doubles, which it may become
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None) or (1,)
    height = max(1, chunks[0]) * max(1, CHUNK_BYTES // (row_bytes * max(1, chunks[0])))
    if height * row_bytes > max(BAND_BYTES, math.prod(chunks) * 8):
        height = max(1, 2 * BAND_BYTES // row_bytes)
    for first in range(0, array.shape[0], height):
        yield np.asarray(array[first : first + height])


def array_source(request: Request, array: Any, form: str, names: Sequence[str] = ()) -> Source:
    """Any sliceable array. `names` are those of its columns."""
    shape, notes = tuple(array.shape), []
    if not shape or not all(shape):
        raise InputError(f"{request.name} is {'empty' if shape else 'a single number'}: its shape is {shape}")
    request.require_room_for(shape, array.dtype)
    if isinstance(array, Unpacked):
        array, notes = array.with_gaps(), array.packing.notes()
    source = Source(form, shape[1:], array.dtype, map(Block, row_blocks(array)), notes=notes, array=array)
    source.rows = shape[0]
    return with_chosen_columns(request, source, names)


def with_chosen_columns(request: Request, source: Source, names: Sequence[str]) -> Source:
    """An array's columns are all coordinates, whatever their names, unless the options choose."""
    options, names = request.options, names if source.row_shape == (len(names),) else ()
    source.columns = source.header = names
    if len(source.row_shape) != 1 or not (options.columns or options.weight_column not in (None, "none")):
        return source
    selection = chosen_columns(request, names or [""] * source.row_shape[0])
    every = range(len(selection.names))
    selection.values = selection.values or [at for at in every if at != selection.weight]
    if not selection.values:
        raise selection.error(" has no column of coordinates besides its weights")
    selection.ignored = sorted(set(every) - set(selection.used))
    source.blocks = (selection.block(block.values[:, selection.used]) for block in source.blocks)
    source.row_shape, source.kind, source.array, source.bands = (len(selection.values),), "points", None, None
    return selection.describe(source)


def with_weights(request: Request, source: Source, weights: Any) -> Source:
    """Give a source the weights in another array, unless a column holds them."""
    if weights is None or source.weighted:
        return source
    if tuple(weights.shape) not in ((rows := source.rows,), (rows, 1)):
        count = " x ".join(f"{size:,}" for size in weights.shape) or "1"
        raise InputError(f"{request.name} has {count} weights for {rows:,} points")
    weights = weights.with_gaps() if isinstance(weights, Unpacked) else weights
    source.blocks, source.weights = _weighted_blocks(source.blocks, weights), weights
    source.weighted, source.kind = True, "points"
    return source


def _weighted_blocks(blocks: Iterable[Block], weights: Any) -> Iterator[Block]:
    first = 0
    for block in blocks:
        yield block._replace(weights=np.asarray(weights[first : first + len(block.values)]).reshape(-1))
        first += len(block.values)


def packed_records_source(request: Request, form: str, record: np.dtype, count: int, start: int) -> Source:
    """A table of `count` binary records, from the byte `start` of a local file."""
    if not record.itemsize or start + count * record.itemsize > os.path.getsize(request.location):
        raise InputError(f"{request.name} is cut short: it should hold {count:,} points")

    def read_rows(rows: slice) -> np.ndarray:
        ends = (start + row * record.itemsize for row in (rows.start, rows.stop))
        records = np.frombuffer(read_bytes(request.location, *ends), record)
        for text in (records[name] for name in record.names or () if record[name].base.kind == "U"):
            codes = np.frombuffer(text.tobytes(), f"{text.dtype.byteorder}u4")
            if (codes > sys.maxunicode).any():  # NumPy would pass these on, and Python fail on them
                raise InputError(f"{request.name} is damaged: it holds text that is not Unicode")
        return records

    return records_source(request, form, count, read_rows)


def read_npy(request: Request, form: str = ".npy") -> Source:
    header = find_array(request.location, request.name)
    structured = isinstance(header, NpyHeader) and isinstance(header.descr, list) and len(header.shape) == 1
    if not (structured and isinstance(header, NpyHeader)) or is_url(request.location):
        return array_source(request, open_array(request.location, request.name), form)
    try:
        record = np.lib.format.descr_to_dtype(header.descr)
    except (TypeError, ValueError, SyntaxError, LookupError) as error:
        raise InputError(f"{request.name} has a damaged .npy header") from error
    if record.hasobject:
        raise InputError(f"{request.name} holds pickled Python objects, which are never loaded")
    return packed_records_source(request, f"{form} records", record, header.shape[0], header.offset)


def choose_arrays(request: Request, names: Sequence[str]) -> tuple[str, str | None]:
    """Among named arrays, the one to read and the one that holds its weights, if any."""
    key, options = request.options.key, request.options
    weights = [name for name in names if role(name) == "weight" and name != key]
    others = weights if request.only_weights and weights else [name for name in names if name not in weights]
    known = quoted(names) or "none"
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


def without_weight_option(request: Request, weights: str | None) -> Request:
    """The request for the points, once --weight-column has been found to name another array."""
    return replace(request, options=replace(request.options, weight_column="none")) if weights else request


def note_arrays(source: Source, key: str, weights: str | None) -> Source:
    source.notes += [f"array {key!r}", *([f"weights from array {weights!r}"] if weights else [])]
    source.weight_column = source.weight_column or weights
    return source
