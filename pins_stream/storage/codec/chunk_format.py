"""How a Zarr array's chunks are stored, for the common layouts, and decoding one into a given buffer."""

from __future__ import annotations

import gzip
import io
import itertools
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np

from pins_stream.storage.metadata import ArrayHeader, codec_names

COMPRESSORS = ("zstd", "blosc", "lz4", "gzip", "zlib")
CHECKSUM_BYTES = 4
_ZSTD_MAGIC, _ZSTD_SKIPPABLE = 0xFD2FB528, 0x184D2A50


@dataclass(frozen=True)
class Sharding:
    shape: tuple[int, ...]  # of a shard
    index_at_start: bool
    index_checked: bool


@dataclass(frozen=True)
class ChunkFormat:
    """Values in some order of axes, then at most one compressor, then perhaps a checksum."""

    dtype: np.dtype  # with its byte order
    axes: tuple[int, ...]  # from the slowest to the fastest
    compressor: str | None = None
    checked: bool = True
    prefix: tuple[str, ...] = ("c",)
    separator: str = "/"
    sharding: Sharding | None = None
    fill_value: Any = None  # for a chunk that is absent; None where that is damage

    def key(self, index: tuple[int, ...]) -> str:
        return self.separator.join([*self.prefix, *map(str, index)]) or "0"


def _split_tail(names: list[str]) -> tuple[str | None, bool]:
    """The compressor and the checksum among the codecs that follow the values."""
    checked = names[-1:] == ["crc32c"]
    packers = names[: len(names) - checked]
    if len(packers) > 1 or not set(packers) <= set(COMPRESSORS):
        raise ValueError(names)
    return next(iter(packers), None), checked


def _byte_order(codec: dict[str, Any]) -> str:
    if codec["name"] != "bytes":
        raise ValueError(codec)
    return {"little": "<", "big": ">"}[codec.get("configuration", {}).get("endian", "little")]


def _format_3(node: dict[str, Any], header: ArrayHeader) -> dict[str, Any]:
    codecs, axes, sharding = node["codecs"], tuple(range(len(header.shape))), None
    if node["chunk_grid"]["name"] != "regular" or node.get("storage_transformers"):
        raise ValueError(node)
    if [codec["name"] for codec in codecs] == ["sharding_indexed"]:
        inner = codecs[0]["configuration"]
        index, *tail = inner["index_codecs"]
        packer, checked = _split_tail([codec["name"] for codec in tail])
        shape = tuple(node["chunk_grid"]["configuration"]["chunk_shape"])
        fits = zip(shape, header.chunks, strict=True)
        if (
            packer
            or _byte_order(index) != "<"
            or not all(type(s) is int and s > 0 and s % c == 0 for s, c in fits)
        ):
            raise ValueError(inner)
        codecs, sharding = inner["codecs"], Sharding(shape, inner.get("index_location") == "start", checked)
    if codecs[0]["name"] == "transpose":
        order, codecs = tuple(map(int, codecs[0]["configuration"]["order"])), codecs[1:]
        if tuple(sorted(order)) != axes:
            raise ValueError(order)
        axes = order
    compressor, checked = _split_tail(codec_names({"codecs": codecs[1:]}))
    keys = node["chunk_key_encoding"]
    prefix, separator = {"default": (("c",), "/"), "v2": ((), ".")}[keys["name"]]
    return {
        "dtype": np.dtype(header.dtype).newbyteorder(_byte_order(codecs[0])),  # type: ignore[arg-type]
        "axes": axes,
        "compressor": compressor,
        "checked": checked,
        "prefix": prefix,
        "separator": keys.get("configuration", {}).get("separator", separator),
        "sharding": sharding,
    }


def _format_2(node: dict[str, Any], header: ArrayHeader) -> dict[str, Any]:
    compressor, checked = _split_tail(codec_names(node))
    if checked or node.get("filters"):
        raise ValueError(node)
    return {
        "dtype": np.dtype(node["dtype"]),
        "axes": tuple(range(len(header.shape)))[:: {"C": 1, "F": -1}[node["order"]]],
        "compressor": compressor,
        "checked": False,
        "prefix": (),
        "separator": node.get("dimension_separator") or ".",
    }


