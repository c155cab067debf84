"""Files by path or fsspec URL, and writes that happen whole or not at all. Needs no NumPy."""

from __future__ import annotations

import errno
import glob
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast
from urllib.parse import quote

from pins_stream.base.errors import InputError, PinsError, StorageError
from pins_stream.base.redaction import redacted
from pins_stream.memory.sizes import MiB
from pins_stream.storage.remote import RemotePath
from pins_stream.storage.retries import Refused

Location = str | os.PathLike[str]

COPY_BYTES = 2 * MiB
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_url(location: str) -> bool:
    return "://" in location


def is_web(location: str) -> bool:
    return location.startswith(("http://", "https://"))


def _around_path(location: str) -> tuple[str, str]:
    """A location up to the end of its path, and the rest: a query, or the further links of a chained URL."""
    if not is_url(location):
        return location, ""
    end = location.find("?") if is_web(location) else location.find("::", location.index("://"))
    return (location, "") if end < 0 else (location[:end], location[end:])


def shown(location: Location) -> str:
    """A location as messages name it, with no password or query. It ends in the file's extension."""
    text = os.fspath(location)
    return redacted(_around_path(text)[0] if is_web(text) else text)


def resolve(location: Location) -> str:
    """A URL, or a path that means the same in a process with another working folder."""
    text = os.fspath(location).removeprefix("file://")
    head, rest = _around_path(text)
    return (
        (head if head.endswith("://") else head.rstrip("/")) + rest if is_url(text) else os.path.abspath(text)
    )


def join(location: str, key: str) -> str:
    """The location of `key` in a folder."""
    head, rest = _around_path(location)
    return f"{head}{'' if head.endswith('/') else '/'}{quote(key) if is_web(location) else key}{rest}"


def _web_file(url: str, start: int = 0, stop: int | None = None) -> Any:
    from pins_stream.storage.web import WebFile

    return WebFile(url, start, stop)


def _writable(url: str) -> RemotePath:
    if is_web(url):
        raise InputError(f"cannot write {url}: HTTP is only read. Give a path or an object store's URL")
    return RemotePath(url)


def open_file(location: str) -> BinaryIO:
    """Open for reading, with no read-ahead. For a URL, all failures but a missing file are `RemoteError`."""
    if not is_url(location):
        return open(location, "rb", buffering=0)
    return cast(BinaryIO, _web_file(location) if is_web(location) else RemotePath(location).open())


def read_bytes(location: str, start: int | None = None, stop: int | None = None) -> bytes:
    """A whole file, or a range of it. In a URL, a negative `start` counts from the end."""
    if is_url(location) and not is_web(location):
        return RemotePath(location).read(start, stop)
    with _web_file(location, start or 0, stop) if is_web(location) else open(location, "rb") as file:
        if not is_web(location):
            file.seek(start or 0)
        return file.read(-1 if stop is None else stop - (start or 0))


def read_first(folder: str, keys: Sequence[str]) -> tuple[str, bytes] | None:
    """The first of `keys` that is in a folder, and its content. `None` if none is, or `folder` is a file.

    A server may refuse a key rather than say that it is absent, so a refusal stands only if nothing is found.
    """
    refusal = None
    for key in keys:
        try:
            return key, read_bytes(join(folder, key))
        except (FileNotFoundError, NotADirectoryError):
            continue
        except Refused as error:
            refusal = refusal or error
    if refusal:
        with suppress(OSError), open_file(folder) as file:
            if not getattr(file, "is_page", False):  # a web server's page for a folder
                return None
        raise refusal
    return None


def list_folder(url: str) -> list[str] | None:
    """The names in a remote folder, or `None` where it cannot be listed: on the web, or without the right."""
    with suppress(Refused):
        return None if is_web(url) else RemotePath(url).names()
    return None


