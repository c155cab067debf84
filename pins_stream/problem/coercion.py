"""Users' arguments as the solver takes them, or an error that names what is wrong with them."""

from __future__ import annotations

import mmap
import os
from typing import Any

import numpy as np
from scipy import sparse

from pins_stream.base.errors import InputError
from pins_stream.parallel.blocks import read
from pins_stream.readers.frames import is_bare_array, is_frame, is_instance
from pins_stream.storage.arrays import StoredArray, open_array, wrap_array
from pins_stream.storage.datasets import Dataset, is_dataset
from pins_stream.storage.read_options import ReadOptions
from pins_stream.storage.views import SparseRows


def is_dask(value: Any) -> bool:
    return is_instance(value, "dask.array", "Array")


def opened(value: Any, kind: str, name: str = "the frame") -> Any:
    """A path, a URL or a frame as a dataset of that kind, and anything else as it is."""
    is_path = isinstance(value, str | os.PathLike)
    if not (is_path or (is_frame(value) and not is_bare_array(value, kind))):
        return value
    from pins_stream.readers.loading import open_input

    return open_input(value, ReadOptions(None if is_path and is_dataset(value) else kind), name=name)


def _is_mapped_npy(value: Any) -> bool:
    """Whether this is `np.load(..., mmap_mode="r")`, whose pages would count toward RSS as they were read."""
    whole = isinstance(value, np.memmap) and isinstance(value.base, mmap.mmap) and value.mode == "r"
    return whole and str(value.filename).endswith(".npy") and os.path.exists(value.filename)


def _in_memory(value: Any, name: str) -> np.ndarray:
    try:
        array = np.asanyarray(value)  # which keeps the mask that a NetCDF variable gives itself
        if not (array.dtype.names is None and np.ma.is_masked(array)):
            return np.asarray(array, np.float64 if array.dtype == object else None)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    raise InputError(f"{name} has masked values: fill them or leave them out")


def as_array(value: Any, name: str) -> Any:
    """An array of real numbers, which stays where it is if it is stored."""
    if isinstance(value, Dataset):
        value = value.data
    if is_instance(value, "zarr", "Array"):
        value = wrap_array(value)
    elif _is_mapped_npy(value):
        value = open_array(value.filename)
    elif is_dask(value):
        value = value.copy().compute_chunk_sizes() if np.isnan(value.shape).any() else value
    elif is_instance(value, "h5py", "Dataset"):  # read whole, since it cannot be sent to a worker
        from pins_stream.readers.hdf5 import decoded

        value = decoded(value, name)[...]
    elif not isinstance(value, StoredArray):
        value = _in_memory(value, name)
    if value.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {value.dtype}")
    if 0 in value.shape:
        raise InputError(f"{name} is empty: its shape is {value.shape}")
    return value


def load(array: Any) -> np.ndarray:
    return np.asarray(array.compute() if is_dask(array) else read(array, ...))


def _sparse_rows(matrix: Any, name: str) -> Any:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"{name} needs rows and columns of real numbers, not {matrix.dtype} of shape {matrix.shape}"
        )
    rows = matrix.tocsr()
    if not rows.has_canonical_format:
        rows = rows.copy()  # the caller's is left as it is
        rows.sum_duplicates()
    return SparseRows(name, tuple(map(int, rows.shape)), (rows.data, rows.indices, rows.indptr))


def as_points(value: Any, name: str) -> Any:
    """(n, d) points. A vector is n points on a line."""
    points = as_array(_sparse_rows(value, name) if sparse.issparse(value) else value, name)
    if points.ndim == 1:
        return load(points)[:, None]
    if points.ndim != 2:
        raise InputError(f"{name} has shape {points.shape}, but points need the shape (count, dimensions)")
    return points


def as_masses(array: Any, name: str) -> np.ndarray:
    """Finite, non-negative masses with a positive sum, flattened."""
    masses = np.asarray(load(array), np.float64)
    if len(bad := np.argwhere(~((masses >= 0) & (masses < np.inf)))):
        at = tuple(map(int, bad[0]))
        found = (
            "NaN"
            if np.isnan(masses[at])
            else f"a negative weight, {masses[at]},"
            if masses[at] < 0
            else "inf"
        )
        raise InputError(f"{name} has {found} at index {at[0] if len(at) == 1 else at}")
    if not masses.any():
        raise InputError(f"{name} has no mass: all of its weights are zero")
    return masses.ravel()


def as_weights(value: Any, count: int, name: str, owners: str) -> np.ndarray:
    """(count,) weights, uniform where none are given. `owners` says what there are `count` of."""
    if value is None:
        return np.full(count, 1 / count)
    weights = as_array(value, name)
    if weights.shape not in ((count,), (count, 1)):
        given = f"{weights.shape[0]} weights" if weights.ndim == 1 else f"shape {weights.shape}"
        raise InputError(f"{name} has {given}, but there are {count} {owners}")
    return as_masses(weights if weights.ndim == 1 else load(weights)[:, 0], name)


def grid_points(shape: tuple[int, ...]) -> np.ndarray:
    """The points of a grid, (cells, axes), in the order of a plan's rows or columns."""
    return np.ascontiguousarray(np.indices(shape, np.float64).reshape(len(shape), -1).T)
