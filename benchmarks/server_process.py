"""A real `pins-stream serve` in a process of its own, watched from outside. The tests use it too."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
import psutil

from pins_stream.client import Client

T = TypeVar("T")

# Only a bound on a hang. It has to cover compiling the kernels on a busy machine.
PATIENCE_SECONDS = 600.0
POLL_SECONDS = 0.02


def until(condition: Callable[[], T | None], what: str, patience: float = PATIENCE_SECONDS) -> T:
    """The first true value of `condition`."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(POLL_SECONDS)
    return value


class ServerProcess:
    """Listens on a free loopback port, and on the same one after a restart."""

    def __init__(
        self,
        folder: Path,
        *flags: str,
        token: str | None = None,
        prefix: Sequence[str] = (),
        environment: Mapping[str, str] | None = None,
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.data, self._log = folder / "data", folder / "server.log"
        self.flags = [*flags, *(["--token", token] if token else [])]
        self.token, self.port = token, 0
        self._prefix, self._environment = prefix, environment

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.http.close()
        self.client.close()

    def start(self, wait_until_ready: bool = True) -> None:
        starts = len(self.logged("listening"))
        command = [sys.executable, "-m", "pins_stream", "serve", "--port", str(self.port)]
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [*self._prefix, *command, "--data-dir", str(self.data), *self.flags],
                stderr=log,
                env=self._environment,
            )

        def listening() -> list[dict[str, Any]]:
            if self.process.poll() is not None:
                raise RuntimeError(f"the server did not start: {self._log.read_text()}")
            return self.logged("listening")[starts:]

        self.url: str = until(listening, "the server to listen")[0]["url"]
        if not self.port:
            self.port = int(self.url.rpartition(":")[2])
            headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
            self.http = httpx.Client(
                base_url=self.url, headers=headers, timeout=PATIENCE_SECONDS, trust_env=False
            )
            self.client = Client(self.url, self.token)
        if wait_until_ready:
            until(lambda: self.http.get("/healthz").is_success or self.logged("not ready"), "the kernels")
            self.http.get("/healthz").raise_for_status()

    def stop(self) -> int:
        self.process.terminate()
        try:
            return self.process.wait(PATIENCE_SECONDS)
        finally:
            self.process.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def logged(self, event: str | None = None, **fields: Any) -> list[dict[str, Any]]:
        """The log's entries so far, of one event and with these fields."""
        lines = self._log.read_text().split("\n")[:-1] if self._log.exists() else []
        wanted = fields | ({"event": event} if event else {})
        entries = (json.loads(line) for line in lines if line.startswith("{"))
        return [entry for entry in entries if all(entry.get(key) == wanted[key] for key in wanted)]

    def children(self) -> list[psutil.Process]:
        return psutil.Process(self.process.pid).children(recursive=True)

    def rss(self) -> int:
        return psutil.Process(self.process.pid).memory_info().rss

    def children_rss(self) -> int:
        total = 0
        for child in self.children():
            with suppress(psutil.NoSuchProcess):
                total += child.memory_info().rss
        return total


@contextmanager
def sampling(measure: Callable[[], T], seconds: float = POLL_SECONDS) -> Iterator[list[T]]:
    """Collect `measure()` on a thread while the block runs. Its failure fails the block."""
    samples: list[T] = []
    failures: list[Exception] = []
    done = threading.Event()

    def collect() -> None:
        try:
            while not done.is_set():
                samples.append(measure())
                done.wait(seconds)
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=collect)
    thread.start()
    try:
        yield samples
    finally:
        done.set()
        thread.join()
    if failures:
        raise failures[0]
