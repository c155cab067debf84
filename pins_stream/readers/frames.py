"""Frames of pandas, polars, Dask and Arrow, and structured arrays, read as the tables that they are."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.columns import names_sources, role
from pins_stream.readers.parquet import arrow_source
from pins_stream.readers.source import Request, Source
from pins_stream.readers.typed_columns import arrays_source, records_source

_FRAMES = (("pandas", "DataFrame"), ("polars", "DataFrame"), ("pyarrow", "Table"))
# The method that makes one of those.
_CONVERSIONS = {
    ("polars", "LazyFrame"): "collect",
    ("polars", "Series"): "to_frame",
    ("dask.dataframe", "DataFrame"): "compute",
    ("xarray", "DataArray"): "to_pandas",
}


def is_instance(value: Any, module: str, name: str) -> bool:
    """Without importing the module, which a caller who has one of its objects has done."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_frame(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and bool(value.dtype.names)
    if is_instance(value, "polars", "Series"):
        return hasattr(value.dtype, "fields")
    if is_instance(value, "xarray", "DataArray"):  # whose second axis has names
        return value.ndim == 2 and value[value.dims[1]].dtype.kind in "OUT"
    return any(is_instance(value, *kind) for kind in (*_FRAMES, *_CONVERSIONS)) or _exports_columns(value)


def _exports_columns(value: Any) -> bool:
    """Whether it is a frame of any library that hands its columns to Arrow."""
    return all(hasattr(type(value), name) for name in ("columns", "__arrow_c_stream__"))


def is_bare_array(frame: Any, kind: str) -> bool:
    """Whether a frame holds only numbers and no name that matters, so that it can serve as it is."""
    if is_instance(frame, "xarray", "DataArray"):
        return kind != "points"
    if is_instance(frame, "pandas", "DataFrame"):
        is_numeric = all(isinstance(each, np.dtype) and each.kind in "iuf" for each in set(frame.dtypes))
    else:
        is_numeric = is_instance(frame, "polars", "DataFrame") and all(t.is_numeric() for t in frame.dtypes)
    names = [_name(label) for label in frame.columns] if is_numeric else []
    if not names or kind == "points":
        return bool(names) and not any(names)
    return role(names[0]) != "id" and not names_sources(names[0])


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
    """A frame as one that `frame_source` takes, and anything else as it is."""
    if not is_frame(value) or isinstance(value, np.ndarray) or any(is_instance(value, *k) for k in _FRAMES):
        return value
    for kind, method in _CONVERSIONS.items():
        if is_instance(value, *kind):
            return getattr(value, method)()
    try:
        import pyarrow
    except ImportError:
        raise InputError(
            f"a {type(value).__name__} is read through Arrow: install pins-stream[parquet]"
        ) from None
    return pyarrow.table(value)


def _from_masked(column: np.ma.MaskedArray) -> np.ndarray:
    if not np.ma.is_masked(column):
        return np.asarray(column)
    if column.dtype.kind in "iuf":
        return np.ma.filled(column.astype(float), np.nan)
    return np.where(column.mask, np.array(None), column.data.astype(object))


def frame_source(request: Request, frame: Any) -> Source:
    if isinstance(frame, np.ma.MaskedArray):
        fields = frame.dtype.names or ()
        return arrays_source(request, "records", fields, [_from_masked(frame[name]) for name in fields])
    if isinstance(frame, np.ndarray):
        return records_source(request, "records", len(frame), frame.__getitem__)
    if is_instance(frame, "pyarrow", "Table"):

        def batches(names: list[str] | None, height: int) -> Any:
            return (frame.select(names or frame.column_names)).to_batches(height)

        return arrow_source(request, "frame", frame.schema, len(frame), batches)
    if is_instance(frame, "pandas", "DataFrame"):
        columns = [(_name(label), _from_pandas(column)) for label, column in frame.items()]
        codes = [at for at, dtype in enumerate(frame.dtypes) if dtype.name == "category"]
    else:
        columns, codes = [each for column in frame.get_columns() for each in _from_polars(column)], []
    names, arrays = [name for name, _ in columns], [array for _, array in columns]
    return arrays_source(request, "frame", names, arrays, codes)
