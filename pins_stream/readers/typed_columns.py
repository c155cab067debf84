"""Tables whose columns have types of their own (frames, Parquet, records), under the rules of any table."""

from __future__ import annotations

import datetime
import decimal
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.cells import FLAGS, NUMBERS_AS_TEXT, judge_column
from pins_stream.readers.columns import TELLING_ROWS, Contents, Selection, role, select_columns
from pins_stream.readers.source import Block, Request, Source, stored_type
from pins_stream.storage.metadata import CHUNK_BYTES

SAMPLE_ROWS = 64
_MAX_BLOCK_ROWS = 65_536
_DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)

# Given the columns that are wanted and a number of rows, it gives each block as an array for each column.
ReadColumns = Callable[[list[int], int], Iterable[Sequence[np.ndarray]]]


class Column(NamedTuple):
    name: str
    dtype: Any  # that holds its values as numbers; `None` if they cannot be that
    is_label: bool = False  # left out, unless its name or an option asks for it
    holds: str | None = None  # what a label holds, if that might be meant as coordinates
    width: int = 1  # a list or a tensor is several coordinates
    has_fractions: bool = False
    counts_rows: bool = False
    is_category: bool = False  # by its type, so that any numbers in it are codes


def _is_null(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def described(name: str, sample: np.ndarray) -> Column:
    """A column, from its first values. Among objects, a missing value is `None` or NaN."""
    kind, width = sample.dtype.kind, math.prod(sample.shape[1:])
    if kind in "iuf" and width:
        has_fractions = kind == "f" and bool((np.floor(sample) < sample).any())
        counts = len(sample) >= TELLING_ROWS and any(
            np.array_equal(sample, start + np.arange(len(sample))) for start in (0, 1)
        )
        return Column(name, stored_type(sample.dtype), False, None, width, has_fractions, counts)
    if kind == "b" and width:
        return Column(name, np.float64, True, FLAGS, width)
    if kind not in "OUST":
        return Column(name, None, True, None if kind in "mM" else f"values of type {sample.dtype}")
    values = [value for value in sample.ravel().tolist() if not _is_null(value)]
    if not values:
        return Column(name, np.float64, True, "no values in the first rows")
    if all(isinstance(value, bool | np.bool_) for value in values):
        return Column(name, np.float64, True, FLAGS)
    if any(isinstance(value, numbers.Real | decimal.Decimal) for value in values):
        return Column(name, np.float64, has_fractions=any(isinstance(v, float) and v % 1 > 0 for v in values))
    if all(isinstance(value, str | bytes) for value in values):
        texts = [value if isinstance(value, str) else value.decode("latin-1") for value in values]
        is_label, holds = judge_column([text.strip() for text in texts])
        return (
            Column(name, None, True, holds) if is_label else Column(name, np.float64, True, NUMBERS_AS_TEXT)
        )
    if isinstance(values[0], list | tuple | np.ndarray):
        try:
            return described(name, np.asarray(values[0])[None])
        except ValueError:
            return Column(name, None, True, "lists of unequal lengths")
    is_date = isinstance(values[0], _DATES) or type(values[0]).__name__ == "Period"
    return Column(name, None, True, None if is_date else f"values of type {type(values[0]).__name__}")


def _as_matrix(request: Request, column: Column, values: np.ndarray, first: int) -> np.ndarray:
    """One column of a block as (rows, width). A missing value becomes NaN, which the importer reports."""
    try:
        return np.asarray(values, np.float64).reshape(len(values), column.width)
    except (TypeError, ValueError, OverflowError):
        matrix = np.full((len(values), column.width), np.nan)
    for row, value in enumerate(values):
        place = f"{request.name}, row index {first + row}: column {column.name!r}"
        try:
            found = matrix[row] if _is_null(value) else np.asarray(value, np.float64).ravel()
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{place} holds {value!r:.40}, which is not a number") from None
        if len(found) != column.width:
            raise InputError(f"{place} has {len(found)} values, but the first row has {column.width}")
        matrix[row] = found
    return matrix


def _contents(request: Request, columns: Sequence[Column]) -> Contents:
    # Flags and numbers kept as text are the values of a grid or a matrix, and of a table with no others.
    lenient = not request.for_points or all(each.is_label or role(each.name) == "id" for each in columns)
    labels = {
        at
        for at, each in enumerate(columns)
        if each.is_label
        and not (request.for_points and role(each.name) in ("axis", "weight"))
        and not (lenient and each.dtype and (at or request.for_points or each.holds == FLAGS))
    }
    doubts = {at: holds for at in labels if (holds := columns[at].holds)}
    return Contents(labels, (), doubts, {at for at, each in enumerate(columns) if each.has_fractions})


def _blocks(selection: Selection, columns: Sequence[Column], read: ReadColumns) -> Iterator[Block]:
    used = [columns[at] for at in selection.used]
    height = max(1, min(_MAX_BLOCK_ROWS, CHUNK_BYTES // (8 * sum(each.width for each in used))))
    first = 0
    for arrays in read(selection.used, height):
        parts = [_as_matrix(selection.request, *pair, first) for pair in zip(used, arrays, strict=True)]
        first += len(parts[0])
        yield selection.block(np.hstack(parts))


def typed_source(
    request: Request, form: str, columns: Sequence[Column], rows: int, read: ReadColumns
) -> Source:
    if not rows:
        raise InputError(f"{request.name} is empty: it has no rows of numbers")
    selection = select_columns(request, [each.name for each in columns], _contents(request, columns))
    for at in selection.used:
        if columns[at].dtype is None:
            raise selection.error(
                f": {selection.phrase([at])} holds {columns[at].holds or 'labels'}, not numbers"
            )
    if selection.weight is not None and columns[selection.weight].width > 1:
        raise selection.error(f": {selection.phrase([selection.weight])} holds several weights in each row")
    may_be_index = columns[0].counts_rows and not (role(columns[0].name) or request.options.columns)
    if may_be_index and request.for_points and len(selection.values) > 1 and 0 in selection.values:
        selection.strays = sorted({0, *selection.strays})
    if request.for_points and len(selection.values) > 1 and not request.options.columns:
        codes = (
            at for at in selection.values if columns[at].is_category and role(columns[at].name) != "axis"
        )
        selection.strays = sorted({*codes, *selection.strays})
    chosen = [columns[at] for at in selection.values]
    dim, dtype = sum(each.width for each in chosen), np.result_type(*{each.dtype for each in chosen})
    request.require_room_for((rows, dim), dtype)
    source = selection.describe(Source(form, (dim,), dtype, _blocks(selection, columns, read), rows=rows))
    if dim > len(chosen):
        source.labels = ()
        source.columns = [
            each.name and each.name + f".{k}" * (each.width > 1) for each in chosen for k in range(each.width)
        ]
    return source


def arrays_source(
    request: Request, form: str, names: Sequence[str], arrays: Sequence[Any], categories: Collection[int] = ()
) -> Source:
    """A table of named columns, each of which slices into NumPy arrays."""
    rows = len(arrays[0]) if len(arrays) else 0
    if any(len(array) != rows for array in arrays):
        raise InputError(f"{request.name} has columns of unequal lengths")

    def read(used: list[int], height: int) -> Iterator[list[np.ndarray]]:
        for first in range(0, rows, height):
            yield [arrays[at][first : first + height] for at in used]

    columns = [described(name, array[:SAMPLE_ROWS]) for name, array in zip(names, arrays, strict=True)]
    for at in categories:
        columns[at] = columns[at]._replace(is_category=True)
    return typed_source(request, form, columns, rows, read)


def records_source(
    request: Request, form: str, rows: int, read_rows: Callable[[slice], np.ndarray]
) -> Source:
    """A structured array is a table whose fields are its columns."""
    sample = read_rows(slice(0, min(rows, SAMPLE_ROWS)))
    names = sample.dtype.names or ()

    def read(used: list[int], height: int) -> Iterator[list[np.ndarray]]:
        height = max(1, min(height, CHUNK_BYTES // sample.itemsize))
        for first in range(0, rows, height):
            records = read_rows(slice(first, min(first + height, rows)))
            yield [records[names[at]] for at in used]

    return typed_source(request, form, [described(name, sample[name]) for name in names], rows, read)
