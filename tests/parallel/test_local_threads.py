"""Ending a scan part way, and solves that overlap."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import pins_stream as ps
from pins_stream.parallel import interrupts
from pins_stream.parallel.executors import ThreadTasks


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_gets_its_threads_back_when_the_last_of_two_solves_ends():
    x, y = np.random.default_rng(0).random((2, 40, 2))
    first_in, second_in, first_out, seen = threading.Event(), threading.Event(), threading.Event(), []

    def solve(arrived, awaited):
        def cost(p, q):
            arrived.set()
            assert awaited.wait(60)
            seen.append(min(blas_threads()))
            return -p @ q.T

        return ps.solve(x, y, metric=cost, max_outer=2)

    if blas_threads() == {1}:
        pytest.skip("BLAS has only one thread here")
    with ThreadPoolExecutor(2) as pool:
        before, first = blas_threads(), pool.submit(solve, first_in, second_in)
        assert first_in.wait(300)
        second = pool.submit(solve, second_in, first_out)
        first.result()
        first_out.set()
        second.result()
        assert set(seen) == {1} and blas_threads() == before


def test_ctrl_c_ends_the_tasks_that_are_running():
    running, ended = threading.Event(), []

    def task(interrupted):
        if interrupted:
            assert running.wait(60)
            raise KeyboardInterrupt
        running.set()
        with pytest.raises(interrupts.Interrupted):
            for _ in range(6000):
                interrupts.check()
                threading.Event().wait(0.01)
        ended.append(True)

    with pytest.raises(KeyboardInterrupt), closing(ThreadTasks(2, None)) as tasks:
        list(tasks.map(task, [(False,), (True,)]))
    assert ended
