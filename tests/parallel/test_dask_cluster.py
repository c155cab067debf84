"""A real cluster of two worker processes on loopback."""

import os
import signal
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy.spatial.distance import cdist

import pins_stream as ps
from pins_stream.parallel import cluster as remote
from pins_stream.parallel import on_worker
from pins_stream.solver.small.calls import nothing_small

RANDOM = np.random.default_rng(0)
IMAGES, POINTS, COSTS = RANDOM.random((2, 48, 48)), RANDOM.random((2, 1100, 30)), RANDOM.random((1500, 1500))


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def all_work_is_sent(monkeypatch):
    """The problems here are small only to be quick."""
    monkeypatch.setattr(remote, "LEAST_SECONDS", 0.0)
    monkeypatch.setattr(remote, "PATIENCE_SECONDS", 30.0)
    with nothing_small():
        yield


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


@pytest.mark.parametrize("kind", ["points", "read points", "function", "matrix", "dask"])
def test_both_workers_scan_and_the_value_is_the_local_one(kind, cluster, tmp_path):
    def solve(**keywords):
        if kind in ("matrix", "dask"):
            lazy = da.random.default_rng(0).random((1500, 1500), chunks=750)
            return ps.solve_matrix(COSTS if kind == "matrix" else lazy, **keywords)
        if kind == "read points":
            with pytest.raises(ps.BudgetError) as refusal:
                ps.solve(*POINTS, memory_budget=1)
            keywords["memory_budget"] = refusal.value.required_bytes
        metric = (lambda p, q: cdist(p, q)) if kind == "function" else "cosine"
        return ps.solve(*POINTS, metric=metric, **keywords)

    local = solve()
    with Client(cluster) as client:
        before = tasks_done(client)
        spread = solve(store=None if kind == "dask" else tmp_path.as_uri())
        assert all(count > before[name] for name, count in tasks_done(client).items())
    assert (spread.status, spread.value) == ("optimal", pytest.approx(local.value, rel=1e-10))
    assert len(spread.worker_rss_bytes) == 2 and min(spread.worker_rss_bytes.values()) > 50 << 20
    assert not local.worker_rss_bytes and not list(tmp_path.iterdir())


def test_small_work_stays_on_the_driver(cluster, monkeypatch):
    monkeypatch.undo()
    with Client(cluster) as client:
        before = tasks_done(client)
        results = ps.solve_grid(*IMAGES), ps.solve(*POINTS), ps.solve_matrix(COSTS)
        assert tasks_done(client) == before
    assert all(result.status == "optimal" and len(result.worker_rss_bytes) == 2 for result in results)


def test_workers_keep_the_clouds_between_scans_and_no_longer(cluster):
    def clouds_kept():
        from pins_stream.geometry.screened.sides import HeldSide

        sides = {key: held.value for (_, key), held in on_worker._kept.items()}
        return {key for key, side in sides.items() if isinstance(side, HeldSide) and len(side.names) == 1100}

    seen = []
    with Client(cluster) as client:
        ps.solve(*POINTS, progress=lambda now: now.stage == "coarse" or seen.append(client.run(clouds_kept)))
        during = [keys for each in seen for keys in each.values() if keys]
        assert len(during) >= 4 and len(during[0]) == 2 and all(keys == during[0] for keys in during)
    with Client(cluster) as client:
        client.submit(abs, 1).result()
        assert not any(client.run(clouds_kept).values())


def test_a_solve_inside_each_workers_only_thread_is_local(cluster):
    with Client(cluster) as client:
        solves = client.map(
            lambda k: ps.solve_matrix(da.random.default_rng(k).random((600, 600), chunks=300), max_outer=50),
            [0, 1],
        )
        results = [each.result(timeout=120) for each in solves]
    assert [(each.status, each.stats["dask_tasks"]) for each in results] == [("optimal", 0)] * 2


def test_a_worker_of_another_version_is_named(cluster):
    def claim(version):
        import pins_stream

        pins_stream.__version__ = version

    with Client(cluster) as client:
        odd = max(client.nthreads())
        client.run(claim, "0.0.1", workers=[odd])
        try:
            with pytest.raises(ps.PinsError, match=f"{odd} has version 0.0.1"):
                ps.solve(*POINTS)
        finally:
            client.run(claim, ps.__version__)


def test_a_worker_with_too_little_memory_is_named(cluster):
    def limit(count, dask_worker):
        manager = dask_worker.memory_manager
        manager.memory_pause_fraction = manager.memory_spill_fraction = False
        before, manager.memory_limit = manager.memory_limit, count
        return before

    with Client(cluster) as client:
        small = max(client.nthreads())
        (usual,) = client.run(limit, 100 << 20, workers=[small]).values()
        try:
            with pytest.raises(ps.BudgetError, match=f"{small} has a memory limit of 100"):
                ps.solve(*POINTS)
        finally:
            client.run(limit, usual)


def test_arrays_persisted_on_the_cluster(cluster):
    local = ps.solve_matrix(COSTS[:600, :600]).value, ps.solve(*POINTS).value
    with Client(cluster):
        costs, x, y = (da.from_array(array, 300).persist() for array in (COSTS[:600, :600], *POINTS))
        assert (ps.solve_matrix(costs).value, ps.solve(x, y).value) == pytest.approx(local, rel=1e-10)


def test_an_operator_plan_outlives_the_scratch_store(cluster, tmp_path):
    with Client(cluster):
        result = ps.solve_matrix(COSTS, method="sinkhorn", eta=1.0, store=str(tmp_path))
    assert result.plan @ np.ones(1500) == pytest.approx(np.full(1500, 1 / 1500))


def test_a_worker_killed_mid_solve_changes_nothing(cluster):
    local = ps.solve(*POINTS)
    with Client(cluster) as client:
        victims = [min(client.run(os.getpid).values())]

        def kill(report):
            if report.stage == "pins" and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        result = ps.solve(*POINTS, progress=kill)
    assert not victims
    assert (result.status, result.value) == ("optimal", pytest.approx(local.value, rel=1e-10))


ONE_WORKER = """
import asyncio, sys
from distributed import Scheduler, Worker

async def main():
    if len(sys.argv) > 1:
        node = await Worker(sys.argv[1], nthreads=1, host="127.0.0.1", dashboard=False)
    else:
        node = await Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0", dashboard=False)
    print(node.address, flush=True)
    await node.finished()

asyncio.run(main())
"""


@pytest.mark.parametrize(
    "victim, blow, reason",
    [
        (1, signal.SIGKILL, "worker"),
        (0, signal.SIGKILL, "scheduler"),
        (0, signal.SIGSTOP, "does not answer"),
    ],
    ids=["every worker", "the scheduler", "a silent scheduler"],
)
def test_the_driver_finishes_when_the_cluster_is_lost(victim, blow, reason, monkeypatch):
    nodes, address = [], []
    try:
        for _ in range(2):
            command = [sys.executable, "-c", ONE_WORKER, *address[:1]]
            nodes.append(
                subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
            )
            address.append(nodes[-1].stdout.readline().strip())

        def strike(report):
            if report.step == 1:
                monkeypatch.setattr(remote, "PATIENCE_SECONDS", 1.5)
                nodes[victim].send_signal(blow)

        with Client(address[0], timeout=3), pytest.warns(UserWarning, match=f"cluster is lost.*{reason}"):
            result = ps.solve(*POINTS, progress=strike)
            nodes[0].send_signal(signal.SIGCONT)
    finally:
        for node in nodes:
            node.kill()
            node.communicate()
    assert (result.status, result.value) == ("optimal", pytest.approx(ps.solve(*POINTS).value, rel=1e-10))
