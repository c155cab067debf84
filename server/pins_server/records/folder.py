"""The data folder: its layout, and the lock that gives it to one server at a time."""

import fcntl
import os
import re
import shutil
import time
from collections.abc import Collection
from pathlib import Path

from pins_server.records.documents import ID_PATTERN, Job
from pins_stream.base.errors import InputError, PinsError
from pins_stream.storage import table_files
from pins_stream.storage.locations import remove_folder, sync, writing

# Children inherit the lock, and those of a server that was just killed take a moment to go.
LOCK_WAIT_SECONDS = 3.0
LOCK_RETRY_SECONDS = 0.05

# A folder of ours, or a draft of one. Nothing else is ever swept.
_OURS = re.compile(rf"\.?({ID_PATTERN})(\..+)?")


class JobFolder:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.inputs = root / "inputs"  # what was given inline
        self.work = root / "work"  # the checkpoint and scratch arrays; goes when the job ends
        self.result = root / "result"  # appears whole, by a rename
        self.drawing = root / "drawing.json"  # made at the first request, as is the next
        self.csv = root / "plan.csv"
        self.plain_picture = root / "picture.json"  # as version 0.1 kept it, with no dots or frames

    def summary(self, job: Job) -> Path:
        return self.result / (table_files.SUMMARY if job.is_table else "result.json")


class DataFolder:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.database = root / "jobs.sqlite3"
        self._jobs, self._datasets, self._uploads = (root / name for name in ("jobs", "datasets", "uploads"))
        with writing(root):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            for folder in (self._jobs, self._datasets, self._uploads):
                folder.mkdir(exist_ok=True)
            self.lock = os.open(root / "lock", os.O_RDWR | os.O_CREAT)
        self._take_lock()
        if not self.database.exists() and (_entries(self._jobs) or _entries(self._datasets)):
            self.close()
            raise InputError(f"{root} holds jobs or datasets but no {self.database.name}: restore that file")

    def _take_lock(self) -> None:
        deadline = time.monotonic() + LOCK_WAIT_SECONDS
        while time.monotonic() < deadline:
            try:
                return fcntl.flock(self.lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(LOCK_RETRY_SECONDS)
        self.close()
        raise PinsError(f"the data folder {self.root} is in use by another server: choose another --data-dir")

    def job(self, job_id: str) -> JobFolder:
        return JobFolder(self._jobs / job_id)

    def dataset(self, dataset_id: str) -> Path:
        return self._datasets / dataset_id

    def upload(self, dataset_id: str) -> Path:
        """A folder for the raw file, and for whatever its reader unpacks."""
        return self._uploads / dataset_id

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.root).free

    def keep(self, draft: Path, destination: Path) -> None:
        """Move a finished folder to its place, durably."""
        with writing(destination):
            draft.rename(destination)
            sync(destination.parent)

    def sweep(self, jobs: Collection[str], datasets: Collection[str]) -> None:
        """Remove what a killed server had not yet recorded, or not finished deleting."""
        for parent, known in ((self._jobs, jobs), (self._datasets, datasets), (self._uploads, ())):
            for entry in _entries(parent):
                if entry.name not in known:
                    remove_folder(entry)

    def close(self) -> None:
        os.close(self.lock)


def _entries(parent: Path) -> list[Path]:
    return [entry for entry in parent.iterdir() if _OURS.fullmatch(entry.name)]
