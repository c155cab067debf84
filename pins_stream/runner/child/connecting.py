"""In the child: connect to a Dask cluster, and report its workers' memory while the solve runs."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pins_stream.base.errors import InputError, PinsError
from pins_stream.memory.supervised import Send

# A scheduler that is up answers at once; Dask's own 30 s is a long wait for a mistyped address.
CONNECT_SECONDS = 10
# Workers may start after their scheduler. Without any, a solve would wait for ever.
FIRST_WORKER_SECONDS = 60
# Workers send their metrics with each heartbeat, twice a second.
POLL_SECONDS = 0.5


@contextmanager
def connected(address: str, send: Send) -> Iterator[dict[str, int]]:
    """Make a client of the scheduler at `address` the active one. Gives the workers' peaks, kept current."""
    peaks: dict[str, int] = {}
    done = threading.Event()

    def report() -> None:
        with suppress(OSError):  # the solve itself reports a lost scheduler
            workers = client.scheduler_info(n_workers=-1).get("workers", {})
            rss = {name: worker["metrics"].get("memory", 0) for name, worker in workers.items()}
            peaks.update({name: max(count, peaks.get(name, 0)) for name, count in rss.items()})
            send({"event": "workers", "rss_bytes": rss})

    def keep_reporting() -> None:
        while not done.wait(POLL_SECONDS):
            report()

    with _connect(address) as client:
        report()
        if not peaks:
            _wait_for_a_worker(client, address, send)
        reporter = threading.Thread(target=keep_reporting, daemon=True)
        reporter.start()
        try:
            yield peaks
        finally:
            done.set()
            reporter.join(CONNECT_SECONDS)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise InputError("a scheduler needs the cluster extra: pip install 'pins-stream[cluster]'") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS)
    except ValueError as error:
        raise InputError(f"{address!r} is not a scheduler's address: {error}") from error
    except OSError as error:
        raise PinsError(f"cannot reach the Dask scheduler at {address}: {error}") from error


def _wait_for_a_worker(client: Any, address: str, send: Send) -> None:
    send({"event": "notice", "message": f"Waiting for a worker to join {address}."})
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise PinsError(f"no worker joined the scheduler at {address} in {FIRST_WORKER_SECONDS} s") from None
