"""What a Zarr store or an .npy file says about itself, and our mark on those we write.

Needs neither NumPy nor zarr, so that a supervisor can size a job and an upload can be checked
before any codec is loaded.
"""

from __future__ import annotations

import ast
import json
import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

from pins_stream.base.errors import InputError, PinsError, StorageError
from pins_stream.memory.sizes import MiB
from pins_stream.storage.locations import is_url, join, open_file, read_first, shown, write_bytes
from pins_stream.storage.retries import Refused

FORMAT_VERSION = 1
DATASET_VERSION = 2  # of a dataset with names, warnings or sparse points
MARK = "pins_stream"  # the Zarr attribute that holds the version
# Large enough that opening a file costs little beside reading it, small beside any budget.
CHUNK_BYTES = 2 * MiB
# Raw little-endian numbers and their checksum: the layout of every array that we write.
CHECKED_CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]
NPY_MAGIC = b"\x93NUMPY"
# NumPy's own limit, since a longer header can exhaust Python's parser.
_MAX_NPY_HEADER = 10_000
# A Fortran-order tile's height: each of its columns is then one read of 8 KiB or more.
_FORTRAN_TILE_ROWS = 2048

# A server may answer anything when asked for a file under a file, so these are not tried as stores.
_FILE_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".npy",
    ".npz",
    ".zip",
    ".gz",
    ".png",
    ".jpg",
    ".tif",
    ".parquet",
    ".ply",
)

_FOREIGN_FIELDS = {
    2: ("data_type", "chunk_grid", "codecs", "index_codecs", "attributes"),
    3: ("dtype", "chunks", "filters", "compressor"),
}
# Format 3 forbids opening a node with any other field, unless that field says it may be ignored.
_FORMAT_3_FIELDS = {"zarr_format", "node_type", "attributes", "consolidated_metadata", "shape", "data_type"}
_FORMAT_3_FIELDS |= {"chunk_grid", "chunk_key_encoding", "fill_value", "codecs", "storage_transformers"}
_FORMAT_3_FIELDS |= {"dimension_names"}
_MAX_AXES = 32  # well within what NumPy can hold

_TYPE_CODE = re.compile(r"[<>|=]?([biuf])(\d{1,2})")
_TYPE_NAME = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64|128)")
_TYPE_KINDS = {"i": "int", "u": "uint", "f": "float"}


@dataclass(frozen=True)
class ArrayHeader:
    """`chunks` is the unit that a read decodes, or for an .npy file a tile that reads well."""

    shape: tuple[int, ...]
    dtype: str
    chunks: tuple[int, ...]

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunks) * item_bytes(self.dtype)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * item_bytes(self.dtype)


@dataclass(frozen=True)
class NpyHeader:
    shape: tuple[int, ...]
    descr: Any  # as NumPy writes it, such as "<f8"
    fortran_order: bool
    offset: int  # of the first value

    def as_array(self, name: str) -> ArrayHeader:
        dtype = number_type(self.descr, name)
        if self.fortran_order and len(self.shape) == 2:
            tile = (min(self.shape[0], _FORTRAN_TILE_ROWS), self.shape[1])
            return ArrayHeader(self.shape, dtype, row_chunks(tile[::-1], item_bytes(dtype))[::-1])
        return ArrayHeader(self.shape, dtype, row_chunks(self.shape, item_bytes(dtype)))


def item_bytes(dtype: str) -> int:
    return 1 if dtype == "bool" else int(dtype.lstrip("uintfloa")) // 8


def number_type(declared: Any, name: str) -> str:
    """NumPy's name for a declared type. Anything but real numbers is refused."""
    dtype = str(declared)
    if code := _TYPE_CODE.fullmatch(dtype):
        dtype = "bool" if code[1] == "b" else f"{_TYPE_KINDS[code[1]]}{8 * int(code[2])}"
    if _TYPE_NAME.fullmatch(dtype):
        return dtype
    if dtype in ("|O", "object"):
        raise InputError(f"{name} holds pickled Python objects, which are never loaded: save it as numbers")
    raise InputError(f"{name} holds values of type {dtype[:80]}, not real numbers")


