"""Tasks on a `dask.distributed` cluster. Whatever the cluster cannot do, the driver's own threads do.

No call into Dask is trusted to return: each is watched, and given up with the workers or the scheduler.
"""

from __future__ import annotations

import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import distributed
import numpy as np

from pins_stream import __version__
from pins_stream.base.errors import PinsError
from pins_stream.parallel import interrupts, on_worker
from pins_stream.parallel.executors import Arguments, Kept, T, Tasks

# A scan's trip to the workers and back takes about a tenth of this, so shorter work stays on the driver.
LEAST_SECONDS = 2.0
# How often a wait looks at the time limit, and how often at the cluster.
POLL_SECONDS, CENSUS_SECONDS = 0.1, 1.0
# A scheduler that is silent, or has no worker, for so long is lost. A nanny restarts a worker sooner.
PATIENCE_SECONDS = 15.0
# A wave of tasks is sent so many times before the driver does it.
TRIES = 3


class _Lost(Exception):
    """The cluster cannot go on. The message says why."""


class _Dropped(Exception):
    """A call or a task was cut off, as when the worker that it needed died."""


class _Copies(NamedTuple):
    """A kept value on the cluster."""

    source: Any  # the future that was scattered
    held: dict[str, Any]  # the future by which each worker holds it


def _introduction() -> Callable[[Any], tuple[Any, ...]]:
    def introduce(dask_worker: Any) -> tuple[Any, ...]:  # nested, so it is sent whole and runs on any version
        from importlib.util import find_spec

        try:
            import pins_stream
        except ImportError:
            return "no copy", None
        try:  # only light modules, since a solve that stays on the driver waits for this too
            from pins_stream.memory.projection import Worker
            from pins_stream.memory.usage import current_rss, peak_rss

            complete = find_spec("pins_stream.parallel.on_worker")
        except ImportError:
            complete = None
        if not complete:
            return f"another build, numbered {pins_stream.__version__},", None
        room = Worker(dask_worker.memory_manager.memory_limit, current_rss(), dask_worker.state.nthreads)
        return f"version {pins_stream.__version__}", (room, peak_rss())

    return introduce


def _in_background(call: Callable[[], T]) -> futures.Future[T]:
    """In a thread that may be abandoned."""
    outcome: futures.Future[T] = futures.Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


