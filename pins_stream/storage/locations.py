"""Files by path or fsspec URL, and writes that happen whole or not at all. Needs no NumPy."""

from __future__ import annotations

import errno
import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from pins_stream.base.errors import InputError, PinsError, StorageError

Location = str | os.PathLike[str]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_url(location: str) -> bool:
    return "://" in location


def resolve(location: Location) -> str:
    """A URL, or a path that means the same in a process with another working folder."""
    text = os.fspath(location).removeprefix("file://")
    return text.rstrip("/") if is_url(text) else os.path.abspath(text)


def join(location: str, key: str) -> str:
    """The location of `key` in a folder. In a chained URL the first link holds the path."""
    head, chain, tail = location.partition("::") if is_url(location) else (location, "", "")
    return f"{head}{'' if head.endswith('/') else '/'}{key}{chain}{tail}"


def _filesystem(url: str) -> tuple[Any, str]:
    import fsspec

    try:
        return fsspec.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise InputError(f"cannot open {url}: {error}") from error


def open_file(location: str) -> BinaryIO:
    """Open for reading, with no read-ahead."""
    if not is_url(location):
        return open(location, "rb", buffering=0)
    filesystem, path = _filesystem(location)
    return filesystem.open(path, "rb", cache_type="none")


def read_bytes(location: str, start: int | None = None, stop: int | None = None) -> bytes:
    """A whole file, or a range of it."""
    if is_url(location):
        filesystem, path = _filesystem(location)
        return filesystem.cat_file(path, start, stop)
    with open(location, "rb") as file:
        file.seek(start or 0)
        return file.read(-1 if stop is None else stop - (start or 0))


def write_bytes(location: str, *parts: Any) -> None:
    """Write buffers one after another as a file, making its folders."""
    if is_url(location):
        filesystem, path = _filesystem(location)
        filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
        filesystem.pipe_file(path, b"".join(parts))
        return
    os.makedirs(os.path.dirname(location), exist_ok=True)
    with open(location, "wb") as file:
        file.writelines(parts)


def is_vacant(location: str) -> bool:
    """Whether nothing is there, or an empty folder."""
    if is_url(location):
        filesystem, path = _filesystem(location)
        return not (filesystem.exists(path) and filesystem.find(path))
    return not os.path.lexists(location) or (os.path.isdir(location) and not os.listdir(location))


def remove_folder(location: Location) -> None:
    """Remove a folder and all in it, if it is there."""
    location = resolve(location)
    if not is_url(location):
        shutil.rmtree(location, ignore_errors=True)
        return
    filesystem, path = _filesystem(location)
    if filesystem.exists(path):
        filesystem.rm(path, recursive=True)


@contextmanager
def writing(location: Location) -> Iterator[None]:
    """Turn a failed write into a `StorageError` that names the place and the cause."""
    try:
        yield
    except PinsError:
        raise
    except OSError as error:
        cause = error.strerror or str(error)
        if error.errno in _NO_ROOM:
            cause = f"the disk is full or a size limit was reached ({cause})"
        raise StorageError(f"cannot write {location}: {cause}") from error


def sync(path: Location) -> None:
    """Flush a file, or a folder's entries, to the disk."""
    if os.name != "posix":
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _draft_prefix(name: str) -> str:
    return f".{name}.draft-"


def sweep_drafts(parent: Path, name: str) -> None:
    """Remove the drafts of `name` that killed processes left."""
    import psutil

    for draft in parent.glob(glob.escape(_draft_prefix(name)) + "*"):
        owner = draft.name.removeprefix(_draft_prefix(name)).partition("-")[0]
        if owner.isdecimal() and not psutil.pid_exists(int(owner)):
            remove_folder(draft)


@contextmanager
def draft_folder(parent: Path, name: str) -> Iterator[Path]:
    """A hidden folder to prepare `name` in."""
    parent.mkdir(parents=True, exist_ok=True)
    sweep_drafts(parent, name)
    draft = parent / f"{_draft_prefix(name)}{os.getpid()}-{secrets.token_hex(4)}"
    draft.mkdir()
    try:
        yield draft
    finally:
        remove_folder(draft)


def previous_version(folder: Path) -> Path:
    """Where `replacing` keeps the old folder between its two renames."""
    return folder.with_name(f".{folder.name}.previous")


@contextmanager
def replacing(destination: Location) -> Iterator[Path]:
    """A draft that takes the place of a local folder if the block ends well."""
    folder = Path(destination).resolve()
    with writing(destination), draft_folder(folder.parent, folder.name) as draft:
        yield draft
        for path in (*draft.rglob("*"), draft):
            sync(path)
        previous = previous_version(folder)
        if folder.exists():
            remove_folder(previous)
            folder.rename(previous)
        draft.rename(folder)
        sync(folder.parent)
        remove_folder(previous)
