"""The default method against POT, closed forms and its own certificate."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import SCIPY_METRICS
from proofs import assert_bounds, assert_optimal, pot_value, shares
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import pins_stream as ps
from benchmarks.problems import CLOUDS, WEIGHTS, cloud, weights
from pins_stream.memory.projection import Shape, plan_memory

sizes = st.sampled_from([1, 2, 7, 60, 260, 500])
seeds = st.integers(0, 2**32 - 1)


@settings(max_examples=120)
@given(
    seeds,
    st.tuples(sizes, sizes, st.sampled_from([1, 2, 3, 5, 9, 20])),
    st.sampled_from(SCIPY_METRICS[:-1]),
    st.tuples(st.sampled_from(CLOUDS), st.sampled_from(CLOUDS)),
    st.tuples(st.sampled_from(WEIGHTS), st.sampled_from(WEIGHTS)),
    st.booleans(),
)
def test_clouds_agree_with_pot(seed, shape, metric, clouds, masses, at_floor):
    random, (m, n, dim) = np.random.default_rng(seed), shape
    x, y = cloud(clouds[0], m, dim, random), cloud(clouds[1], n, dim, random)
    a, b = weights(masses[0], m, random), weights(masses[1], n, random)
    floor = plan_memory(Shape(m, n, dim, metric), None, whole_process=False, first_call=True).floor
    result = ps.solve(x, y, a, b, metric, memory_budget=floor if at_floor else None)
    costs = cdist(x, y, metric)
    assert_optimal(result, costs, a, b)
    # POT's tolerance scales with the largest cost.
    assert result.value == pytest.approx(pot_value(costs, a, b), rel=1e-9, abs=1e-13 * costs.max())


@pytest.mark.parametrize("dim", [2, 5, 40])
@pytest.mark.parametrize("metric", SCIPY_METRICS)
def test_every_metric_on_several_tiles_and_threads(metric, dim):
    random = np.random.default_rng(dim)
    x, y, a = random.normal(size=(2300, dim)), random.random((1900, dim)), random.random(2300)
    assert_optimal(ps.solve(x, y, a, metric=metric), cdist(x, y, metric), a)


def test_a_translation_moves_every_point_alike():
    random = np.random.default_rng(0)
    x, order = random.normal(size=(5000, 2)), random.permutation(5000)
    result = ps.solve(x, (x + np.array([3, -4]))[order])
    assert result.value == pytest.approx(25, rel=1e-12)
    assert np.array_equal(order[result.plan.indices], np.arange(5000))


@pytest.mark.parametrize("zeros", [0, 1], ids=["as a line", "in a plane, through PINS"])
def test_a_line_is_solved_by_sorting(zeros):
    x, y = np.random.default_rng(1).normal(size=(2, 2000))
    sides = [np.pad(side[:, None], [(0, 0), (0, zeros)]) for side in (x, y)]
    assert ps.solve(*sides).value == pytest.approx(np.mean((np.sort(x) - np.sort(y)) ** 2), rel=1e-10)
    value = ps.solve(*sides, metric="cityblock").value
    assert value == pytest.approx(np.mean(np.abs(np.sort(x) - np.sort(y))), rel=1e-10)


def test_an_assignment_is_a_permutation():
    costs = np.random.default_rng(2).random((600, 600))
    result = ps.solve_matrix(costs)
    assert np.array_equal(result.plan.indices, linear_sum_assignment(costs)[1])
    assert np.all(result.plan.data == 1 / 600)


def test_copies_of_points_still_give_a_permutation():
    x, y = np.random.default_rng(3).integers(4, size=(2, 3000, 2))
    result = ps.solve(x, y)
    assert_optimal(result, cdist(x, y, "sqeuclidean"))
    assert result.plan.nnz == 3000


def test_a_grid_is_its_pixels_in_row_major_order():
    random = np.random.default_rng(4)
    a, b = random.integers(3, size=(24, 31)), random.random((20, 17))
    x, y = (np.argwhere(np.ones(image.shape)) for image in (a, b))
    result = ps.solve_grid(a, b)
    assert_optimal(result, cdist(x, y, "sqeuclidean"), a, b)
    assert result.totals == pytest.approx((a.sum(), b.sum()))


@pytest.mark.parametrize("dim", [2, 30])
def test_clouds_far_from_the_origin_lose_no_digits(dim):
    x, y = np.random.default_rng(5).integers(1000, size=(2, 1200, dim)) / 1024
    assert ps.solve(x + 2**30, y + 2**30).value == pytest.approx(ps.solve(x, y).value, rel=1e-12)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_units_do_not_matter(scale):
    x, y = np.random.default_rng(6).normal(size=(2, 400, 2))
    result = ps.solve(scale * x, scale * y)
    assert result.status == "optimal"
    assert result.value == pytest.approx(scale**2 * ps.solve(x, y).value, rel=1e-10, abs=0)


def test_a_users_own_cost_sees_sources_first_whichever_side_is_larger():
    def uphill(p, q):
        return cdist(p, q) + 3 * np.maximum(q[:, 0] - p[:, :1], 0)

    random = np.random.default_rng(7)
    for m, n in ((700, 1700), (1700, 700)):
        x, y = random.random((m, 3)), random.random((n, 3))
        assert_optimal(ps.solve(x, y, metric=uphill), uphill(x, y))


@pytest.mark.parametrize(
    "limit", [{"max_outer": 2}, {"max_outer": 11}, {"max_pivots": 1}, {"time_limit": 1e-9}]
)
def test_a_limit_leaves_a_feasible_plan_and_true_bounds(limit):
    x, y = np.random.default_rng(8).normal(size=(2, 900, 2))
    costs, result = cdist(x, y, "sqeuclidean"), ps.solve(x, y, **limit)
    assert result.status == "stopped"
    assert_bounds(result, costs)
    assert result.lower_bound <= pot_value(costs) <= result.value * (1 + 1e-12)


def test_tiny_weights_are_met_to_their_own_precision():
    random = np.random.default_rng(9)
    x, y, a = *random.random((2, 300, 2)), 10.0 ** -random.integers(40, size=300)
    assert ps.solve(x, y, a).plan.sum(axis=1) == pytest.approx(shares(a, 300), rel=1e-9, abs=0)


def test_dotmark_optima(dotmark):
    with open(dotmark / "optima.csv") as file:
        rows = [row for row in csv.DictReader(file) if int(row["size"]) <= 128]
    assert rows
    for row in rows:
        names = (dotmark / row["class"] / f"data{row['size']}_{k}.csv" for k in (1001, 1002))
        result = ps.solve_grid(*(np.loadtxt(name, delimiter=",") for name in names))
        assert (result.status, result.value) == ("optimal", pytest.approx(float(row["optimum"]), rel=1e-9))
