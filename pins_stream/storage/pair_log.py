"""A table's checkpoint: the file pairs.log, to which finished pairs are appended.

Each line is a CRC-32 in hex, a space and JSON. The first has the format's version and the fingerprint of the
table, and each other has some pairs. A line that a kill cut short fails its checksum, and is written over.
"""

import json
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pins_stream.base.errors import StorageError
from pins_stream.storage.locations import writing
from pins_stream.storage.metadata import check_version

LOG = "pairs.log"
VERSION = 1


class Finished(NamedTuple):
    """Solved pairs. Each field is a list with an item for each."""

    rows: list[int]
    columns: list[int]
    values: list[float]
    lower_bounds: list[float]
    gaps: list[float]
    statuses: list[int]  # places in `STATUSES`


def _line(record: Any) -> bytes:
    text = json.dumps(record, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _record(line: bytes) -> Any:
    """`None` unless the line is whole."""
    whole = line.endswith(b"\n") and line[:9] == b"%08x " % zlib.crc32(line[9:-1])
    return json.loads(line[9:]) if whole else None


class PairLog:
    """Read it through first. What is appended then follows the last line that was read."""

    def __init__(self, folder: str, fingerprint: str) -> None:
        self._path = Path(folder, LOG)
        self._heading = {"format_version": VERSION, "fingerprint": fingerprint}
        self._end = 0

    def read(self) -> Iterator[Finished]:
        """Raises `StorageError` if the file is another table's, or cannot be read."""
        try:
            with self._path.open("rb") as file:
                if (heading := _record(file.readline())) is None:
                    return
                check_version(heading.get("format_version"), str(self._path), VERSION)
                if heading != self._heading:
                    raise StorageError(f"{self._path} was written for other items or options")
                self._end = file.tell()
                while record := _record(file.readline()):
                    self._end = file.tell()
                    yield Finished(**record)
        except FileNotFoundError:
            return
        except StorageError:
            raise
        except OSError as error:
            raise StorageError(f"cannot read {self._path}: {error.strerror}") from error

    def append(self, finished: Finished, sync: bool) -> None:
        """The pairs outlive this process, and with `sync` all so far outlive a power cut too."""
        lines = (b"" if self._end else _line(self._heading)) + _line(finished._asdict())
        with writing(self._path):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab") as file:
                file.truncate(self._end)
                file.write(lines)
                file.flush()
                if sync:
                    os.fsync(file.fileno())
        self._end += len(lines)
