"""BLAS on one thread while any solve runs: its own threads would only spin against our tasks.

The limit is the whole process's, so the first solve to start sets it and the last to end lifts it. Those
may be in different threads, and threadpoolctl heeds only the one that set it, so a third thread does both.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock, _limit, _solves = threading.Lock(), ExitStack(), 0


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def _set_limit() -> None:
    keeper, held = _limit.enter_context(ThreadPoolExecutor(1, "pins-blas")), ExitStack()
    _limit.callback(keeper.submit, held.close)
    keeper.submit(lambda: held.enter_context(_pools().limit(limits=1, user_api="blas"))).result()


@contextmanager
def single_threaded() -> Iterator[None]:
    global _solves
    with _lock:
        if not _solves and any(
            pool.num_threads > 1 for pool in _pools().select(user_api="blas").lib_controllers
        ):
            _set_limit()
        _solves += 1
    try:
        yield
    finally:
        with _lock:
            _solves -= 1
            if not _solves:
                _limit.close()
