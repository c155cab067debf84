"""Store a user's file, or arrays, as a dataset: checked, by block, and whole or not at all."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pins_stream.base.errors import ColumnError, InputError, PinsError, StorageError, warn
from pins_stream.readers.array_files import array_source, with_weights
from pins_stream.readers.dataset_writer import hold_source, store_source
from pins_stream.readers.detect import read
from pins_stream.readers.frames import collected, frame_source, is_frame, is_instance
from pins_stream.readers.hdf5 import decoded
from pins_stream.readers.source import Request, Source
from pins_stream.readers.sparse_arrays import scipy_source
from pins_stream.readers.upload_rules import unpack_limit
from pins_stream.readers.weights_files import weight_blocks, weights_request
from pins_stream.storage.arrays import BAND_BYTES, wrap_array
from pins_stream.storage.datasets import (
    Dataset,
    is_dataset,
    open_dataset,
    write_info,
)
from pins_stream.storage.locations import (
    Location,
    is_url,
    is_vacant,
    remove_folder,
    replacing,
    resolve,
    shown,
    writing,
)
from pins_stream.storage.metadata import number_type
from pins_stream.storage.read_options import ReadOptions
from pins_stream.storage.retries import RemoteError

__all__ = ["ReadOptions", "hold_frame", "import_arrays", "import_file", "read_weights"]


def import_file(
    path: Location,
    dest: Location,
    options: ReadOptions | None = None,
    name: str | None = None,
    untrusted: bool = False,
) -> Dataset:
    """Read a file of any supported format into a dataset at `dest`, replacing an earlier dataset there.

    `name` stands for the file in messages. `untrusted` applies the rules for uploads.
    """
    location, options = resolve(path), options or ReadOptions()
    name = name or shown(path)
    if untrusted and (options.weights_file or is_url(location)):
        raise InputError("an upload cannot name a weights file or a URL")
    limit = unpack_limit(_size_on_disk(location)) if untrusted else None
    return _import(dest, lambda scratch: Request(location, name, options, scratch, limit), read)


def import_arrays(
    dest: Location,
    kind: str | None,
    data: Any,
    weights: Any = None,
    name: str = "the data",
    options: ReadOptions | None = None,
) -> Dataset:
    """Store a frame or an array-like (lists, NumPy, Zarr, Dask, SciPy sparse) as a dataset of that kind."""
    options, data = replace(options or ReadOptions(), kind=kind), collected(data)
    if weights is not None:  # they take the place of a frame's own
        options = replace(options, weight_column="none")

    def open_source(request: Request) -> Source:
        if is_frame(data):
            source = frame_source(request, data)
        elif hasattr(data, "tocsr"):
            source = scipy_source(request, data)
        else:
            source = array_source(request, _as_array(data, name), "array")
        masses = None if weights is None else _as_array(weights, f"the weights of {name}")
        return with_weights(request, source, masses)

    return _import(dest, lambda scratch: Request("", name, options, scratch), open_source)


def hold_frame(frame: Any, options: ReadOptions, name: str) -> Dataset | None:
    """A frame as a dataset in memory, or `None` if a copy of it is too large for that."""
    request = Request("", name, options, Path())
    source = frame_source(request, frame)
    is_small = source.rows * source.row_shape[0] * 8 <= BAND_BYTES
    return hold_source(request, source) if is_small and not options.weights_file else None


def read_weights(path: Location, options: ReadOptions | None = None) -> np.ndarray:
    """The weights in a file: its one column or row, or the column named as weights."""
    with tempfile.TemporaryDirectory() as scratch:
        request = weights_request(path, options or ReadOptions(), Path(scratch))
        warnings: list[str] = []
        weights = np.concatenate(list(weight_blocks(request, warnings)))
    warn(warnings)
    return weights


def _as_array(values: Any, name: str) -> Any:
    """Anything that already slices like an array is left where it is."""
    if is_instance(values, "zarr", "Array"):
        return wrap_array(values)
    if is_instance(values, "h5py", "Dataset"):
        return decoded(values, name)
    if is_instance(values, "xarray", "DataArray"):
        values = values.data
    if not getattr(values, "chunks", None):
        try:
            values = np.asanyarray(values)
            values = values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.asarray(values)
            values = values.astype(float) if values.dtype == object else values
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(f"{name} must be numbers, in rows of equal length: {error}") from error
    elif any(size != size for size in values.shape):  # a Dask array after filtering
        values = values.copy().compute_chunk_sizes()
    number_type(np.dtype(values.dtype).name, name)
    return values


def _size_on_disk(location: str) -> int:
    paths = Path(location).rglob("*") if os.path.isdir(location) else [Path(location)]
    return sum(path.stat().st_size for path in paths if path.is_file())


@contextmanager
def _workspace(dest: str) -> Iterator[tuple[str, Path]]:
    """Where to write the dataset, and a scratch folder on the same disk if that is local."""
    with writing(dest):
        if not is_vacant(dest) and not is_dataset(dest):
            raise InputError(f"{dest} exists and is not a dataset: choose another place")
    if not is_url(dest):
        with replacing(dest) as draft, tempfile.TemporaryDirectory(dir=draft) as scratch:
            yield str(draft), Path(scratch)
        return
    # An object store cannot rename a folder. The metadata goes last, so a part does not open.
    with writing(dest), tempfile.TemporaryDirectory() as scratch:
        if not is_vacant(dest):
            raise InputError(f"{dest} exists: remove it first")
        try:
            yield dest, Path(scratch)
        except BaseException:
            with suppress(RemoteError):
                remove_folder(dest)
            raise


def _import(
    dest: Location, ask: Callable[[Path], Request], open_source: Callable[[Request], Source]
) -> Dataset:
    location = resolve(dest)
    with _workspace(location) as (draft, scratch):
        request = ask(scratch)
        try:
            with request.held:
                info = store_source(request, open_source(request), draft)
            write_info(draft, info)
        except RemoteError:
            raise
        except PinsError as error:
            raise _reworded(error, request, draft, location) from error.__cause__
    return open_dataset(location)


def _reworded(error: PinsError, request: Request, draft: str, dest: str) -> PinsError:
    """The error with the user's names in place of our scratch paths. Damage to the input is bad input."""
    message = re.sub(re.escape(str(request.scratch)) + r"/[^/\s:]+", lambda _: request.name, str(error))
    message = message.replace(draft, dest)
    if request.location and request.location not in dest:
        message = message.replace(request.location, request.name)
    if isinstance(error, ColumnError):
        return ColumnError(message, error.header)
    unwritable = isinstance(error, StorageError) and message.startswith("cannot write")
    return StorageError(message) if unwritable else InputError(message)
