"""Let zarr read a URL through `locations`, and so with its retries, signed queries and errors."""

import asyncio
from typing import Any

from zarr.storage import MemoryStore, WrapperStore

from pins_stream.storage.locations import join, read_bytes


class UrlStore(WrapperStore):
    """Read-only, and cannot be listed: the empty store that it wraps answers all but `get` and `exists`."""

    def __init__(self, url: str) -> None:
        super().__init__(MemoryStore(read_only=True))
        self.url = url

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await self._read(key, *_bounds(byte_range))
        return None if content is None else prototype.buffer.from_bytes(content)

    async def exists(self, key: str) -> bool:
        return await self._read(key, 0, 1) is not None

    async def _read(self, key: str, start: int | None, stop: int | None) -> bytes | None:
        try:
            return await asyncio.to_thread(read_bytes, join(self.url, key), start, stop)
        except (FileNotFoundError, NotADirectoryError):
            return None


def _bounds(byte_range: Any) -> tuple[int | None, int | None]:
    """Any of zarr's three kinds of range, as `read_bytes` takes it."""
    if hasattr(byte_range, "suffix"):
        return -byte_range.suffix, None
    return getattr(byte_range, "start", getattr(byte_range, "offset", None)), getattr(byte_range, "end", None)