@contextmanager
def local_copy(location: Location) -> Iterator[Path]:
    """A file on this machine: the one named, or a download that lasts until the block ends."""
    if not is_url(source := resolve(location)):
        yield Path(source)
        return
    with tempfile.TemporaryDirectory(prefix="pins-stream-") as folder:
        with open_file(source) as file, writing(folder), open(Path(folder, "copy"), "wb") as copy:
            shutil.copyfileobj(file, copy, COPY_BYTES)
        yield Path(folder, "copy")


def write_bytes(location: str, *parts: Any) -> None:
    """Write buffers one after another as a file, making its folders."""
    if is_url(location):
        _writable(location).write(b"".join(parts))
        return
    os.makedirs(os.path.dirname(location), exist_ok=True)
    with open(location, "wb") as file:
        file.writelines(parts)


def check_writable(url: str) -> None:
    """Fail now, with the cause, if a remote folder could not be written later."""
    probe = _writable(join(resolve(url), f".pins-stream-probe-{secrets.token_hex(4)}"))
    try:
        probe.write(b"")
    except StorageError as error:
        raise StorageError(str(error).replace(shown(probe.url), shown(url))) from None
    with suppress(Refused):  # results need no right to delete
        probe.remove_file()


def is_vacant(location: str) -> bool:
    """Whether nothing is there, or an empty folder."""
    if is_url(location):
        return not _writable(location).files()
    return not os.path.lexists(location) or (os.path.isdir(location) and not os.listdir(location))


def remove_folder(location: Location) -> None:
    """Remove a folder and all in it, if it is there."""
    location = resolve(location)
    if is_url(location):
        _writable(location).remove_folder()
    else:
        shutil.rmtree(location, ignore_errors=True)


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


@contextmanager
def whole_file(destination: Location) -> Iterator[Path]:
    """A local path to write. If the block ends well, that file becomes `destination`, a path or a URL."""
    location = resolve(destination)
    if not is_url(location):
        location = os.path.realpath(location)
        if os.path.exists(location) and not os.path.isfile(location):
            raise InputError(f"{destination} is not an ordinary file")
    head, rest = _around_path(location)
    folder, name = os.path.split(head)
    with _drafted(folder + rest, name, destination) as draft:
        yield draft / name
        _deliver(draft / name, location)


@contextmanager
def whole_files(destination: Location, names: Sequence[str]) -> Iterator[Path]:
    """A local folder to write `names` in. If the block ends well, they go to `destination`, a path or a URL.

    Other files there are left alone, and any of `names` that the block does not write is removed. The last
    name is removed first and arrives last, so a folder that has it is complete.
    """
    folder = resolve(destination)
    if not is_url(folder) and not os.path.exists(folder):
        with replacing(destination) as draft:
            yield draft
        return
    if os.path.isfile(folder):
        raise InputError(f"cannot write into {destination}: it is a file, not a folder")
    with _drafted(folder, names[-1], destination) as draft:
        yield draft
        written = [name for name in names if (draft / name).exists()]
        for name in written:  # a full disk may show only now, while the earlier files are still whole
            sync(draft / name)
        for name in (names[-1], *(name for name in names[:-1] if name not in written)):
            _remove_file(join(folder, name))
        for name in written:
            _deliver(draft / name, join(folder, name))


@contextmanager
def _drafted(folder: str, name: str, destination: Location) -> Iterator[Path]:
    """A draft for files of `folder`: inside it, so that they can be renamed, unless it is remote."""
    parent = tempfile.gettempdir() if is_url(folder) else folder
    with writing(destination), draft_folder(Path(parent), name) as draft:
        yield draft


def _deliver(file: Path, location: str) -> None:
    if is_url(location):
        _writable(location).upload(file)
        return
    sync(file)
    file.replace(location)
    sync(os.path.dirname(location))


def _remove_file(location: str) -> None:
    if not is_url(location):
        Path(location).unlink(missing_ok=True)
    elif not is_vacant(location):
        _writable(location).remove_file()
