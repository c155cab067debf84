"""Parquet tables, a batch at a time. A column of equally long lists is several coordinates."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError, PinsError
from pins_stream.readers.columns import Selection, role, select_columns
from pins_stream.readers.source import Block, Request, Source
from pins_stream.storage.metadata import CHUNK_BYTES

_MAX_BATCH_ROWS = 65_536
_READ_BUFFER_BYTES = 65_536  # for each column; with none, Arrow reads a whole row group at once


@contextmanager
def _reading(request: Request) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (PinsError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{request.name} is not a readable Parquet file: {error}") from error


def _is_list(kind: Any) -> bool:
    from pyarrow import types

    return types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)


def _number_type(kind: Any) -> type | None:
    """The float type that holds a column's numbers, or `None` if it has none."""
    from pyarrow import types

    if _is_list(kind) or types.is_dictionary(kind):
        kind = kind.value_type
    if types.is_float32(kind) or types.is_float16(kind):
        return np.float32
    return np.float64 if types.is_floating(kind) or types.is_integer(kind) or types.is_decimal(kind) else None


def _as_matrix(request: Request, column: Any, name: str, width: int, first: int) -> np.ndarray:
    """One column of a batch as (rows, width). A null becomes NaN, which the importer reports."""
    rows = len(column)
    if _is_list(column.type):
        lengths = column.value_lengths().fill_null(0).to_numpy()
        if len(odd := np.flatnonzero(lengths != width)):
            raise InputError(
                f"{request.name}, row index {first + odd[0]}: column {name!r} has {lengths[odd[0]]} values, "
                f"but the first row has {width}"
            )
        column = column.flatten()
    return column.cast("float64", safe=False).to_numpy(zero_copy_only=False).reshape(rows, width)


def _blocks(request: Request, file: Any, selection: Selection, widths: list[int]) -> Iterator[Block]:
    names = [selection.names[at] for at in selection.used]
    size = max(1, min(_MAX_BATCH_ROWS, CHUNK_BYTES // (8 * sum(widths))))
    first = 0
    with _reading(request), file:
        for batch in file.iter_batches(size, columns=names, use_threads=False):
            parts = [
                _as_matrix(request, batch.column(name), name, width, first)
                for name, width in zip(names, widths, strict=True)
            ]
            first += len(batch)
            yield selection.block(np.hstack(parts))


def read_parquet(request: Request) -> Source:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            f"{request.name} is a Parquet file: install pins-stream[parquet] to read it"
        ) from None
    with _reading(request):
        file = parquet.ParquetFile(request.location, buffer_size=_READ_BUFFER_BYTES, pre_buffer=False)
        schema = file.schema_arrow
        if len(set(schema.names)) < len(schema.names):
            raise InputError(f"{request.name} has two columns of the same name")
        types = [_number_type(field.type) for field in schema]
        index = (schema.pandas_metadata or {}).get("index_columns", ())
        labels = [
            at
            for at, name in enumerate(schema.names)
            if (types[at] is None or name in index) and role(name) not in ("axis", "weight")
        ]
        selection = select_columns(request, schema.names, labels)
        for at in selection.used:
            if types[at] is None:
                raise InputError(
                    f"{request.name}: column {selection.label(at)} holds {schema[at].type}, not numbers"
                )
        lists = [schema.names[at] for at in selection.values if _is_list(schema[at].type)]
        heads = itertools.islice(file.iter_batches(1, columns=lists, use_threads=False), 1) if lists else ()
        lengths = {name: len(head.column(name).flatten()) for head in heads for name in lists}
    widths = [max(1, lengths.get(schema.names[at], 1)) for at in selection.used]
    dim = sum(widths[: len(selection.values)])
    dtype = np.result_type(*(types[at] for at in selection.values))
    request.require_room_for((file.metadata.num_rows, dim), dtype)
    source = selection.describe(Source("Parquet", (dim,), dtype, _blocks(request, file, selection, widths)))
    if lists:
        source.labels = source.columns = ()
    return source
