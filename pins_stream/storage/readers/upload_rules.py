"""What a file from a stranger may make us do: how far it may unpack, and which codecs it may run."""

from __future__ import annotations

import gzip
import io
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.memory.sizes import GiB, MiB, format_size
from pins_stream.storage.metadata import ArrayHeader, codec_names, zarr_header
from pins_stream.storage.readers.source import Request

# Any upload may unpack to this much, since a mostly empty 4096 x 4096 image packs into a few KiB.
_ALWAYS_ALLOWED_BYTES = 256 * MiB
# Real numbers seldom pack 20 to 1, and a bomb made with deflate packs 1,000 to 1.
_MAX_RATIO = 200
# Beyond this the ratio is only what turning bytes into doubles needs.
_LARGE_BYTES = 16 * GiB
_LARGE_RATIO = 8
# A chunk is decoded whole, so its size is memory.
MAX_CHUNK_BYTES = 128 * MiB
# Files in an archive and chunks in an array. Each costs time even when it is empty or absent.
MAX_PIECES = 100_000

_COMPRESSORS = {"zstd", "blosc", "lz4", "gzip", "zlib"}
ALLOWED_CODECS = {"bytes", "transpose", "crc32c", "shuffle", "sharding_indexed", *_COMPRESSORS}
_CHECKSUM_BYTES = 4
_ABSENT = 2**64 - 1  # a shard index's offset for a chunk that is not stored


def unpack_limit(packed_bytes: int) -> int:
    """The most that an upload of this size may unpack to."""
    return max(
        _ALWAYS_ALLOWED_BYTES, min(_MAX_RATIO * packed_bytes, _LARGE_BYTES), _LARGE_RATIO * packed_bytes
    )


def check_zarr_array(request: Request, node: dict[str, Any]) -> None:
    """Refuse an uploaded array, before zarr opens it, unless reading it is safe and bounded."""
    header = zarr_header(node, request.name)
    if refused := [name for name in codec_names(node) if name not in ALLOWED_CODECS]:
        raise InputError(
            f"{request.name} uses the codec {refused[0][:40]!r}, which an upload may not: "
            f"use {', '.join(sorted(_COMPRESSORS))} or no compression"
        )
    request.require_room_for(header.shape, header.dtype)
    count = math.prod(
        -(-size // max(1, chunk)) for size, chunk in zip(header.shape, header.chunks, strict=True)
    )
    if header.chunk_bytes > MAX_CHUNK_BYTES or count > MAX_PIECES:
        raise InputError(
            f"{request.name} has {count:,} chunks of {format_size(header.chunk_bytes)}: an upload may have "
            f"up to {MAX_PIECES:,} of up to {format_size(MAX_CHUNK_BYTES)}"
        )
    request.require_room(count * header.chunk_bytes)  # chunks that overhang the array are decoded whole
    _check_chunks(request, node, header, count)


def _check_chunks(request: Request, node: dict[str, Any], header: ArrayHeader, count: int) -> None:
    """Zarr lets a chunk decompress to any size, so try each one first in a buffer of the right size."""
    names = codec_names(node)
    sharded = "sharding_indexed" in names
    shard = node["codecs"][0].get("configuration", {}) if names[:1] == ["sharding_indexed"] else {}
    chain = codec_names({"codecs": shard.get("codecs")}) if sharded else names
    packers = [name for name in chain if name in _COMPRESSORS]
    after = chain[chain.index(packers[0]) + 1 :] if packers else []
    index_chain = codec_names({"codecs": shard.get("index_codecs")})
    odd_shard = (
        len(node.get("codecs", ())) > 1
        or "sharding_indexed" in chain
        or set(index_chain) - {"bytes", "crc32c"}
    )
    if set(after) - {"crc32c"} or (sharded and odd_shard):
        raise InputError(f"{request.name} stacks codecs in a way that an upload may not: use one compressor")
    if not packers:
        return
    room = bytearray(header.chunk_bytes + _CHECKSUM_BYTES * chain.count("crc32c"))
    for path in Path(request.location).rglob("*"):
        if not path.is_file() or path.name in ("zarr.json", ".zarray", ".zattrs", ".zmetadata"):
            continue
        key = path.relative_to(request.location).as_posix()
        try:
            pieces = (
                _shard_chunks(path, node, shard, len(index_chain) - 1) if sharded else [path.read_bytes()]
            )
            for packed in pieces:
                if (count := count - 1) < 0:
                    raise ValueError("the store has more chunks than its shape has room for")
                _unpack_into(room, packers[0], packed[: len(packed) - _CHECKSUM_BYTES * len(after)])
        except (ValueError, RuntimeError, OSError, EOFError, LookupError, TypeError, zlib.error) as error:
            raise InputError(
                f"chunk {key} of {request.name} is corrupt or unpacks beyond its size: {error}"
            ) from error


def _shard_chunks(path: Path, node: dict[str, Any], shard: dict[str, Any], checksums: int) -> Iterator[bytes]:
    count = math.prod(node["chunk_grid"]["configuration"]["chunk_shape"]) // math.prod(shard["chunk_shape"])
    size, index_bytes = path.stat().st_size, 16 * count + _CHECKSUM_BYTES * checksums
    if count > MAX_PIECES or index_bytes > size or "big" in str(shard["index_codecs"]):
        raise ValueError("its shard index is unusable")
    with open(path, "rb") as file:
        file.seek(0 if shard.get("index_location") == "start" else size - index_bytes)
        for offset, length in np.frombuffer(file.read(16 * count), "<u8").reshape(-1, 2).tolist():
            if offset != _ABSENT:
                if offset + length > size:
                    raise ValueError("its shard index points outside it")
                file.seek(offset)
                yield file.read(length)


def _unpack_into(room: bytearray, compressor: str, packed: bytes) -> None:
    if compressor == "gzip":
        size = len(gzip.GzipFile(fileobj=io.BytesIO(packed)).read(len(room) + 1))
    elif compressor == "zlib":
        size = len(zlib.decompressobj().decompress(packed, len(room) + 1))
    else:  # these refuse a buffer that is too small
        import numcodecs

        numcodecs.get_codec({"id": compressor}).decode(packed, room)
        return
    if size > len(room):
        raise ValueError(f"it holds more than {len(room):,} bytes")
