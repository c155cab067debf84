"""The places that a command writes to."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from pins_stream.base.errors import InputError
from pins_stream.cli.files import DESCRIPTOR_PATHS
from pins_stream.storage.locations import join, remove_folder, resolve

FOLDER_FLAGS = ("--out", "--checkpoint")


@contextmanager
def folder_in(store: str | None) -> Iterator[str | None]:
    """This command's own place in a shared store, for the inputs and scratch that a cluster must read."""
    folder = store and join(resolve(store), f"pins-stream-{uuid4().hex}")
    try:
        yield folder
    finally:
        if folder:
            with suppress(Exception):  # a remote store fails in its own ways, which must not cost the answer
                remove_folder(folder)


def check_places(outputs: dict[str, str | None], given: Iterable[str | None]) -> None:
    """Refuse now any of these flags' paths that would fail after the solve, or overwrite an input."""
    inputs = {Path(name).resolve() for name in given if name}
    for flag, name in outputs.items():
        if not name:
            continue
        path = Path(name).resolve()
        if path in inputs:
            raise InputError(f"{flag} {name} would overwrite an input")
        if name.startswith(DESCRIPTOR_PATHS) or (
            flag not in FOLDER_FLAGS and path.exists() and not path.is_file()
        ):
            raise InputError(f"{flag} {name}: name an ordinary file, not a folder, a pipe or a device")
        folder = path if flag in FOLDER_FLAGS else path.parent
        existing = next(each for each in (folder, *folder.parents) if each.exists())
        if not existing.is_dir():
            raise InputError(f"{flag} {name}: {existing} is a file, not a folder")
        if not os.access(existing, os.W_OK):
            raise InputError(f"{flag} {name}: cannot write in {existing}")
