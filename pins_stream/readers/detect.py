"""Pick a file's reader by its first bytes, so that a wrong or missing extension does no harm."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pins_stream.base.errors import InputError
from pins_stream.readers.archives import gunzip, read_zip
from pins_stream.readers.array_files import read_npy, read_zarr
from pins_stream.readers.images import read_image
from pins_stream.readers.parquet import read_parquet
from pins_stream.readers.ply import is_ply, read_ply
from pins_stream.readers.source import Request, Source
from pins_stream.readers.tables import read_table
from pins_stream.storage.locations import is_url, open_file, shown
from pins_stream.storage.metadata import CHUNK_BYTES, NPY_MAGIC, read_node
from pins_stream.storage.retries import RemoteError

_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_READERS: dict[tuple[bytes, ...], Callable[[Request], Source]] = {
    (NPY_MAGIC,): read_npy,
    (b"\x89PNG",): partial(read_image, form="PNG"),
    (b"\xff\xd8\xff",): partial(read_image, form="JPEG"),
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): partial(read_image, form="TIFF"),
    (b"PAR1\x15",): read_parquet,  # with the byte that follows, since PAR1 could name a column
}
_UNREADABLE = {
    (b"\xd0\xcf\x11\xe0",): "a spreadsheet or a document: save it as CSV",
    (b"\x89HDF", b"MATLAB "): "an HDF5 or MATLAB file: save the array as .npy or Zarr",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which is never loaded: save it as .npy",
    (b"GIF8", b"RIFF"): "in a format that is not read: save an image as PNG",
    (*_ZIP, _GZIP): "an archive inside an archive: unpack it first",
}
_BINARY_SUFFIXES = (".npy", ".npz", ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".ply")
_HEAD_BYTES = 8


def _head(request: Request) -> bytes:
    with open(request.location, "rb") as file:
        return file.read(_HEAD_BYTES)


def _read_plain(request: Request) -> Source:
    head = _head(request)
    for starts, reader in _READERS.items():
        if head.startswith(starts):
            return reader(request)
    if is_ply(request):
        return read_ply(request)
    for starts, what in _UNREADABLE.items():
        if head.startswith(starts):
            raise InputError(f"{request.name} is {what}")
    suffix = os.path.splitext(request.name)[1].lower()
    if suffix in _BINARY_SUFFIXES:
        raise InputError(f"{request.name} is {'not a' if head else 'an empty'} {suffix} file")
    return read_table(request)


def _local_file(request: Request) -> Request:
    """The request for a file that can be read twice: a copy, if it is remote or a pipe."""
    try:
        file = open_file(request.location)
    except FileNotFoundError:
        raise InputError(f"cannot read {request.name}: no such file") from None
    except RemoteError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {request.name}: {error.strerror or error}") from error
    with file:
        if os.path.isfile(request.location):
            return request
        with tempfile.NamedTemporaryFile(dir=request.scratch, delete=False) as copy:
            shutil.copyfileobj(file, copy, CHUNK_BYTES)
    return replace(request, location=copy.name)


def read(request: Request) -> Source:
    """Open a file or a Zarr store of any supported format."""
    location = request.location
    if os.path.isdir(location) or (is_url(location) and read_node(location) is not None):
        return read_zarr(request)
    if is_url(location) and shown(location).endswith(".npy"):
        return read_npy(request)
    request = _local_file(request)
    head = _head(request)
    if head.startswith(_ZIP):
        return read_zip(request, _read_plain)
    if head.startswith(_GZIP):
        return _read_plain(gunzip(request))
    return _read_plain(request)
