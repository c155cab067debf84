"""A real cluster of two worker processes on loopback."""

import os
import signal

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy.spatial.distance import cdist

import pins_stream as ps
from pins_stream.storage.arrays import write_array

RANDOM = np.random.default_rng(0)
IMAGES, POINTS, COSTS = RANDOM.random((2, 48, 48)), RANDOM.random((2, 1200, 30)), RANDOM.random((1500, 1500))


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        yield cluster


@pytest.mark.parametrize("stored", [False, True], ids=["sent", "through a store"])
@pytest.mark.parametrize("kind", ["grid", "points", "function", "matrix", "dask"])
def test_both_workers_scan_and_the_value_is_the_local_one(kind, stored, cluster, tmp_path):
    def solve(**keywords):
        if kind in ("matrix", "dask"):
            return ps.solve_matrix(
                COSTS if kind == "matrix" else da.random.default_rng(0).random((1500, 1500), chunks=500),
                **keywords,
            )
        if kind == "grid":
            return ps.solve_grid(*IMAGES, **keywords)
        return ps.solve(
            *POINTS, metric="cosine" if kind == "points" else lambda p, q: cdist(p, q), **keywords
        )

    local = solve()
    with Client(cluster):
        spread = solve(store=tmp_path.as_uri() if stored else None)
    assert (spread.status, spread.value) == ("optimal", pytest.approx(local.value, rel=1e-10))
    assert len(spread.worker_rss_bytes) == 2 and min(spread.worker_rss_bytes.values()) > 50 << 20
    assert not local.worker_rss_bytes and not list(tmp_path.iterdir())


def test_arrays_persisted_on_the_cluster(cluster):
    local = ps.solve_matrix(COSTS[:600, :600]).value, ps.solve(*POINTS).value
    with Client(cluster):
        costs, x, y = (da.from_array(array, 300).persist() for array in (COSTS[:600, :600], *POINTS))
        assert (ps.solve_matrix(costs).value, ps.solve(x, y).value) == pytest.approx(local, rel=1e-10)


def test_an_operator_plan_outlives_the_scratch_store(cluster, tmp_path):
    with Client(cluster):
        result = ps.solve_matrix(COSTS, method="sinkhorn", eta=1.0, store=str(tmp_path))
    assert result.plan @ np.ones(1500) == pytest.approx(np.full(1500, 1 / 1500))


def test_a_worker_killed_mid_solve_changes_nothing(cluster, tmp_path):
    stored, local = write_array(tmp_path / "c.zarr", COSTS), ps.solve_matrix(COSTS)
    with Client(cluster) as client:
        victims = [min(client.run(os.getpid).values())]

        def kill(report):
            if report.step == 2 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        result = ps.solve_matrix(stored, progress=kill)
    assert not victims
    assert (result.status, result.value) == ("optimal", pytest.approx(local.value, rel=1e-10))
