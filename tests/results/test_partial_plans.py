"""The plan tools and saved results, for partial transport, powers and the globe."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import pins_stream as ps


@pytest.mark.parametrize(
    "keywords",
    [
        {"mass": 3},
        {"mass": "max"},
        {"max_cost": 2.0},
        {"mass": 1.5, "max_cost": 2.0},
        {"metric": "euclidean", "power": 3},
        {"metric": "great_circle"},
        {"metric": "great_circle", "power": 2, "mass": "max"},
    ],
    ids=str,
)
def test_gradients_match_differences(clouds, keywords):
    given = [clouds[0][:, :2], clouds[1][:, :2], *clouds[2:]]
    gradient, rng = ps.gradient(ps.solve(*given, **keywords), *given[:2]), np.random.default_rng(0)
    for k, derivative in enumerate(gradient):
        step = 1e-6 * rng.normal(size=derivative.shape)
        up, down = (
            ps.solve(*given[:k], given[k] + s, *given[k + 1 :], **keywords).value for s in (step, -step)
        )
        assert np.sum(derivative * step) == pytest.approx((up - down) / 2, rel=1e-5, abs=1e-13)


def test_the_price_is_the_derivative_in_the_mass(clouds):
    result, more = (ps.solve(*clouds, mass=mass) for mass in (3, 3 + 1e-6))
    assert result.price == pytest.approx((more.value - result.value) / 1e-6, rel=1e-6)


def test_a_source_that_stays_has_no_image():
    x, y = [0.0, 50.0, 2.0], [3.0, 1.0]
    result = ps.solve(x, y, mass="max")
    assert ps.assignment(result).tolist() == [1, -1, 0]
    assert_allclose(ps.barycentric_map(result, y).ravel(), [1, np.nan, 3])
    assert_allclose(np.column_stack(ps.interpolate(result, x, y, 0.5)), [[0.5, 1], [2.5, 1]])
    assert_equal(ps.gradient(result, x, y).x.ravel(), [-2, 0, -2])


def test_the_distance_takes_the_root_of_the_power():
    assert ps.wasserstein_distance(
        ps.solve([[0, 0]], [[3, 4]], metric="euclidean", power=3)
    ) == pytest.approx(5)
    quarter = ps.solve([[0, 0]], [[90, 0]], metric="great_circle", power=2)
    assert ps.wasserstein_distance(quarter, 2) == pytest.approx(6371.0088 * np.pi / 2)
    with pytest.raises(ps.InputError, match="order 2"):
        ps.wasserstein_distance(quarter, 1)


@pytest.mark.parametrize(
    ("keywords", "version"),
    [({}, 1), ({"mass": 2}, 2), ({"max_cost": -1}, 2), ({"metric": "cityblock", "power": 2}, 2)],
)
def test_a_saved_result_says_which_problem_it_solves(clouds, tmp_path, keywords, version):
    result = ps.solve(*clouds, **keywords)
    ps.save_result(result, tmp_path)
    again, saved = ps.load_result(tmp_path), json.loads((tmp_path / "result.json").read_text())
    assert saved["format_version"] == version and keywords.items() <= saved.items()
    assert again.summary() == result.summary() and (again.plan != result.plan).nnz == 0
    assert_equal(again.limits, result.limits)


@pytest.mark.parametrize(
    "edit", [{"mass": "all"}, {"power": 0}, {"max_cost": [1]}, {"value": "1"}, {"price": None}]
)
def test_an_edited_summary_is_damage(clouds, tmp_path, edit):
    ps.save_result(ps.solve(*clouds, mass=2), tmp_path)
    path = tmp_path / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | edit))
    with pytest.raises(ps.StorageError, match=f"damaged.*{min(edit)}"):
        ps.load_result(tmp_path)


def test_interpolation_on_the_globe_takes_the_short_way():
    x, y = [[0.0, 170], [80, 0], [5, 5]], [[0.0, -150], [80, 180], [5, 5]]
    points, _ = ps.interpolate(ps.solve(x, y, metric="great_circle"), x, y, 0.25)
    assert_allclose(points % 360, [[0, 180], [85, 0], [5, 5]], atol=1e-9)


def test_the_tools_pair_named_columns_as_the_solve_does(tmp_path):
    (tmp_path / "x.csv").write_text("height,lon,lat\n7,20,10\n")
    (tmp_path / "y.csv").write_text("lat,lon\n14,20\n")
    x, y = tmp_path / "x.csv", ps.load(tmp_path / "y.csv")
    result, degree = ps.solve(x, y, metric="great_circle"), np.radians(6371.0088)
    gradient = ps.gradient(result, x, y)
    assert_allclose(np.hstack([gradient.x, gradient.y]), [[0, 0, -degree, degree, 0]], atol=1e-9)
    assert_allclose(ps.interpolate(result, x, y, 0.5)[0], [[20, 12]])
    arrows = ps.plot(result, x, y).axes[2].collections[-1]
    assert (*arrows.X, *arrows.Y, *arrows.U, *arrows.V) == (20, 10, 0, 4)
