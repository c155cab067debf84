"""A dataset in a temporary folder, which lasts as long as its `data` and can go to another process."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pins_stream.base.errors import PinsError, StorageError
from pins_stream.readers.importing import import_arrays, import_file
from pins_stream.storage.datasets import Dataset, DatasetInfo, open_dataset
from pins_stream.storage.locations import Location, remove_folder, resolve, shown, writing
from pins_stream.storage.read_options import ReadOptions


class _Origin(NamedTuple):
    """The file that a dataset was read from, and when it and its weights file had last changed."""

    location: str
    options: ReadOptions
    changed: list[int | None]

    @classmethod
    def of(cls, path: Location, options: ReadOptions) -> _Origin:
        files = [resolve(each) for each in (path, options.weights_file) if each]
        return cls(files[0], options, [os.stat(f).st_mtime_ns if os.path.exists(f) else None for f in files])


class _Temporary(Dataset):
    """Its folder goes when its process lets go of it, so an unpickled copy makes a folder of its own."""

    origin: _Origin

    def __reduce__(self) -> tuple[Any, ...]:
        return _receive, (self.location, self.info, self.origin)


class _Lost(Dataset):
    """It fails when it is used: failing while it is unpickled would break the whole pool of processes."""

    reason = ""

    def _part(self, name: str) -> Any:
        raise StorageError(f"a temporary dataset ended with the process that loaded it, and {self.reason}")


def import_temporarily(path: Location, options: ReadOptions) -> Dataset:
    return _in_new_folder(_Origin.of(path, options), lambda dest: import_file(path, dest, options))


def import_frame_temporarily(frame: Any, options: ReadOptions, name: str) -> Dataset:
    origin = _Origin(name, options, [])  # which no file matches
    return _in_new_folder(origin, lambda dest: import_arrays(dest, options.kind, frame, None, name, options))


def _in_new_folder(origin: _Origin, store: Callable[[Path], Dataset]) -> Dataset:
    with writing(tempfile.gettempdir()):
        folder = tempfile.mkdtemp(prefix="pins-stream-")
    try:
        stored = store(Path(folder, "dataset.zarr"))
        dataset = _Temporary(stored.location, stored.info)
        dataset.origin = origin
        weakref.finalize(dataset.data, _remove, folder)
    except BaseException:
        remove_folder(folder)
        raise
    return dataset


def _receive(location: str, info: DatasetInfo, origin: _Origin) -> Dataset:
    """Links to the sender's files if they are all still there, or else its file read again."""
    with suppress(OSError, PinsError):
        return _in_new_folder(origin, lambda dest: _linked(location, dest))
    lost = _Lost(location, info)
    lost.reason = f"{shown(origin.location)} has changed or gone: give `load` a `dest` to keep it"
    with suppress(PinsError):
        if _Origin.of(origin.location, origin.options) == origin:
            again = import_temporarily(origin.location, origin.options)
            return again if again.info == info else lost
    return lost


def _linked(location: str, dest: Path) -> Dataset:
    """The sender removes its metadata first, so if that is there afterwards, nothing was missed."""
    shutil.copytree(location, dest, copy_function=os.link)
    open_dataset(location)
    return open_dataset(dest)


def _remove(folder: str) -> None:
    Path(folder, "dataset.zarr", "zarr.json").unlink(missing_ok=True)
    remove_folder(folder)
