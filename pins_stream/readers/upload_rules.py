"""What a file from a stranger may make us do: how far it may unpack, and which codecs it may run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from pins_stream.base.errors import InputError
from pins_stream.memory.sizes import GiB, MiB, format_size
from pins_stream.readers.source import Request
from pins_stream.storage.codec.chunk_format import COMPRESSORS, chunk_format
from pins_stream.storage.metadata import codec_names, item_bytes, zarr_header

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
_MAX_NAMED_CODECS = 6  # in one message


def unpack_limit(packed_bytes: int) -> int:
    """The most that an upload of this size may unpack to."""
    return max(
        _ALWAYS_ALLOWED_BYTES, min(_MAX_RATIO * packed_bytes, _LARGE_BYTES), _LARGE_RATIO * packed_bytes
    )


def check_zarr_array(request: Request, node: dict[str, Any]) -> None:
    """Refuse an uploaded array unless reading it is safe and bounded."""
    header = zarr_header(node, request.name)
    if chunk_format(node, header) is None:  # which we decode ourselves, into buffers of a fixed size
        codecs = ", ".join(repr(name[:40]) for name in codec_names(node)[:_MAX_NAMED_CODECS])
        raise InputError(
            f"{request.name} has a layout or codecs ({codecs}) that an upload may not: use no filters, "
            f"and at most one of {', '.join(COMPRESSORS)}"
        )
    request.require_room_for(header.shape, header.dtype)
    check_chunks(request, header.shape, header.chunks, item_bytes(header.dtype))


def check_chunks(request: Request, shape: Sequence[int], chunks: Sequence[int], itemsize: int) -> None:
    count = math.prod(-(-size // max(1, chunk)) for size, chunk in zip(shape, chunks, strict=True))
    chunk_bytes = math.prod(chunks) * itemsize
    if chunk_bytes > MAX_CHUNK_BYTES or count > MAX_PIECES:
        raise InputError(
            f"{request.name} has {count:,} chunks of {format_size(chunk_bytes)}: an upload may have "
            f"up to {MAX_PIECES:,} of up to {format_size(MAX_CHUNK_BYTES)}"
        )
    request.require_room(count * chunk_bytes)  # chunks that overhang the array are decoded whole
