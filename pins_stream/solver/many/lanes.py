"""Run whole solves side by side, on this process's threads or on the active cluster's workers."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pins_stream.base.progress import Progress
from pins_stream.base.result import Result
from pins_stream.memory.side_by_side import LanePlan
from pins_stream.problem.definition import Problem
from pins_stream.solver import session

Job = TypeVar("Job")
T = TypeVar("T")

# A batch of small problems takes about a tenth of a second at most: so many pairs of points,
BATCH_PAIRS = 1 << 22
# with each problem counting as at least this many,
LEAST_PAIRS = 1 << 12
# and each coordinate as so many, which holds a batch's points to a megabyte.
COORDINATE_PAIRS = 32


class _Abandoned(BaseException):
    """Nobody waits for this solve any more."""


def batches(m: np.ndarray, n: np.ndarray, dim: int, lanes: int) -> list[slice]:
    """Cut a run of small problems, of m and n points, into a multiple of `lanes` batches of like length."""
    ends = np.cumsum(m * n + LEAST_PAIRS + COORDINATE_PAIRS * dim * (m + n))
    count = -(-int(ends[-1]) // (BATCH_PAIRS * lanes)) * lanes
    starts = np.unique(np.searchsorted(ends, np.arange(count) * (ends[-1] / count), "right")).tolist()
    return [slice(start, stop) for start, stop in zip(starts, [*starts[1:], len(ends)], strict=True)]


class Lanes:
    def __init__(self, plan: LanePlan) -> None:
        self.plan = plan
        self.count = plan.lanes
        self.worker_rss: dict[str, int] = {}
        self._over = threading.Event()

    def each(self, work: Callable[[Job], T], jobs: Iterable[Job]) -> Iterator[tuple[Job, T]]:
        """Each job with what `work` made of it, as they finish. After an error, the others soon stop."""
        if self.count == 1:
            yield from ((job, work(job)) for job in jobs)
            return
        running: dict[Future[T], Job] = {}
        pool = ThreadPoolExecutor(self.count, "pins-lane")
        try:
            for job in jobs:
                running[pool.submit(work, job)] = job
                if len(running) >= 2 * self.count:
                    yield from _first_done(running)
            while running:
                yield from _first_done(running)
        finally:
            if running:
                self._over.set()
            pool.shutdown(cancel_futures=True)

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """From within a job."""
        return function(*arguments)

    def solve(self, problem: Problem, among: int) -> Result:
        """From within a job: one of `among` problems, by the general solver."""
        plan = self.plan.for_one(problem.shape, min(self.count, among))
        return session.solve(replace(problem, options=problem.options | {"progress": self._check}), plan)

    def _check(self, progress: Progress) -> None:
        if self._over.is_set():
            raise _Abandoned


def _first_done(running: dict[Future[T], Job]) -> Iterator[tuple[Job, T]]:
    for future in wait(running, return_when=FIRST_COMPLETED).done:
        yield running.pop(future), future.result()