def row_chunks(shape: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    """A chunk of at most `CHUNK_BYTES` that holds whole rows if it can."""
    room, chunks = CHUNK_BYTES // itemsize, []
    for size in reversed(shape):
        chunks.append(max(1, min(size, room)))
        room //= chunks[-1]
    return tuple(reversed(chunks))


def _sizes(values: Any, least: int) -> tuple[int, ...]:
    whole = len(values) <= _MAX_AXES and all(type(value) is int and value >= least for value in values)
    if not whole or math.prod(filter(None, values)) > sys.maxsize // 16:
        raise ValueError(f"{values!r:.80} is not a shape")
    return tuple(values)


def read_npy_header(file: BinaryIO, name: str) -> NpyHeader:
    """Read the header of an .npy stream, leaving it at the first value."""
    start = file.read(len(NPY_MAGIC) + 2)
    if not start.startswith(NPY_MAGIC):
        raise InputError(f"{name} is not an .npy file")
    try:
        width = 2 if start[len(NPY_MAGIC)] == 1 else 4
        length = int.from_bytes(file.read(width), "little")
        fields = ast.literal_eval(file.read(min(length, _MAX_NPY_HEADER)).decode(errors="replace"))
        shape = _sizes(fields["shape"], 0)
        return NpyHeader(shape, fields["descr"], bool(fields["fortran_order"]), len(start) + width + length)
    except (ValueError, SyntaxError, LookupError, TypeError, RecursionError, MemoryError) as error:
        raise InputError(f"{name} has a damaged .npy header") from error


def parse_node(text: bytes, name: str) -> dict[str, Any]:
    """The metadata document of a Zarr array or group."""
    try:
        node = json.loads(text)
    except (ValueError, RecursionError):
        node = None
    if not isinstance(node, dict):
        raise StorageError(f"{name} is damaged: it is not a JSON object")
    return node


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn a failure to open an input into an `InputError`. A server's failure stays what it is."""
    try:
        yield
    except PinsError:
        raise
    except IsADirectoryError:
        raise InputError(f"{name} is a folder but not a Zarr store") from None
    except FileNotFoundError:
        raise InputError(f"cannot read {name}: no such file") from None
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from error


def _read_document(location: str, *keys: str) -> tuple[str, dict[str, Any]] | None:
    with reading(location):
        found = read_first(location, keys)
    return found and (found[0], parse_node(found[1], join(location, found[0])))


def read_node(location: str) -> dict[str, Any] | None:
    """The metadata at a Zarr location of format 3 or 2, with its attributes, or `None` if there is none."""
    if is_url(location) and shown(location).lower().endswith(_FILE_SUFFIXES):
        return None
    if (found := _read_document(location, "zarr.json", ".zarray", ".zgroup")) is None:
        return None
    # Keep only what zarr would heed, so that no other field can pass a check in its place.
    version = 3 if found[0] == "zarr.json" else 2
    node = {field: value for field, value in found[1].items() if field not in _FOREIGN_FIELDS[version]}
    if version == 2:
        attributes = None
        with suppress(Refused):  # as some servers answer for a file that is absent
            attributes = _read_document(location, ".zattrs")
        node["attributes"] = {key: value for key, value in (attributes or ("", {}))[1].items() if key != MARK}
    else:
        for field in sorted(node.keys() - _FORMAT_3_FIELDS):
            if not (isinstance(node[field], dict) and node[field].get("must_understand") is False):
                raise InputError(
                    f"{location} uses the Zarr extension {field[:40]!r}, which a reader must understand "
                    "(must_understand) and this one does not"
                )
    return node | {"zarr_format": version}


def is_array(node: dict[str, Any]) -> bool:
    return "shape" in node


def holds_numbers(node: dict[str, Any]) -> bool:
    """Whether a node is an array of real numbers."""
    declared = str(node.get("data_type", node.get("dtype")))
    return is_array(node) and bool(_TYPE_CODE.fullmatch(declared) or _TYPE_NAME.fullmatch(declared))


def attributes_of(node: dict[str, Any]) -> dict[str, Any]:
    """A node's attributes. In format 2, xarray keeps an array's `_FillValue` as its fill value."""
    attributes = node["attributes"] if isinstance(node.get("attributes"), dict) else {}
    if (
        node.get("zarr_format") == 2
        and "_ARRAY_DIMENSIONS" in attributes
        and node.get("fill_value") is not None
    ):
        return attributes | {"_FillValue": node["fill_value"]}
    return attributes


def codec_names(node: dict[str, Any]) -> list[str]:
    """Every codec that reading an array would run, those inside shards too."""
    names = [codec["id"] for codec in (*(node.get("filters") or ()), node.get("compressor")) if codec]
    for codec in (*(node.get("codecs") or ()), *(node.get("index_codecs") or ())):
        names += (
            [codec]
            if isinstance(codec, str)
            else [codec["name"], *codec_names(codec.get("configuration") or {})]
        )
    return [str(name).removeprefix("numcodecs.") for name in names]


def zarr_header(node: dict[str, Any], name: str) -> ArrayHeader:
    """The header of a Zarr array of real numbers."""
    if not is_array(node):
        raise InputError(f"{name} is a Zarr group: name one of the arrays in it")
    dtype = number_type(node.get("data_type", node.get("dtype")), name)
    try:
        chunks = node["chunks"] if "chunks" in node else node["chunk_grid"]["configuration"]["chunk_shape"]
        codecs = node.get("codecs", ())
        # Under any further codec a shard is decoded whole.
        if len(codecs) == 1 and codec_names(node)[0] == "sharding_indexed":
            chunks = codecs[0]["configuration"]["chunk_shape"]
        shape = _sizes(node["shape"], 0)
        header = ArrayHeader(shape, dtype, _sizes(chunks, 1 if all(shape) else 0))
        if len(header.chunks) != len(shape):
            raise ValueError("chunks and shape differ in length")
        pickled = "pickle" in codec_names(node)
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{name} has damaged or unsupported Zarr metadata ({error})") from error
    if pickled:
        raise InputError(f"{name} uses the pickle codec, which is never run: save it with another codec")
    return header


def check_version(version: Any, name: str, newest: int = FORMAT_VERSION) -> None:
    if type(version) is not int:
        raise StorageError(f"{name} is damaged: it has no format version")
    if version > newest:
        raise StorageError(
            f"{name} has format version {version}, and this release reads up to {newest}: upgrade pins-stream"
        )


def read_mark(node: dict[str, Any] | None, name: str) -> dict[str, Any]:
    """What we recorded on a node that we wrote; empty for any other."""
    mark = attributes_of(node or {}).get(MARK)
    if not isinstance(mark, dict):
        return {}
    newest = DATASET_VERSION if mark.get("content") == "dataset" else FORMAT_VERSION
    check_version(mark.get("version"), name, newest)
    return mark


def write_node(location: str, content: str, fields: dict[str, Any], **recorded: Any) -> None:
    """Write a node's metadata. It goes last, so a store that was cut short does not open."""
    mark = {"version": FORMAT_VERSION, "content": content, **recorded}
    node = {"zarr_format": 3, "node_type": "group", **fields, "attributes": {MARK: mark}}
    write_bytes(join(location, "zarr.json"), json.dumps(node, indent=1).encode())


def find_array(location: str, name: str) -> dict[str, Any] | NpyHeader:
    """The metadata of the Zarr node or the .npy file at a location."""
    if (node := read_node(location)) is not None:
        return node
    with reading(name), open_file(location) as file:
        return read_npy_header(file, name)
