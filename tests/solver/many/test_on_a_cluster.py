"""Whole solves on a real cluster of two worker processes on loopback."""

import os
import signal

import numpy as np
import pytest
from distributed import Client, LocalCluster

import pins_stream as ps
from pins_stream.parallel import cluster as cluster_tasks

RANDOM = np.random.default_rng(0)
ITEMS = [*RANDOM.random((6, 30, 2)), *RANDOM.random((2, 4200, 2))]


@pytest.fixture(scope="module")
def expected():
    return ps.pairwise(ITEMS, ITEMS[:3]).values


@pytest.fixture(scope="module")
def cluster(expected):
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster


def test_both_workers_solve_whole_pairs(cluster, expected):
    with Client(cluster):
        table = ps.pairwise(ITEMS, ITEMS[:3])
        results = ps.solve_many(ITEMS[5:], ITEMS[:3])
        with pytest.warns(RuntimeWarning, match=r"items\[0\] against others\[0\]: mass"):
            partly = ps.pairwise(ITEMS[:1], ITEMS[6:7], mass=31)
    assert table.values == pytest.approx(expected, rel=1e-10) and len(table.worker_rss_bytes) == 2
    assert [result.value for result in results] == pytest.approx(expected[5:].diagonal(), rel=1e-10)
    assert partly.failed == 1


def test_a_worker_with_too_little_room_is_named(cluster):
    def set_limit(dask_worker, limit):
        before, dask_worker.memory_manager.memory_limit = dask_worker.memory_manager.memory_limit, limit
        return before

    with Client(cluster) as client:
        usual = max(client.run(set_limit, limit=400 << 20).values())
        try:
            with pytest.raises(ps.BudgetError, match=r"the Dask worker .* needs"):
                ps.pairwise(np.zeros((2, 500_000, 2)))
        finally:
            client.run(set_limit, limit=usual)


def test_a_lost_cluster_loses_no_pair(cluster, expected, monkeypatch):
    monkeypatch.setattr(cluster_tasks, "PATIENCE_SECONDS", 1.5)
    with Client(cluster) as client:
        victims = list(client.run(os.getpid).values())

        def end_workers(report):
            if report.step and victims:
                for worker in cluster.workers.values():
                    worker.status = type(worker.status).closing_gracefully  # so that none is restarted
                while victims:
                    os.kill(victims.pop(), signal.SIGKILL)

        with pytest.warns(UserWarning, match="cluster is lost"):
            table = ps.pairwise(ITEMS, ITEMS[:3], progress=end_workers)
    assert table.values == pytest.approx(expected, rel=1e-10)
