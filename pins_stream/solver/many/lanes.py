"""Run whole solves side by side, on this process's threads or on the active cluster's workers."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from pins_stream.memory.limits import usable_cores
from pins_stream.memory.projection import MemoryPlan, Shape
from pins_stream.memory.side_by_side import LanePlan
from pins_stream.parallel import interrupts
from pins_stream.parallel.placement import open_tasks, staying_local
from pins_stream.problem.definition import Problem

Job = TypeVar("Job")
T = TypeVar("T")

# A batch of small problems takes about a tenth of a second at most: so many pairs of points,
BATCH_PAIRS = 1 << 22
# with each problem counting as at least this many,
LEAST_PAIRS = 1 << 12
# and each coordinate as so many, which holds a batch's points to a megabyte.
COORDINATE_PAIRS = 32


def batches(sizes: np.ndarray, dim: int, lanes: int) -> list[slice]:
    """Cut small problems of these (k, 2) sizes into a multiple of `lanes` batches of like length."""
    m, n = sizes.T
    ends = np.cumsum(m * n + LEAST_PAIRS + COORDINATE_PAIRS * dim * (m + n))
    count = -(-int(ends[-1]) // (BATCH_PAIRS * lanes)) * lanes
    starts = np.unique(np.searchsorted(ends, np.arange(count) * (ends[-1] / count), "right")).tolist()
    return [slice(start, stop) for start, stop in zip(starts, [*starts[1:], len(ends)], strict=True)]


class Lanes:
    """Threads that each do one job after another. On a cluster, a job only waits for a worker's `call`."""

    def __init__(self, plan: LanePlan, largest: Shape) -> None:
        """Raises `BudgetError` if a worker has no room for a problem of the `largest` shape."""
        self.worker_rss: dict[str, int] = {}
        self._plan, self._over = plan, threading.Event()
        self._own, self._room = threading.local(), threading.Semaphore(plan.lanes)
        self._stack = ExitStack()
        with open_tasks(1, None) as tasks:
            self.on_cluster, self.count = tasks.local is not tasks, plan.lanes
        if self.on_cluster:
            self._plan, self.count = plan.on_workers(largest, tasks.workers)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def each(self, work: Callable[[Job], T], jobs: Iterable[Job], count: int = 0) -> Iterator[tuple[Job, T]]:
        """Each job with what `work` made of it, as they finish, `count` at a time or else as planned."""
        count = count or self.count
        if count == 1:
            yield from ((job, work(job)) for job in jobs)
            return
        pool, running = ThreadPoolExecutor(count, "pins-lane"), {}
        # After an error or Ctrl-C, the jobs under way stop at their next scan.
        self._stack.callback(pool.shutdown, cancel_futures=True)
        self._stack.callback(self._over.set)
        for job in jobs:
            running[pool.submit(work, job)] = job
            if len(running) >= 2 * count:
                yield from _first_done(running)
        while running:
            yield from _first_done(running)
        pool.shutdown()

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """From within a job: on a worker if there is one, and otherwise here."""
        with interrupts.stopping_when(self._over.is_set):
            if not self.on_cluster:
                return function(*arguments)
            if not hasattr(self._own, "tasks"):
                self._own.tasks = self._stack.enter_context(open_tasks(1, None))
            (result,) = self._own.tasks.map(_Fallback(function, self._room), [arguments])
            for name, peak in self._own.tasks.worker_rss.items():
                self.worker_rss[name] = max(peak, self.worker_rss.get(name, 0))
            return result

    def plan_for(self, problem: Problem, among: int) -> MemoryPlan:
        """For one of so many problems that the general solver takes."""
        return self._plan.for_one(
            problem.shape, usable_cores() if self.on_cluster else min(self.count, among)
        )


class _Fallback:
    """A function as this process runs it when the cluster is lost. A worker is sent the plain function."""

    def __init__(self, function: Callable[..., Any], room: threading.Semaphore) -> None:
        self._function, self._room = function, room

    def __call__(self, *arguments: Any) -> Any:
        with self._room, staying_local():
            return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (self._function,)


def _first_done(running: dict[Future[T], Job]) -> Iterator[tuple[Job, T]]:
    for future in wait(running, return_when=FIRST_COMPLETED).done:
        yield running.pop(future), future.result()
