import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import SCIPY_METRICS
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance_nd

import pins_stream as ps
from pins_stream.readers.importing import import_arrays


def test_the_barycentric_map_averages_the_targets(solved):
    y = np.array([[0.0], [4.0], [10.0]])
    result = solved([[0.0], [5.0], [9.0]], y, a=[1, 0, 1], b=[1, 3, 4])
    assert_allclose(ps.barycentric_map(result, y), [[3.0], [np.nan], [10.0]])


def test_the_barycentric_map_of_a_vanishing_mass_is_still_its_target(solved):
    result = replace(solved(1 - np.eye(2)), plan=sparse.csr_array(np.diag([1.0, 5e-324])))
    assert_array_equal(ps.barycentric_map(result, [0.3, 0.7]), [[0.3], [0.7]])


def test_grids_come_as_points_or_datasets(solved, tmp_path):
    points, image = ps.grid_points((2, 3)), np.array([[0.0, 0, 0], [0, 0, 1]])
    assert_array_equal(points[1 * 3 + 2], [1, 2])
    result = solved(points, points, b=image.ravel())
    for y in (points, import_arrays(tmp_path / "grid", "grid", image)):
        assert_allclose(ps.barycentric_map(result, y), np.tile([1, 2], (6, 1)))
    with pytest.raises(ps.InputError, match="grid_points"):
        ps.barycentric_map(result, image)


def test_assignment_is_scipys(solved):
    costs = np.random.default_rng(1).random((30, 30))
    assert_array_equal(ps.assignment(solved(costs)), linear_sum_assignment(costs)[1])


def test_a_split_source_is_no_assignment(solved):
    result = solved([[0.0], [5.0], [9.0]], [[0.0], [4.0], [10.0]], a=[1, 0, 1], b=[1, 3, 4])
    with pytest.raises(ps.InputError, match="source 0 splits"):
        ps.assignment(result)
    assert_array_equal(ps.assignment(result, strict=False), [1, -1, 2])


def test_interpolation_follows_a_geodesic(solved, clouds):
    x, y, a, b = clouds
    result = solved(x, y, a, b)
    whole = ps.wasserstein_distance(result)
    points, masses = ps.interpolate(result, x, y, 0.3)
    assert ps.wasserstein_distance(solved(x, points, a, masses)) == pytest.approx(0.3 * whole)
    assert ps.wasserstein_distance(solved(points, y, masses, b)) == pytest.approx(0.7 * whole)


def test_distances_take_the_right_root(solved, clouds):
    x, y, a, b = clouds
    assert ps.wasserstein_distance(solved(x, x + np.array([3, 4, 0]))) == pytest.approx(5)
    w1 = wasserstein_distance_nd(x, y, a, b)
    assert ps.wasserstein_distance(solved(x, y, a, b, "euclidean")) == pytest.approx(w1)
    assert ps.wasserstein_distance(solved(cdist([[0]], [[2]]) ** 3), p=3) == pytest.approx(2)


@pytest.mark.parametrize("metric", SCIPY_METRICS)
def test_the_gradient_matches_finite_differences(solved, clouds, metric):
    gradient = ps.gradient(solved(*clouds, metric), *clouds[:2])
    rng, step = np.random.default_rng(2), 1e-7
    for place, derivative in enumerate(gradient):
        direction = rng.normal(size=derivative.shape)
        values = []
        for sign in (1, -1):
            moved = list(clouds)
            moved[place] = clouds[place] + sign * step * direction
            values.append(solved(*moved, metric).value)
        assert (values[0] - values[1]) / (2 * step) == pytest.approx((derivative * direction).sum(), abs=1e-6)


def test_a_point_that_stays_put_has_no_slope(solved, clouds):
    x = clouds[0]
    assert_array_equal(ps.gradient(solved(x, x, metric="euclidean"), x, x).x, np.zeros_like(x))


def test_csv_round_trips_exactly(solved, clouds, tmp_path, monkeypatch):
    monkeypatch.setattr("pins_stream.results.export.CSV_BLOCK_LINES", 4)
    result = solved(*clouds)
    ps.export_csv(result, tmp_path / "new" / "plan.csv")
    table = np.genfromtxt(tmp_path / "new" / "plan.csv", delimiter=",", names=True, dtype=None)
    plan = sparse.csr_array((table["mass"], (table["source"], table["target"])))
    assert_array_equal(plan.toarray(), result.plan.toarray())


def test_a_loaded_result_gives_the_same_answers(solved, clouds, tmp_path):
    result = solved(*clouds, "cityblock")
    ps.save_result(result, tmp_path / "saved")
    loaded = ps.load_result(tmp_path / "saved")
    for ours, theirs in zip(ps.gradient(loaded, *clouds[:2]), ps.gradient(result, *clouds[:2]), strict=True):
        assert_array_equal(ours, theirs)


def test_memory_follows_the_plan_not_the_pairs(solved, tmp_path):
    n = 50_000
    x, plan = np.arange(2.0 * n).reshape(n, 2), sparse.eye_array(n, format="csr") / n
    result = replace(solved(x[:2], x[:2]), plan=plan, potentials=(np.zeros(n), np.zeros(n)))
    tracemalloc.start()
    try:
        ps.barycentric_map(result, x), ps.assignment(result), ps.interpolate(result, x, x, 0.5)
        ps.gradient(result, x, x), ps.export_csv(result, tmp_path / "plan.csv")
        assert tracemalloc.get_traced_memory()[1] < 400 * n
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, x, y: ps.barycentric_map(r, x), r"\(13, 3\).*9 points"),
        (lambda r, x, y: ps.interpolate(r, x, y, 1.5), "between 0 and 1"),
        (lambda r, x, y: ps.interpolate(r, x, y[:, :2], 0.5), "3 coordinates"),
        (lambda r, x, y: ps.wasserstein_distance(r, p=1), "order 2"),
        (lambda r, x, y: ps.wasserstein_distance(replace(r, metric="cosine")), "give p"),
        (lambda r, x, y: ps.gradient(replace(r, metric="matrix"), x, y), "no known derivative"),
        (lambda r, x, y: ps.assignment(replace(r, plan=aslinearoperator(r.plan))), "too dense"),
    ],
)
def test_misuse_is_named(solved, clouds, call, message):
    with pytest.raises(ps.InputError, match=message):
        call(solved(*clouds), *clouds[:2])
