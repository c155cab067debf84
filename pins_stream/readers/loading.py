"""`pins_stream.load`: any supported file or frame as a dataset."""

from __future__ import annotations

from typing import Any

from pins_stream.base.errors import warn
from pins_stream.readers.frames import collected, is_frame
from pins_stream.readers.importing import hold_frame, import_arrays, import_file
from pins_stream.readers.temporary import import_frame_temporarily, import_temporarily
from pins_stream.storage.datasets import Dataset, open_dataset, opens_in_place
from pins_stream.storage.locations import Location
from pins_stream.storage.read_options import ReadOptions


def load(path: Any, kind: str | None = None, *, dest: Location | None = None, **options: Any) -> Dataset:
    """Read a file, URL or frame as `"points"`, a `"grid"` or a cost `"matrix"`, a block at a time.

    The numbers are stored as Zarr at `dest`, or else in a temporary folder that lasts as long as the
    dataset's `data`. A dataset that was imported before, and a cost matrix in Zarr or .npy, are
    opened in place. `options` are the fields of `ReadOptions`, such as `columns` and `weight_column`.
    """
    dataset = open_input(path, ReadOptions(kind=kind, **options), dest)
    warn(dataset.warnings)
    return dataset


def open_input(
    path: Any, reading: ReadOptions, dest: Location | None = None, name: str = "the frame"
) -> Dataset:
    """`load`, leaving the warnings to the caller. `name` stands for a frame in messages."""
    if is_frame(frame := collected(path)):
        if dest is not None:
            return import_arrays(dest, reading.kind, frame, None, name, reading)
        return hold_frame(frame, reading, name) or import_frame_temporarily(frame, reading, name)
    if dest is not None:
        return import_file(path, dest, reading)
    if opens_in_place(path, reading):
        return open_dataset(path)
    return import_temporarily(path, reading)
