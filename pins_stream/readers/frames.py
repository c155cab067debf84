"""Frames of pandas, polars, Dask and Arrow, and structured arrays, read as the tables that they are."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from pins_stream.readers.columns import role
from pins_stream.readers.parquet import arrow_source
from pins_stream.readers.source import Request, Source
from pins_stream.readers.typed_columns import arrays_source, records_source

_FRAMES = (("pandas", "DataFrame"), ("polars", "DataFrame"), ("pyarrow", "Table"))
_LAZY_FRAMES = {("polars", "LazyFrame"): "collect", ("dask.dataframe", "DataFrame"): "compute"}


def is_instance(value: Any, module: str, name: str) -> bool:
    """Without importing the module, which a caller who has one of its objects has done."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_frame(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and bool(value.dtype.names)
    return any(is_instance(value, *kind) for kind in (*_FRAMES, *_LAZY_FRAMES))


def is_bare_array(frame: Any, kind: str) -> bool:
    """Whether a frame holds only numbers and no name that matters, so that it can serve as it is."""
    if is_instance(frame, "pandas", "DataFrame"):
        is_numeric = all(isinstance(each, np.dtype) and each.kind in "iuf" for each in set(frame.dtypes))
    else:
        is_numeric = is_instance(frame, "polars", "DataFrame") and all(t.is_numeric() for t in frame.dtypes)
    names = [_name(label) for label in frame.columns] if is_numeric else []
    return bool(names) and (not any(names) if kind == "points" else role(names[0]) != "id")


def _name(label: Any) -> str:
    """The numbers that pandas gives to unnamed columns are no names."""
    if isinstance(label, tuple):
        return ".".join(filter(None, map(str, label)))
    return label if isinstance(label, str) else ""


def _from_pandas(column: Any) -> np.ndarray:
    values = column.to_numpy()
    return column.to_numpy(object, na_value=None) if values.dtype == object else values


def _from_polars(column: Any) -> list[tuple[str, np.ndarray]]:
    if not hasattr(column.dtype, "fields"):
        return [(column.name, column.to_numpy())]
    fields = column.struct.unnest().get_columns()
    return [each for field in fields for each in _from_polars(field.alias(f"{column.name}.{field.name}"))]


def collected(value: Any) -> Any:
    """A lazy frame computed, and anything else as it is."""
    method = next((method for kind, method in _LAZY_FRAMES.items() if is_instance(value, *kind)), None)
    return getattr(value, method)() if method else value


def frame_source(request: Request, frame: Any) -> Source:
    if isinstance(frame, np.ndarray):
        return records_source(request, "records", len(frame), frame.__getitem__)
    if is_instance(frame, "pyarrow", "Table"):

        def batches(names: list[str] | None, height: int) -> Any:
            return (frame.select(names or frame.column_names)).to_batches(height)

        return arrow_source(request, "frame", frame.schema, len(frame), batches)
    if is_instance(frame, "pandas", "DataFrame"):
        columns = [(_name(label), _from_pandas(column)) for label, column in frame.items()]
    else:
        columns = [each for column in frame.get_columns() for each in _from_polars(column)]
    return arrays_source(request, "frame", [name for name, _ in columns], [array for _, array in columns])
