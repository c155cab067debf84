"""Files behind an fsspec URL, as in an object store. Every request is retried, and none makes a bucket."""

from __future__ import annotations

import glob
import io
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pins_stream.base.errors import InputError, StorageError
from pins_stream.memory.sizes import MiB
from pins_stream.storage.retries import retried

S3_SCHEMES = ("s3", "s3a")
# The least that S3 allows. An upload holds up to two parts.
UPLOAD_PART_BYTES = 5 * MiB


def schemes(url: str) -> list[str]:
    """The scheme of each link of a chained URL, such as zip://a.csv::s3://bucket/a.zip."""
    return [link.partition("://")[0] for link in url.split("::")]


def _s3_settings() -> dict[str, Any]:
    """The user's, without the library's own retries, which would multiply ours, or its stale listings."""
    from fsspec.config import conf

    config = {"retries": {"total_max_attempts": 1}} | conf.get("s3", {}).get("config_kwargs", {})
    return {"config_kwargs": config, "use_listings_cache": False, "max_concurrency": 1}


class RemotePath:
    """A file or folder by its URL."""

    def __init__(self, url: str) -> None:
        import fsspec

        self.url = url
        settings = {scheme: _s3_settings() for scheme in schemes(url) if scheme in S3_SCHEMES}
        try:
            self._system, self._path = retried(f"open {url}", lambda: self._connect(fsspec, settings))
        except FileNotFoundError:
            raise FileNotFoundError(f"no such file: {url.partition('?')[0]}") from None
        self._is_s3 = schemes(url)[0] in S3_SCHEMES
        if self._is_s3:
            self._system.retries = 1

    def _connect(self, fsspec: Any, settings: dict[str, Any]) -> tuple[Any, str]:
        try:
            return fsspec.url_to_fs(self.url, **settings)
        except (ImportError, ValueError) as error:
            cause = "it needs the s3 extra: pip install 'pins-stream[s3]'"
            is_missing = settings and isinstance(error, ImportError)
            raise InputError(f"cannot open {self.url}: {cause if is_missing else error}") from None

    def open(self) -> io.RawIOBase:
        def request() -> Any:
            if self._system.info(self._path)["type"] == "directory":
                raise IsADirectoryError(self._path)
            return self._system.open(self._path, "rb", cache_type="none")

        return _RetriedFile(self.url, retried(f"read {self.url}", request))

    def read(self, start: int | None, stop: int | None) -> bytes:
        return retried(f"read {self.url}", lambda: self._system.cat_file(self._path, start=start, end=stop))

    def files(self) -> list[str]:
        """The path of every file at or under this one."""
        with suppress(FileNotFoundError):
            return retried(f"list {self.url}", lambda: self._system.find(self._path))
        return []

    def names(self) -> list[str]:
        """The names in this folder."""
        with suppress(FileNotFoundError, NotADirectoryError):
            paths = retried(f"list {self.url}", lambda: self._system.ls(self._path, detail=False))
            inside = {path.strip("/") for path in paths} - {self._path.strip("/")}
            return sorted(path.rpartition("/")[2] for path in inside)
        return []

    def write(self, content: bytes) -> None:
        self._store(lambda: self._system.pipe_file(self._path, content))

    def upload(self, file: Path) -> None:
        sizes = {"chunksize": UPLOAD_PART_BYTES} if self._is_s3 else {}
        self._store(lambda: self._system.put_file(str(file), self._path, **sizes))

    def _store(self, put: Callable[[], Any]) -> None:
        """Folders are made only where a write fails without them, and only under a root that exists."""
        with suppress(FileNotFoundError):
            return retried(f"write {self.url}", put)
        root = self._path.partition("/")[0]
        if root and not retried(f"write {self.url}", lambda: self._system.exists(root)):
            raise StorageError(f"cannot write {self.url}: there is no bucket {root!r}")
        folder = self._path.rpartition("/")[0]
        retried(f"write {self.url}", lambda: (self._system.makedirs(folder, exist_ok=True), put()))

    def remove_file(self) -> None:
        with suppress(FileNotFoundError):
            retried(f"remove {self.url}", lambda: self._system.rm_file(self._path))

    def remove_folder(self) -> None:
        def request() -> None:
            if glob.has_magic(self._path) or "/" not in self._path:  # `rm` would take a pattern, or a bucket
                for file in self.files():
                    self._system.rm_file(file)
            else:
                self._system.rm(self._path, recursive=True)

        with suppress(FileNotFoundError):
            retried(f"remove {self.url}", request)


class _RetriedFile(io.RawIOBase):
    def __init__(self, url: str, file: Any) -> None:
        self._url, self._file = url, file

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        content = self.read(memoryview(buffer).nbytes)
        memoryview(buffer).cast("B")[: len(content)] = content
        return len(content)

    def read(self, size: int = -1) -> bytes:
        position = self._file.tell()

        def request() -> bytes:
            self._file.seek(position)
            return self._file.read(size)

        return retried(f"read {self._url}", request)

    def close(self) -> None:
        self._file.close()
        super().close()
