"""Where a scan's row blocks run: in this thread, or on Dask's threads. `cluster` has the third place.

Tasks are pure and return reductions, so one may be run twice, or somewhere else, without harm.
This module does not limit memory; the memory plan sizes the blocks and the number of threads.
"""

from __future__ import annotations

import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from itertools import count
from typing import Any, TypeVar

from pins_stream.memory.projection import WAVE, Worker
from pins_stream.parallel import interrupts
from pins_stream.storage.arrays import write_array
from pins_stream.storage.locations import join, remove_folder, resolve

T = TypeVar("T")
Arguments = Sequence[tuple[Any, ...]]

# Smaller blocks finish sooner than a scheduler can hand them out.
LEAST_BLOCK_ROWS = 1024


class Kept:
    """An argument of many tasks, which get its `value`. A worker keeps its copy while this lives."""

    def __init__(self, value: Any) -> None:
        self.value = value


class Tasks:
    """Runs tasks one after another, for calls too small to repay a scheduler."""

    threads = 1

    def __init__(self, store: str | None = None) -> None:
        self.workers: dict[str, Worker] = {}  # of a cluster, by address
        self.worker_rss: dict[str, int] = {}
        self.count = 0  # tasks handed to Dask
        self.store, self._folder, self._names = store, "", count()

    @property
    def local(self) -> Tasks:
        """The tasks of this process's own threads."""
        return self

    def suited_to(self, seconds: float) -> Tasks:
        """The tasks for a `map` that would take one core about so long."""
        return self

    def map(self, function: Callable[..., T], arguments: Arguments, wave: int = WAVE) -> Iterator[T]:
        """`function(*a)` for each `a`, in order. It must be importable, and not itself a kernel.

        At most `wave` results for each thread wait to be taken.
        """
        for start in range(0, len(arguments), wave * self.threads):
            yield from self._run(function, arguments[start : start + wave * self.threads])

    def _run(self, function: Callable[..., T], arguments: Arguments) -> Iterator[T]:
        return (_call(function, each) for each in arguments)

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


def _call(function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    interrupts.check()
    return function(*(each.value if isinstance(each, Kept) else each for each in arguments))


class ThreadTasks(Tasks):
    """Dask's threaded scheduler."""

    def __init__(self, threads: int, store: str | None) -> None:
        super().__init__(store)
        self._pool, self.threads = ThreadPoolExecutor(threads, "pins-scan"), threads

    def _run(self, function: Callable[..., T], arguments: Arguments) -> Iterator[T]:
        if len(arguments) == 1:
            yield _call(function, arguments[0])
            return
        from dask.threaded import get

        self.count += len(arguments)
        over = threading.Event()
        with interrupts.stopping_when(over.is_set):
            calls = [partial(copy_context().run, _call, function, each) for each in arguments]
        graph = {("scan", k): (call,) for k, call in enumerate(calls)}
        try:
            results = list(get(graph, list(graph), pool=self._pool))
        finally:  # after Ctrl-C or one task's error, the others stop too
            over.set()
        while results:
            yield results.pop(0)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        super().close()
