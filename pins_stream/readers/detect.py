"""Pick a file's reader by its first bytes, so that a wrong or missing extension does no harm.

The table reader takes any text, so it comes last, after every format that is known, read or not.
"""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from pins_stream.base.errors import InputError
from pins_stream.readers import foreign, hdf5, parquet
from pins_stream.readers.archives import gunzip, read_zip
from pins_stream.readers.array_files import read_npy
from pins_stream.readers.images import read_image
from pins_stream.readers.lines import text_start
from pins_stream.readers.matrix_market import is_matrix_market, read_matrix_market
from pins_stream.readers.meshes import is_obj, is_off, read_obj, read_off
from pins_stream.readers.ply import is_ply, read_ply
from pins_stream.readers.source import Block, Request, Source
from pins_stream.readers.tables import read_table
from pins_stream.readers.zarr_stores import read_zarr
from pins_stream.storage.locations import is_url, join, list_folder, open_file, read_bytes, shown, writing
from pins_stream.storage.metadata import CHUNK_BYTES, NPY_MAGIC, read_node, reading

Reader = Callable[[Request], Source]

_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_BINARY: dict[tuple[bytes, ...], Reader] = {
    (NPY_MAGIC,): read_npy,
    (b"\x89PNG",): partial(read_image, form="PNG"),
    (b"\xff\xd8\xff",): partial(read_image, form="JPEG"),
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): partial(read_image, form="TIFF"),
    (parquet.MAGIC,): parquet.read_parquet,
    (hdf5.MAGIC,): hdf5.read_hdf5,
}
# How each text format starts, and the extension that tells it where its start does not.
_TEXT: tuple[tuple[Callable[[str], bool], str, Reader], ...] = (
    (is_ply, "", read_ply),
    (is_matrix_market, ".mtx", read_matrix_market),
    (is_off, ".off", read_off),
    (is_obj, ".obj", read_obj),
)
_BINARY_SUFFIXES = (".npy", ".npz", ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".ply", ".h5", ".h5ad", ".stl")
_HEAD_BYTES = 1 << 16
_USER_BLOCK_BYTES = [512 << doubling for doubling in range(7)]  # after which an HDF5 file may start
_NO_LINE_ENDS = (
    "it has no line ends, as when it is sent with `curl -d`, which strips them: use `curl --data-binary`"
)


def _head(request: Request) -> bytes:
    return read_bytes(request.location, 0, _HEAD_BYTES)


def _read_plain(request: Request) -> Source:
    head = _head(request)
    for starts, reader in _BINARY.items():
        if head.startswith(starts):
            return reader(request)
    foreign.refuse_binary(request, head)
    if any(head.startswith(hdf5.MAGIC, at) for at in _USER_BLOCK_BYTES):
        return hdf5.read_hdf5(request)
    if not (request.untrusted and head.strip() and b"\0" not in head and _is_one_line(request)):
        return _read_text(request, head)
    with _blaming_line_ends():
        source = _read_text(request, head)
    source.blocks = _blamed(source.blocks)
    source.warnings.append(f"{request.name} was read as a single row, since {_NO_LINE_ENDS}")
    return source


def _read_text(request: Request, head: bytes) -> Source:
    start = text_start(head).replace("\0", "")  # which is what UTF-16 with no mark needs
    suffix = os.path.splitext(request.name.lower().removesuffix(".gz"))[1]
    for is_format, _, reader in _TEXT:
        if is_format(start):
            return reader(request)
    if request.options.skip_rows is None:  # with it, the user says where a table starts
        foreign.refuse_text(request, start)
        for _, own_suffix, reader in _TEXT:
            if suffix and suffix == own_suffix:
                return reader(request)
    if suffix in _BINARY_SUFFIXES:
        raise InputError(f"{request.name} is {'not a' if head else 'an empty'} {suffix} file")
    return read_table(request)


def _is_one_line(request: Request) -> bool:
    with open(request.location, "rb") as file:
        return not any(b"\n" in part or b"\r" in part for part in iter(partial(file.read, _HEAD_BYTES), b""))


@contextmanager
def _blaming_line_ends() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (f"{error}. Note that {_NO_LINE_ENDS}",)
        raise


def _blamed(blocks: Iterable[Block]) -> Iterator[Block]:
    with _blaming_line_ends():
        yield from blocks


def _download(location: str, path: Path) -> None:
    """Copy a file, or a remote folder with all that is in it."""
    try:
        with open_file(location) as file, writing("a temporary copy"), open(path, "wb") as copy:
            shutil.copyfileobj(file, copy, CHUNK_BYTES)
    except IsADirectoryError:
        path.mkdir()
        for name in set(list_folder(location) or ()) - {"", ".", ".."}:
            _download(join(location, name), path / name)


def _local(request: Request) -> Request:
    """The request for something that can be read twice: a copy, if it is remote or a pipe."""
    location = request.location
    if os.path.isdir(location):
        return request
    with reading(request.name):
        if os.path.isfile(location):
            open_file(location).close()  # to find that it may not be read
            return request
        _download(location, copy := Path(tempfile.mkdtemp(dir=request.scratch)) / "copy")
    return replace(request, location=str(copy))


def read(request: Request) -> Source:
    """Open a file, a Zarr store or a Parquet folder."""
    location = request.location
    if (os.path.isdir(location) or is_url(location)) and read_node(location) is not None:
        return read_zarr(request)
    if is_url(location) and shown(location).endswith(".npy"):
        return read_npy(request)
    request = _local(request)
    if os.path.isdir(request.location):
        return (parquet.read_parquet if parquet.parquet_files(request.location) else read_zarr)(request)
    head = _head(request)
    if head.startswith(_ZIP):
        return read_zip(request, _read_plain)
    return _read_plain(gunzip(request) if head.startswith(_GZIP) else request)
