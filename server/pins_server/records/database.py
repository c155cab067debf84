"""The SQLite file: its schema and version, transactions, and what happens on a full disk."""

import os
import sqlite3
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pins_stream.base.errors import StorageError
from pins_stream.memory.sizes import MiB
from pins_stream.storage.locations import writing

T = TypeVar("T")

_FIRST_SCHEMA = """
CREATE TABLE datasets (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    used_at REAL NOT NULL,
    document TEXT NOT NULL
);
CREATE TABLE jobs (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    state TEXT NOT NULL,
    finished_at REAL,
    idempotency_key TEXT UNIQUE,
    fingerprint TEXT,
    document TEXT NOT NULL
);
CREATE INDEX jobs_by_state ON jobs (state, seq);
CREATE TABLE uses (
    job TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    dataset TEXT NOT NULL REFERENCES datasets (id) ON DELETE CASCADE,
    PRIMARY KEY (job, dataset)
);
CREATE INDEX uses_by_dataset ON uses (dataset);
CREATE TABLE histories (
    job TEXT PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE,
    samples TEXT NOT NULL
);
"""
# Version 2 also marks that jobs may be partial or tables, which a reader of version 1 would misread.
_KEYS_OF_UPLOADS = """
ALTER TABLE datasets ADD COLUMN idempotency_key TEXT;
ALTER TABLE datasets ADD COLUMN fingerprint TEXT;
CREATE UNIQUE INDEX datasets_by_key ON datasets (idempotency_key);
"""
# Each script takes a database from the version that is its index to the next one.
_MIGRATIONS = (_FIRST_SCHEMA, _KEYS_OF_UPLOADS)
SCHEMA_VERSION = len(_MIGRATIONS)

# Disk space held back, so that a full disk can still be told of a failure or a deletion.
BALLAST_BYTES = 1 * MiB
# The log is reused after this many pages, which keeps it well inside the ballast.
LOG_PAGES = 128


class Database:
    """One connection that writes and one that reads, so that a read never waits for an fsync."""

    def __init__(self, path: Path) -> None:
        self._ballast = path.with_name("ballast")
        self._write_lock, self._read_lock = threading.Lock(), threading.Lock()
        try:
            self._open(path)
        except sqlite3.OperationalError:
            self._ballast.unlink(missing_ok=True)
            self._open_or_explain(path)
        except sqlite3.DatabaseError as error:
            raise StorageError(f"the job database {path} is damaged: {error}") from error

    def _open_or_explain(self, path: Path) -> None:
        try:
            self._open(path)
        except sqlite3.Error as error:
            raise StorageError(f"cannot open the job database {path}: {error}") from error

    def _open(self, path: Path) -> None:
        self._writer = sqlite3.connect(path, check_same_thread=False)
        (version,) = self._writer.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            self._writer.close()
            raise StorageError(
                f"{path} has schema version {version}, and this pins-stream reads up to "
                f"{SCHEMA_VERSION}: upgrade pins-stream, or use another data folder"
            )
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
            self._writer.execute(f"PRAGMA {pragma}")
        self._writer.execute(f"PRAGMA wal_autocheckpoint={LOG_PAGES}")
        if scripts := "".join(_MIGRATIONS[version:]):
            self._writer.executescript(f"BEGIN; {scripts} PRAGMA user_version = {SCHEMA_VERSION}; COMMIT;")
        self._reader = sqlite3.connect(path, check_same_thread=False)

    def read(self, query: str, values: Sequence[Any] = ()) -> list[Any]:
        with self._read_lock:
            return self._reader.execute(query, values).fetchall()

    def write(self, change: Callable[[sqlite3.Connection], T], *, essential: bool = False) -> T:
        """Run `change` in one durable transaction.

        An essential change may spend the ballast. Any other is refused until the ballast is back,
        so that no work is accepted whose end could not be recorded.
        """
        with self._write_lock:
            try:
                if not essential:
                    with writing(self._ballast.parent):
                        self._restore_ballast()
                    return self._commit(change)
                with suppress(sqlite3.OperationalError):
                    return self._commit(change)
                self._ballast.unlink(missing_ok=True)
                with suppress(
                    sqlite3.OperationalError
                ):  # the log can then start over in the room that it has
                    self._writer.execute("PRAGMA wal_checkpoint(RESTART)")
                return self._commit(change)
            except sqlite3.OperationalError as error:
                raise StorageError(f"cannot write the job database: {error}") from error

    def _commit(self, change: Callable[[sqlite3.Connection], T]) -> T:
        with self._writer:
            return change(self._writer)

    def _restore_ballast(self) -> None:
        if self._ballast.exists():
            return
        try:
            # Random bytes, because a compressing file system would keep no room for zeros.
            self._ballast.write_bytes(os.urandom(BALLAST_BYTES))
        except OSError:
            self._ballast.unlink(missing_ok=True)
            raise

    def close(self) -> None:
        with self._write_lock, self._read_lock:
            self._reader.close()
            self._writer.close()
