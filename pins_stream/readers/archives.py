"""Zip and gzip files, unpacked into scratch space: .npz files, zipped Zarr and compressed tables."""

from __future__ import annotations

import gzip
import shutil
import stat
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.array_files import (
    choose_arrays,
    note_arrays,
    read_npy,
    with_weights,
    without_weight_option,
)
from pins_stream.readers.parquet import parquet_files, read_parquet
from pins_stream.readers.source import Request, Source
from pins_stream.readers.sparse_arrays import parts_source
from pins_stream.readers.upload_rules import MAX_PIECES
from pins_stream.readers.zarr_stores import ZARR_METADATA, read_zarr
from pins_stream.storage.arrays import open_array
from pins_stream.storage.metadata import CHUNK_BYTES, read_npy_header

_MAX_PATH_BYTES = 240  # below every file system's limit on a name, and so on depth too
_MAX_FORMAT_BYTES = 64  # the array that names a sparse format holds three letters
_Members = dict[PurePosixPath, zipfile.ZipInfo]


@contextmanager
def _unpacking(request: Request) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, UnicodeError, RuntimeError) as error:
        raise InputError(f"{request.name} is a damaged or unsupported archive: {error}") from error
    except (FileExistsError, NotADirectoryError, IsADirectoryError) as error:
        raise InputError(f"{request.name} uses one path for a file and for a folder") from error


def _members(request: Request, archive: zipfile.ZipFile) -> _Members:
    """The files in an archive by path, once all paths and sizes have been checked."""
    entries = archive.infolist()
    if request.untrusted and len(entries) > MAX_PIECES:
        raise InputError(f"{request.name} holds {len(entries):,} files: an upload may hold {MAX_PIECES:,}")
    # Zipfile never yields more than the size that a member declares.
    request.require_room(sum(entry.file_size for entry in entries))
    members = {}
    for entry in entries:
        path = PurePosixPath(entry.filename.replace("\\", "/"))
        outside = path.is_absolute() or ".." in path.parts or ":" in entry.filename[:2]
        if outside or stat.S_ISLNK(entry.external_attr >> 16) or len(bytes(path)) > _MAX_PATH_BYTES:
            raise InputError(f"{request.name} holds an unsafe path or a link: {entry.filename[:80]!r}")
        # Zipfile decompresses the other methods with no bound on memory.
        if request.untrusted and entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{request.name} is zipped by a method that an upload may not use: use deflate")
        if entry.header_offset < 0:
            raise zipfile.BadZipFile("a file starts before the archive does")
        is_clutter = "__MACOSX" in path.parts or path.name == ".DS_Store"
        if path.name and not entry.filename.endswith(("/", "\\")) and not is_clutter:
            members[path] = entry  # a ZipStore appends a file that it rewrites, so the last one counts
    return members


def _extract(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with archive.open(entry) as packed, open(path, "wb") as file:
        shutil.copyfileobj(packed, file, CHUNK_BYTES)
    return path


def _read_npz(request: Request, archive: zipfile.ZipFile, members: _Members, folder: Path) -> Source:
    paths = {str(path.with_suffix("")): path for path in members}

    def member(name: str) -> Request:
        path = _extract(archive, members[paths[name]], folder / paths[name])
        return replace(request, location=str(path), name=f"array {name!r} of {request.name}")

    def open_named(name: str) -> Any:
        found = member(name)
        return open_array(found.location, found.name)

    if not {"format", "shape", "data"} <= paths.keys():
        key, weights = choose_arrays(request, list(paths))
        source = read_npy(without_weight_option(member(key), weights), ".npz")
        return note_arrays(with_weights(request, source, weights and open_named(weights)), key, weights)
    with archive.open(members[paths.pop("format")]) as file:
        read_npy_header(file, request.name)  # type: ignore[arg-type]
        form = file.read(_MAX_FORMAT_BYTES).replace(b"\0", b"").decode("ascii", "replace")
    parts = {name: open_named(name) for name in paths}
    return parts_source(request, "SciPy sparse", form, np.asarray(parts["shape"]), parts)


def read_zip(request: Request, read_plain: Callable[[Request], Source]) -> Source:
    """An .npz file, a zipped Zarr or Parquet folder, or one other file, which `read_plain` reads."""
    folder = Path(tempfile.mkdtemp(dir=request.scratch))
    with _unpacking(request), zipfile.ZipFile(request.location) as archive:
        members = _members(request, archive)
        if members and all(path.suffix == ".npy" for path in members):
            return _read_npz(request, archive, members, folder)
        roots = [path.parent for path in members if path.name in ZARR_METADATA]
        if PurePosixPath("[Content_Types].xml") in members or PurePosixPath("mimetype") in members:
            raise InputError(f"{request.name} is a spreadsheet or a document: save it as CSV")
        if any(path.name == "data.pkl" for path in members):
            raise InputError(f"{request.name} is a PyTorch pickle, which is never loaded: save it as .npy")
        for path, entry in members.items():
            _extract(archive, entry, folder / path)
    if not roots and len(members) == 1 and "=" not in str(next(iter(members)).parent):
        return read_plain(replace(request, location=str(folder / next(iter(members)))))
    if not roots and parquet_files(str(folder)):
        return read_parquet(replace(request, location=str(folder)))
    if not roots:
        raise InputError(f"{request.name} is not an .npz file, a zipped Zarr or Parquet folder, or one file")
    depth = min(len(root.parts) for root in roots)
    tops = {root for root in roots if len(root.parts) == depth}
    if len(tops) > 1:
        raise InputError(f"{request.name} holds {len(tops)} Zarr stores: zip one at a time")
    source = read_zarr(replace(request, location=str(folder / tops.pop())))
    source.form = f"zipped {source.form}"
    return source


def gunzip(request: Request) -> Request:
    """The request for the file inside a gzip file."""
    path = Path(tempfile.mkdtemp(dir=request.scratch)) / "unpacked"
    with _unpacking(request), gzip.open(request.location) as packed, open(path, "wb") as file:
        while content := packed.read(CHUNK_BYTES):
            request.require_room(file.tell() + len(content))
            file.write(content)
    return replace(request, location=str(path))
