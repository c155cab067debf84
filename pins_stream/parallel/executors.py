"""Where a scan's row blocks run: in this thread, on Dask's threads, or on a Dask cluster.

Tasks are pure and return reductions, so a cluster may run one twice or lose a worker without harm.
This module does not limit memory; the memory plan sizes the blocks and the number of threads.
"""

from __future__ import annotations

import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from typing import Any, TypeVar

import numpy as np

from pins_stream.memory.projection import WAVE
from pins_stream.memory.usage import peak_rss
from pins_stream.storage.arrays import write_array
from pins_stream.storage.locations import join, remove_folder, resolve

T = TypeVar("T")

# Smaller blocks finish sooner than a scheduler can hand them out.
LEAST_BLOCK_ROWS = 1024


class Tasks:
    """Runs tasks one after another, for calls too small to repay a scheduler."""

    threads = 1

    def __init__(self, store: str | None = None) -> None:
        self.worker_rss: dict[str, int] = {}
        self.count = 0  # tasks handed to Dask
        self.store, self._folder, self._names = store, "", count()

    def map(self, function: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        """`function(*a)` for each `a`, in order. It must be importable, and not itself a kernel."""
        if len(arguments) == 1 and not isinstance(self, ClusterTasks):
            yield function(*arguments[0])
            return
        for start in range(0, len(arguments), WAVE * self.threads):
            yield from self._run(
                [partial(function, *a) for a in arguments[start : start + WAVE * self.threads]]
            )

    def _run(self, calls: list[partial[T]]) -> Iterator[T]:
        return (call() for call in calls)

    def share(self, array: Any) -> Any:
        """The array in the form that tasks should read."""
        return array

    def spill(self, array: Any) -> Any:
        """A copy in scratch Zarr, in small chunks of whole rows, that lasts until `close`."""
        name = f"pins-scratch-{uuid.uuid4().hex}"
        self._folder = self._folder or join(resolve(self.store or tempfile.gettempdir()), name)
        return write_array(join(self._folder, f"{next(self._names)}.zarr"), array)

    def close(self) -> None:
        if self._folder:
            remove_folder(self._folder)

    def block_rows(self, rows: int, most: int) -> int:
        even = -(-rows // (WAVE * self.threads)) if self.threads > 1 else rows
        return min(max(even, LEAST_BLOCK_ROWS), most)


class ThreadTasks(Tasks):
    """Dask's threaded scheduler."""

    def __init__(self, pool: ThreadPoolExecutor, threads: int, store: str | None) -> None:
        super().__init__(store)
        self._pool, self.threads = pool, threads

    def _run(self, calls: list[partial[T]]) -> Iterator[T]:
        from dask.threaded import get

        self.count += len(calls)
        graph = {("scan", k): (call,) for k, call in enumerate(calls)}
        results = list(get(graph, list(graph), pool=self._pool))
        while results:
            yield results.pop(0)


def _on_worker(call: partial[T]) -> tuple[T, str, int]:
    from distributed import get_worker

    return call(), get_worker().address, peak_rss()


class ClusterTasks(Tasks):
    """A `dask.distributed` cluster. With a `store`, arrays in memory reach the workers through Zarr."""

    def __init__(self, client: Any, store: str | None) -> None:
        super().__init__(store)
        self._client = client
        self.threads = max(sum(client.nthreads().values()), 1)

    def _run(self, calls: list[partial[T]]) -> Iterator[T]:
        self.count += len(calls)
        futures = [self._client.submit(_on_worker, call, key=f"scan-{uuid.uuid4().hex}") for call in calls]
        while futures:
            result, address, peak = futures.pop(0).result()
            self.worker_rss[address] = peak
            yield result

    def share(self, array: Any) -> Any:
        return self.spill(array) if isinstance(array, np.ndarray) else array

    def spill(self, array: Any) -> Any:
        return super().spill(array) if self.store else array  # workers cannot read the driver's own disk


def active_client() -> Any:
    """The `distributed.Client` that a Dask collection would use, if there is one."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, sys.modules["distributed"].Client) else None


@contextmanager
def open_tasks(threads: int, store: str | None) -> Iterator[Tasks]:
    """The active cluster, or else `threads` local threads."""
    with ExitStack() as stack:
        tasks = Tasks(store)
        if client := active_client():
            tasks = ClusterTasks(client, store)
        elif threads > 1:
            tasks = ThreadTasks(stack.enter_context(ThreadPoolExecutor(threads, "pins-scan")), threads, store)
        stack.callback(tasks.close)
        yield tasks
