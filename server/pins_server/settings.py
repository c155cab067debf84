"""What an operator chooses, and the defaults that come from the machine."""

import ipaddress
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pins_stream.base.errors import InputError
from pins_stream.memory.limits import available_memory, usable_cores
from pins_stream.memory.projection import Shape
from pins_stream.memory.runtime import RUNTIME_BYTES, STARTING_BYTES, library_bytes
from pins_stream.memory.sizes import GiB, MiB, format_size
from pins_stream.runner.floors import plan_solve
from pins_stream.storage.locations import resolve

# The server's own process, with room for a few full JSON requests.
SERVER_BYTES = 128 * MiB
# The process that jobs are forked from, with the solver loaded. It counts against the capacity.
WARM_BYTES = max(STARTING_BYTES, RUNTIME_BYTES)
# Below this, no plan could be drawn and hardly a file be read.
LEAST_READER_BYTES = 64 * MiB
# A reader gets an eighth of the memory, between what Parquet needs and what a huge image does.
READER_SHARE = 8
READER_BYTES = (192 * MiB, 512 * MiB)
# A second reader lets small uploads pass a long one. It is worth its memory from this much up.
TWO_READERS_FROM = 4 * GiB
# Room for a second job beside a long one, even on one core.
LEAST_RUNNING = 2
WEEK_SECONDS = 7 * 24 * 3600


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass
class Settings:
    """`pins-stream serve` has a flag for each field. Zero asks for the machine's own figure."""

    host: str = "127.0.0.1"
    port: int = 8000
    data_dir: Path = Path("pins-data")
    token: str | None = field(default=None, repr=False)
    allowed_hosts: tuple[str, ...] = ()
    store_roots: tuple[Path, ...] = ()
    capacity: int = 0
    upload_budget: int = 0
    max_upload: int = 8 * GiB
    max_running: int = 0
    max_queue: int = 1000
    max_tries: int = 3
    max_time: float = math.inf
    retention: float = WEEK_SECONDS
    scheduler: str | None = None
    store: str | None = field(default=None, repr=False)
    log_level: str = "info"
    readers: int = field(init=False)  # children that may parse uploads or draw pictures at once

    def __post_init__(self) -> None:
        if self.token is None and not is_loopback(self.host):
            raise InputError(
                f"listening on {self.host or 'every address'} needs a bearer token: "
                "set PINS_STREAM_TOKEN or give --token-file"
            )
        if self.token is not None and not re.fullmatch(r"[!-~]+", self.token):
            raise InputError("the token must be one or more printable ASCII characters, with no spaces")
        for root in self.store_roots:
            if not root.is_dir():
                raise InputError(f"the store root {root} is not a folder")
        self.data_dir = self.data_dir.resolve()
        self.store_roots = tuple(root.resolve() for root in self.store_roots)

        memory = available_memory()
        least, most = READER_BYTES
        self.readers = 2 if memory >= TWO_READERS_FROM else 1
        self.upload_budget = self.upload_budget or min(max(memory // READER_SHARE, least), most)
        spare = (
            memory
            - SERVER_BYTES
            - library_bytes(self.clients["locations"])
            - self.readers * self.upload_budget
        )
        self.capacity = self.capacity or max(0, spare // MiB * MiB)
        self.max_running = self.max_running or max(LEAST_RUNNING, usable_cores())
        self._check_memory()

    @property
    def clients(self) -> dict[str, Any]:
        """What every job talks to, and must have memory for, as keywords of the floors."""
        return {"on_cluster": self.scheduler is not None, "locations": [self.store and resolve(self.store)]}

    def _check_memory(self) -> None:
        """A server that could only refuse does not start."""
        least_job = plan_solve(Shape(1, 1, 1), None, **self.clients).floor
        for flag, given, least, what in (
            ("--capacity", self.capacity, least_job, "the smallest job"),
            ("--upload-budget", self.upload_budget, LEAST_READER_BYTES, "reading a file"),
        ):
            if given < least:
                raise InputError(f"{flag} is {format_size(given)}, but {what} needs {format_size(least)}")