class ClusterTasks(Tasks):
    """With a `store`, arrays in memory that are not `Kept` reach the workers through Zarr."""

    def __init__(self, client: Any, local: Tasks) -> None:
        super().__init__(local.store)
        self._client, self._local = client, local
        self._copies: WeakKeyDictionary[Kept, _Copies] = WeakKeyDictionary()
        self._lost = self._holds_inputs = False
        try:
            self._retried(self._meet_workers)
        except _Lost as reason:
            self._give_up(reason)

    @property
    def local(self) -> Tasks:
        return self._local

    def suited_to(self, seconds: float) -> Tasks:
        return self if seconds >= LEAST_SECONDS else self._local

    def share(self, array: Any) -> Any:
        self._holds_inputs |= hasattr(array, "compute") and bool(distributed.futures_of(array))
        return self.spill(array) if isinstance(array, np.ndarray) else array

    def spill(self, array: Any) -> Any:
        return super().spill(array) if self.store else array  # workers cannot read the driver's own disk

    def close(self) -> None:
        self._copies.clear()
        self.count += self._local.count
        super().close()

    def _run(self, function: Callable[..., T], arguments: Arguments) -> Iterator[T]:
        results: dict[int, T] = {}
        try:
            if not self._lost or self._has_returned():
                self._retried(partial(self._send, function, arguments, results))
        except _Lost as reason:
            self._give_up(reason)
        rest = self._local.map(function, [each for k, each in enumerate(arguments) if k not in results])
        for k in range(len(arguments)):
            yield results.pop(k) if k in results else next(rest)

    def _retried(self, attempt: Callable[[], None]) -> None:
        for _ in range(TRIES):
            try:
                return attempt()
            except _Dropped as drop:
                cause = drop.__cause__
            self._copies.clear()
            time.sleep(POLL_SECONDS)  # for the scheduler to notice a dead worker
        raise _Lost(f"its scheduler or its workers keep failing, with {type(cause).__name__}") from cause

    def _give_up(self, reason: _Lost) -> None:
        if self._holds_inputs:
            raise PinsError(f"the Dask cluster holds this problem's arrays, and is lost: {reason}") from None
        warnings.warn(f"the Dask cluster is lost, so the solve goes on without it: {reason}", stacklevel=2)
        self._lost, self._gone = True, set(self.workers)
        self._census = _in_background(self._client.nthreads)
        self._copies.clear()

    def _has_returned(self) -> bool:
        """Whether new workers have joined a lost cluster. This never waits."""
        if self._census.done():
            answer, self._census = self._census, _in_background(self._client.nthreads)
            self._lost = bool(answer.exception()) or answer.result().keys() <= self._gone
        return not self._lost

    def _send(self, function: Callable[..., T], arguments: Arguments, results: dict[int, T]) -> None:
        """Run the tasks that have no result yet."""
        self._meet_workers()
        if not self.workers:  # a task, since that is what makes an adaptive cluster grow
            task = self._client.submit(int, pure=False)
            self._wait(partial(task.result, 2 * PATIENCE_SECONDS))
            self._meet_workers()
        kept = {each for row in arguments for each in row if isinstance(each, Kept)}
        copies = {each: self._copied(each) for each in kept}
        names = {each: on_worker.Name(own.source.key) for each, own in copies.items()}
        # A worker that joins meanwhile has no copies, so the tasks that it got go again with them.
        for sent in ({}, {own.source.key: own.source for own in copies.values()}):
            places = [k for k in range(len(arguments)) if k not in results]
            calls = [
                on_worker.Call(function, [names[a] if isinstance(a, Kept) else a for a in arguments[k]])
                for k in places
            ]
            for k, outcome in zip(places, self._outcomes(calls, sent) if calls else [], strict=True):
                self.worker_rss[outcome.address] = outcome.peak_rss
                if outcome.done:
                    results[k] = outcome.result

    def _outcomes(self, calls: list[on_worker.Call], sent: dict[str, Any]) -> list[on_worker.Outcome]:
        self.count += len(calls)
        keys = [f"scan-{uuid.uuid4().hex}" for _ in calls]
        submit = partial(self._client.map, on_worker.run, calls, key=keys, sent=sent)
        pending = self._wait(submit)
        try:
            return self._wait(partial(self._client.gather, pending, direct=False), pending)
        except (_Lost, _Dropped, interrupts.Interrupted):
            raise
        except Exception:
            self._meet_workers()  # a newcomer of another version would explain it
            raise
        finally:
            for future in pending:
                future.release()

    def _copied(self, kept: Kept) -> _Copies:
        """Give the value to each worker that lacks it."""
        client = self._client
        if kept not in self._copies or self._copies[kept].source.status != "finished":
            (source,) = self._wait(partial(client.scatter, [kept.value], hash=False))
            self._copies[kept] = _Copies(source, {})
        source, held = self._copies[kept]
        # Should the worker die, another takes this task, which does no harm.
        hold = partial(
            client.submit, on_worker.keep, source.key, source, pure=False, allow_other_workers=True
        )
        new = {name: self._wait(partial(hold, workers=[name])) for name in self.workers.keys() - held.keys()}
        if new:
            self._wait(partial(distributed.wait, list(new.values())))
        held.update(new)
        return self._copies[kept]

    def _meet_workers(self) -> None:
        """Check each newcomer's version, and learn its memory."""
        present = self._wait(self._client.nthreads)
        if new := sorted(present.keys() - self.workers.keys()):
            answers = self._wait(partial(self._client.run, _introduction(), workers=new, on_error="ignore"))
            for name, (version, memory) in answers.items():
                if version != f"version {__version__}":
                    raise PinsError(
                        f"the Dask worker {name} has {version} of pins-stream, and this process has "
                        f"version {__version__}: install the same on every worker"
                    )
                self.workers[name], self.worker_rss[name] = memory
        self.workers = {name: each for name, each in self.workers.items() if name in present}
        self.threads = sum(present.values()) or self._local.threads

    def _wait(self, call: Callable[[], T], tasks: list[Any] | None = None) -> T:
        """The outcome of a call into Dask. An error that one of the `tasks` raised is raised here."""
        outcome, census = _in_background(call), None
        alive = asked = time.monotonic()  # when the scheduler last told of a worker, and was last asked
        while not futures.wait([outcome], POLL_SECONDS).done:
            interrupts.check()
            now, answered = time.monotonic(), census is not None and census.done() and not census.exception()
            if census and answered and census.result():
                alive = now
            if now - alive > PATIENCE_SECONDS:
                raise _Lost("it has no worker" if answered else "its scheduler does not answer")
            if now - asked > CENSUS_SECONDS and (census is None or census.done()):
                census, asked = _in_background(self._client.nthreads), now
        if (error := outcome.exception()) is None:
            return outcome.result()
        if self._client.status != "running":
            raise _Lost("its scheduler is gone") from error
        if isinstance(error, distributed.KilledWorker | futures.CancelledError):
            raise _Dropped from error
        if any(task.status == "error" for task in tasks or ()):
            raise error
        if isinstance(error, OSError):
            raise _Dropped from error
        raise _Lost(f"{type(error).__name__}: {error}") from error
