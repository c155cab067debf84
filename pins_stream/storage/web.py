"""A file on an HTTP server, whether or not the server honours Range.

fsspec's own reader takes any failure for a missing file, and a whole file for the range that it asked for.
"""

from __future__ import annotations

import io
import logging
import os
from collections.abc import Iterator
from functools import cache
from http import HTTPStatus
from typing import Any

import httpx
from fsspec.config import conf

from pins_stream.base.redaction import redacted
from pins_stream.storage.retries import RemoteError, retried

TIMEOUT = httpx.Timeout(30, connect=5)
_WORTH_RETRYING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


def _hide_secrets(record: logging.LogRecord) -> bool:
    record.msg, record.args = redacted(record.getMessage()), ()
    return True


logging.getLogger("httpx").addFilter(_hide_secrets)  # it logs the URL of every request


@cache
def _client(pid: int) -> httpx.Client:
    """One for each process, since a fork must not share its parent's connections."""
    return httpx.Client(follow_redirects=True, timeout=TIMEOUT, headers={"Accept-Encoding": "identity"})


def _configured_headers(url: str) -> dict[str, str]:
    """Those in the user's fsspec settings, such as a token."""
    settings = conf.get("http", {}) | conf.get(url.partition(":")[0], {})
    return {**settings.get("client_kwargs", {}).get("headers", {}), **settings.get("headers", {})}


class WebFile(io.RawIOBase):
    """Reads through one response for as long as reads follow each other, and resumes one that is cut."""

    def __init__(self, url: str, start: int = 0, stop: int | None = None) -> None:
        """Open at `start`, which counts from the end if negative. Nothing past `stop` will be read."""
        self._url, self._stop, self._position = url, stop, max(start, 0)
        self._response: httpx.Response | None = None
        self._pieces: Iterator[bytes] = iter(())
        self._piece = memoryview(b"")
        self._streamed = 0  # where in the file `_piece` starts
        self._version: str | None = None
        self._size: int | None = None
        self.has_ranges = self.is_page = False
        retried(f"read {url}", self._request)
        if start < 0:
            self._position = max(self.seek(0, io.SEEK_END) + start, 0)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            while self._size is None:  # the server did not say, so read to the end
                self._position = self._streamed
                self.read(io.DEFAULT_BUFFER_SIZE)
            offset += self._size
        self._position = offset + (self._position if whence == io.SEEK_CUR else 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        room, filled = memoryview(buffer).cast("B"), 0
        while filled < len(room) and (piece := retried(f"read {self._url}", self._next_piece)):
            count = min(len(piece), len(room) - filled)
            room[filled : filled + count] = piece[:count]
            filled, self._position = filled + count, self._position + count
        return filled

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self.read(1 << 18), b""))

    def close(self) -> None:
        self._hang_up()
        super().close()

    def _hang_up(self) -> None:
        if self._response is not None:
            self._response.close()
        self._response = None

    def _next_piece(self) -> memoryview:
        """Some bytes from the position on, or none at the end."""
        if any(end is not None and self._position >= end for end in (self._size, self._stop)):
            return memoryview(b"")
        jumped = self.has_ranges and self._position > self._streamed + len(self._piece)
        if self._response is None or jumped or self._position < self._streamed:
            self._request()
        try:
            while self._position >= self._streamed + len(self._piece):
                self._streamed += len(self._piece)
                self._piece = memoryview(next(self._pieces, b""))
                if not self._piece:
                    return self._end_of_response()
            self._finish_if_whole()
        except Exception:
            self._hang_up()
            raise
        return self._piece[self._position - self._streamed :]

    def _finish_if_whole(self) -> None:
        """A response that is read to its end leaves its connection for the next request."""
        if self._streamed + len(self._piece) == self._size or (
            self.has_ranges and self._streamed + len(self._piece) == self._stop
        ):
            next(self._pieces, None)

    def _end_of_response(self) -> memoryview:
        if self._size is not None and self._streamed < min(self._size, self._position + 1):
            raise ConnectionError("the answer ended early")
        self._size = self._streamed if self._size is None else self._size
        return self._piece

    def _request(self) -> None:
        self._hang_up()
        client, last = _client(os.getpid()), "" if self._stop is None else self._stop - 1
        headers = _configured_headers(self._url) | {"Range": f"bytes={self._position}-{last}"}
        response = self._response = client.send(
            client.build_request("GET", self._url, headers=headers), stream=True
        )
        self._pieces, self._piece, self._streamed = response.iter_bytes(), memoryview(b""), 0
        try:
            self._understand(response)
        except Exception:
            self._hang_up()
            raise

    def _understand(self, response: httpx.Response) -> None:
        status, headers = response.status_code, response.headers
        if status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # the file ends before the position
            self._size = self._position
            return
        if status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
            raise FileNotFoundError(redacted(self._url))
        if not response.is_success:
            final = status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in _WORTH_RETRYING
            answer = f"the server answered {status} {response.reason_phrase}"
            raise PermissionError(answer) if final else ConnectionError(answer)
        version = headers.get("ETag") or headers.get("Last-Modified") or ""
        if self._version not in (None, version):
            raise RemoteError(f"cannot read {self._url}: it changed while it was being read")
        self._version = version
        self.is_page = headers.get("Content-Type", "").startswith("text/html")
        self.has_ranges = status == HTTPStatus.PARTIAL_CONTENT
        length = headers.get("Content-Length", "")
        if self.has_ranges:
            span, _, length = headers.get("Content-Range", "").removeprefix("bytes ").partition("/")
            self._streamed = int(span.partition("-")[0])
            if self._streamed > self._position:
                raise ValueError("the server answered with the wrong range")
        if headers.get("Content-Encoding", "identity") != "identity":  # its figures count packed bytes
            if self._streamed:
                raise ValueError("the server answered with part of a compressed stream")
            self.has_ranges = False
        elif length.isdecimal():
            self._size = int(length)