def chunk_format(node: dict[str, Any], header: ArrayHeader, complete: bool = False) -> ChunkFormat | None:
    """The format of an array's chunks, or `None` if it is one that only zarr knows."""
    try:
        fields = (_format_3 if node["zarr_format"] == 3 else _format_2)(node, header)
        fill = node["fill_value"] or 0
        fill = np.dtype(header.dtype).type(float(fill) if isinstance(fill, str) else fill)
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        return None
    if fields["separator"] not in ("/", ".") or np.ndim(fill):
        return None
    return ChunkFormat(**fields, fill_value=None if complete else fill)


def checksum(content: Any) -> bytes:
    return google_crc32c.value(content).to_bytes(CHECKSUM_BYTES, "little")


def verified(content: np.ndarray) -> np.ndarray:
    """Bytes without the checksum that ends them."""
    if checksum(content[:-CHECKSUM_BYTES]) != content[-CHECKSUM_BYTES:].tobytes():
        raise ValueError("its checksum does not match")
    return content[:-CHECKSUM_BYTES]


def _zstd_frames(packed: np.ndarray) -> Iterator[tuple[np.ndarray, int | None]]:
    """Each frame that holds data, and the decoded size that it declares, if any (RFC 8878, section 3.1)."""

    def number(at: int, width: int) -> int:
        if at + width > packed.size:
            raise ValueError("it is cut short")
        return int.from_bytes(packed[at : at + width].tobytes(), "little")

    at = 0
    while at < packed.size:
        start, magic = at, number(at, 4)
        if magic >> 4 == _ZSTD_SKIPPABLE >> 4:
            at += 8 + number(at + 4, 4)
            continue
        if magic != _ZSTD_MAGIC:
            raise ValueError("it is not zstd data")
        flags = number(at + 4, 1)
        single_segment = flags >> 5 & 1
        at += 6 - single_segment + (0, 1, 2, 4)[flags & 3]
        width = (single_segment, 2, 4, 8)[flags >> 6]
        size = number(at, width) + 256 * (width == 2) if width else None
        at, is_last = at + width, False
        while not is_last:
            block = number(at, 3)
            is_last, is_run = bool(block & 1), block >> 1 & 3 == 1
            at += 3 + (1 if is_run else block >> 3)
        at += CHECKSUM_BYTES * (flags >> 2 & 1)
        yield packed[start:at], size


def _unzstd(packed: np.ndarray, out: np.ndarray) -> bool:
    """Whether the frames filled `out` exactly."""
    import numcodecs

    frames, codec = list(_zstd_frames(packed)), numcodecs.Zstd()
    sizes = [size for _, size in frames if size is not None]
    if len(sizes) < len(frames):  # as a stream, which the library holds to the size of `out`
        codec.decode(np.concatenate([frame for frame, _ in frames]), out)
        return True
    if sum(sizes) != out.size:
        return False
    for (frame, _), size, end in zip(frames, sizes, itertools.accumulate(sizes), strict=True):
        if size:
            codec.decode(frame, out[end - size : end])
    return True


def _unpack(compressor: str, packed: np.ndarray, out: np.ndarray) -> bool:
    """Whether the chunk filled `out` exactly."""
    if compressor == "zstd":
        return _unzstd(packed, out)
    if compressor in ("blosc", "lz4"):
        import numcodecs

        head = packed[:16].tobytes()
        size = int.from_bytes(head[4:8] if compressor == "blosc" else head[:4], "little")
        if size != out.size or (compressor == "blosc" and int.from_bytes(head[12:], "little") != packed.size):
            return False
        numcodecs.get_codec({"id": compressor}).decode(packed, out)
        return True
    if compressor == "gzip":
        content, is_whole = gzip.GzipFile(fileobj=io.BytesIO(packed.data)).read(out.size + 1), True
    else:
        stream = zlib.decompressobj()
        content, is_whole = stream.decompress(packed.data, out.size + 1), stream.eof
    if is_whole and len(content) == out.size:
        out[:] = np.frombuffer(content, np.uint8)
    return is_whole and len(content) == out.size


def decompress(compressor: str, packed: np.ndarray, out: np.ndarray) -> None:
    """Fill the bytes `out` exactly. A chunk of any other size is refused before it can use more memory."""
    try:
        is_exact = _unpack(compressor, packed, out)
    except (RuntimeError, OSError, EOFError, zlib.error) as error:
        raise ValueError(str(error)) from error
    if not is_exact:
        raise ValueError(f"it does not unpack to its size of {out.size:,} bytes")
