"""What the release stored opens whole."""

import json

import numpy as np
import ot
import pytest
import zarr
from released_inputs import DENSE, GRID, SPARSE, STORED, A, B, X, Y
from scipy import sparse
from scipy.spatial.distance import cdist

import pins_stream as ps
from pins_stream.storage.checkpoints import load_checkpoint


def dataset(name):
    return ps.load(STORED / "datasets" / f"{name}.zarr")


def optimum(metric="sqeuclidean"):
    return ot.emd2(A / A.sum(), B / B.sum(), cdist(X, Y, metric))


def assert_is_the_optimum(result, metric="sqeuclidean"):
    costs, (f, g) = cdist(X, Y, metric), result.potentials
    assert (result.status, result.metric, result.totals) == ("optimal", metric, (A.sum(), B.sum()))
    for value in (result.value, (result.plan * costs).sum(), A @ f / A.sum() + B @ g / B.sum()):
        assert value == pytest.approx(optimum(metric), rel=1e-9)


def ended(server, name):
    (job,) = (job for job in server.client.jobs() if job["name"] == name)
    return server.client.wait(job)


def test_points_keep_their_weights():
    source = dataset("source")
    assert (source.kind, source.shape) == ("points", X.shape) and "240 points" in source.read_as
    np.testing.assert_array_equal(source.data[...], X)
    np.testing.assert_array_equal(source.weights, A)
    assert_is_the_optimum(ps.solve(source, dataset("target")))


def test_a_grid():
    grid = dataset("grid")
    assert grid.kind == "grid"
    np.testing.assert_array_equal(grid.data[...], GRID)
    assert ps.solve_grid(grid, np.pad(GRID, ((2, 0), (0, 0)))).value == pytest.approx(4)


def test_a_dense_matrix():
    np.testing.assert_array_equal(dataset("dense").data[...], DENSE)
    assert ps.solve_matrix(dataset("dense")).value == pytest.approx(1)


def test_a_sparse_matrix_keeps_its_stored_zero():
    for part in ("data", "indices", "indptr"):
        np.testing.assert_array_equal(getattr(dataset("sparse").data, part), getattr(SPARSE, part))
    assert ps.solve_matrix(dataset("sparse")).value == pytest.approx(4 / 3)


def test_a_result_keeps_every_field(tmp_path):
    result, written = (
        ps.load_result(STORED / "result"),
        json.loads((STORED / "result/result.json").read_text()),
    )
    assert_is_the_optimum(result)
    assert (result.plan != sparse.load_npz(STORED / "result/plan.npz")).nnz == 0
    ps.save_result(result, tmp_path)
    again = json.loads((tmp_path / "result.json").read_text())
    assert {key: again[key] for key in written} == written


def test_the_checkpoints_of_both_methods():
    paths = list(STORED.glob("server/jobs/*/work/checkpoint.zarr"))
    assert len(paths) == 2
    for path in paths:
        checkpoint, group = load_checkpoint(path), zarr.open_group(path, mode="r")
        assert checkpoint.scalars == group.attrs["pins_stream"]["scalars"]
        np.testing.assert_equal(checkpoint.vectors, {name: array[:] for name, array in group.arrays()})


def test_an_ended_job_keeps_its_result_its_history_and_its_key(upgraded_server):
    client, job = upgraded_server.client, ended(upgraded_server, "ended")
    assert job["attempts"] == 1 and job["result"]["value"] == pytest.approx(optimum(), rel=1e-9)
    assert_is_the_optimum(client.result(job))
    assert client.history(job)
    assert upgraded_server.http.get(f"/v1/jobs/{job['id']}/picture").json()["moves"]
    target, source = client.datasets()
    assert (source["name"], source["shape"], source["weighted"]) == ("source.csv", [240, 2], True)
    assert client.submit(source, target, name="ended", idempotency_key="first")["id"] == job["id"]


def test_a_queued_job_runs_with_its_options(upgraded_server):
    assert_is_the_optimum(upgraded_server.client.result(ended(upgraded_server, "queued")), "cityblock")


@pytest.mark.parametrize("name", ["interrupted", "garbage", "another problem", "another method"])
def test_an_interrupted_job_ends_right_whatever_its_checkpoint(upgraded_server, name):
    job = ended(upgraded_server, name)
    assert (job["attempts"], job["crashes"]) == (2, 1)
    assert_is_the_optimum(upgraded_server.client.result(job))


@pytest.mark.parametrize("name", ["interrupted paper", "garbage paper", "another method paper"])
def test_so_does_one_of_a_paper_method(upgraded_server, name):
    result = ended(upgraded_server, name)["result"]
    assert result["method"] == "pins-paper" and result["gap"] <= 1e-2
    assert result["value"] == pytest.approx(optimum(), rel=1e-2)
