"""Parquet files and folders, a batch at a time. Lists, tensors and structs are several coordinates."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.source import Request, Source
from pins_stream.readers.typed_columns import SAMPLE_ROWS, Column, described, typed_source

MAGIC = b"PAR1\x15"  # with the byte that follows, since PAR1 could name a column
_READ_BUFFER_BYTES = 65_536  # for each column; with none, Arrow reads a whole row group at once
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# These keep files that are no longer part of the table, and list the current ones elsewhere.
_TABLE_LOGS = {"_delta_log": "a Delta", ".hoodie": "a Hudi"}

# Given the names of columns, or `None` for all, and a number of rows, it gives record batches.
Batches = Callable[[list[str] | None, int], Iterable[Any]]


def _unwrapped(array: Any) -> Any:
    """The values themselves, from under a tensor's extension type or a dictionary."""
    array = getattr(array, "storage", array)
    return array.dictionary_decode() if hasattr(array, "dictionary_decode") else array


def _leaves(name: str, array: Any) -> dict[str, Any]:
    """A column, or each field of a struct under a name such as `position.x`."""
    from pyarrow import types

    if not types.is_struct((array := _unwrapped(array)).type):
        return {name: array}
    fields = zip(array.type, array.flatten(), strict=True)
    return {
        key: leaf for field, part in fields for key, leaf in _leaves(f"{name}.{field.name}", part).items()
    }


def _as_numpy(array: Any) -> np.ndarray:
    """Equally long lists become an axis. Others stay objects, among which the importer finds the odd one."""
    from pyarrow import types

    kind = (array := _unwrapped(array)).type
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        lengths = set(array.value_lengths().unique().to_pylist())
        if len(lengths) == 1 and all(lengths) and (inner := _as_numpy(array.flatten())).dtype != object:
            return inner.reshape(len(array), -1)
        return np.fromiter(array.to_pylist(), object)
    if types.is_decimal(kind):
        array = array.cast("float64", safe=False)
    return array.to_numpy(zero_copy_only=False)


def _described(name: str, array: Any, is_index: bool) -> Column:
    from pyarrow import types

    if types.is_temporal(array.type):
        return Column(name, None, True)
    if types.is_binary(array.type) or types.is_large_binary(array.type) or types.is_map(array.type):
        return Column(name, None, True, f"values of type {array.type}")
    column = described(name, _as_numpy(array))
    return column._replace(is_label=True, holds=None) if is_index else column


def arrow_source(request: Request, form: str, schema: Any, rows: int, batches: Batches) -> Source:
    """Arrow's record batches as a table."""
    if len(set(schema.names)) < len(schema.names):
        raise InputError(f"{request.name} has two columns of the same name")
    pandas = schema.pandas_metadata or {}
    index = pandas.get("index_columns", ())
    codes = [
        each.get("name") for each in pandas.get("columns", ()) if each.get("pandas_type") == "categorical"
    ]
    sample = next((batch for batch in batches(None, SAMPLE_ROWS) if len(batch)), None)
    parents, columns = [], []
    for parent in sample.schema.names if sample else ():
        for name, leaf in _leaves(parent, sample[parent]).items():  # type: ignore[index]
            parents.append(parent)
            columns.append(_described(name, leaf, parent in index)._replace(is_category=parent in codes))

    def read(used: list[int], height: int) -> Iterator[list[np.ndarray]]:
        names = list(dict.fromkeys(parents[at] for at in used))
        with request.decoding("Parquet file"):
            for batch in filter(len, batches(names, height)):
                leaves = {name: _leaves(name, batch[name]) for name in names}
                yield [_as_numpy(leaves[parents[at]][columns[at].name]) for at in used]

    return typed_source(request, form, columns, rows if sample else 0, read)


def _in_counting_order(path: Path) -> list[Any]:
    """So that part.10 follows part.9."""
    return [
        int(piece) if at % 2 else piece for at, piece in enumerate(re.split(r"([0-9]+)", path.as_posix()))
    ]


def parquet_files(folder: str) -> list[Path]:
    """The files of a folder that holds a Parquet table, in order. Nothing for any other folder."""
    paths = (path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file())
    files = [path for path in paths if not any(_is_hidden(part) for part in path.parts)]
    for path in files:
        with open(Path(folder, path), "rb") as file:
            if file.read(len(MAGIC)) == MAGIC:
                return sorted(files, key=_in_counting_order)
    return []


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def _partition(path: Path) -> dict[str, str | None]:
    """The columns that a file's folders stand for, such as `year=2024`."""
    pairs = [map(unquote, part.split("=", 1)) for part in path.parent.parts if "=" in part]
    return {key: None if value == _NULL_PARTITION else value for key, value in pairs}


def read_parquet(request: Request) -> Source:
    """One file, or the files of a folder one after another."""
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise InputError(f"{request.name} is in Parquet: install pins-stream[parquet] to read it") from None
    is_folder = os.path.isdir(request.location)
    for log, what in _TABLE_LOGS.items():
        if is_folder and any(Path(request.location).rglob(log)):
            raise InputError(f"{request.name} is {what} table: export its current rows as plain Parquet")
    paths = parquet_files(request.location) if is_folder else [Path()]

    def opened(path: Path) -> Any:
        location = Path(request.location, path)
        return parquet.ParquetFile(location, buffer_size=_READ_BUFFER_BYTES, pre_buffer=False)

    def batches(names: list[str] | None, height: int) -> Iterator[Any]:
        for path in paths:
            with opened(path) as file:
                own = file.schema_arrow.names
                wanted = names and ([name for name in names if name in own] or own[:1])
                for batch in file.iter_batches(height, columns=wanted, use_threads=False):
                    for key, value in _partition(path).items():
                        if key not in own:
                            batch = batch.append_column(key, pa.repeat(pa.scalar(value, "str"), len(batch)))
                    yield batch

    with request.decoding("Parquet file"):
        schemas: dict[frozenset[str], Any] = {}
        rows, types = 0, set()
        for path in paths:
            with opened(path) as file:
                rows += file.metadata.num_rows
                types.add(frozenset((field.name, str(field.type)) for field in file.schema_arrow))
                schemas.setdefault(
                    frozenset([*file.schema_arrow.names, *_partition(path)]), file.schema_arrow
                )
            if len(schemas) > 1:
                raise InputError(f"{request.name}: {str(path)!r} has other columns than {str(paths[0])!r}")
        source = arrow_source(request, "Parquet", schemas.popitem()[1], rows, batches)
    if len(types) > 1:  # the first file's single precision may not hold the others' values
        source.dtype = np.float64
    if is_folder:
        source.form = f"{len(paths):,} Parquet file{'s' * (len(paths) > 1)}"
    return source
