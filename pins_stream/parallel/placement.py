"""Choose where a solve's tasks run. Nothing here imports Dask unless the caller has."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from typing import Any

from pins_stream.parallel import blas
from pins_stream.parallel.executors import Tasks, ThreadTasks

_local: ContextVar[bool] = ContextVar("local", default=False)


@contextmanager
def staying_local() -> Iterator[None]:
    """Within this, the calling thread's solves leave the active cluster alone."""
    token = _local.set(True)
    try:
        yield
    finally:
        _local.reset(token)


def _in_dask_task() -> bool:
    try:
        return "distributed" in sys.modules and bool(sys.modules["distributed"].get_worker())
    except ValueError:
        return False


def _active_client() -> Any:
    """The `distributed.Client` that a Dask collection would use, if there is one."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, sys.modules["distributed"].Client) else None


@contextmanager
def open_tasks(threads: int, store: str | None) -> Iterator[Tasks]:
    """The active cluster, or else `threads` local threads.

    A solve that is itself a Dask task keeps to that task's thread: the others may all be waiting too.
    """
    with ExitStack() as stack:
        stack.enter_context(blas.single_threaded())
        alone = _in_dask_task()
        tasks = stack.enter_context(
            closing(Tasks(store) if alone or threads == 1 else ThreadTasks(threads, store))
        )
        if not (alone or _local.get()) and (client := _active_client()):
            from pins_stream.parallel.cluster import ClusterTasks

            tasks = stack.enter_context(closing(ClusterTasks(client, tasks)))
        yield tasks
