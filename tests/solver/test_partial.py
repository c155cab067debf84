"""`mass` and `max_cost` against a linear program, SciPy's assignment solver and POT."""

import numpy as np
import ot
import pytest
from oracles import reference_costs
from partial_proofs import assert_partial_bounds, assert_partial_optimal, highs_value
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial.distance import cdist

import pins_stream as ps


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def some_weights(rng, count):
    spread = np.exp(rng.normal(0, 3, count))
    sparse_counts = rng.integers(0, 4, count) + (np.arange(count) == 0)
    return pick(rng, np.ones(count), np.full(count, 1 / count), rng.random(count), sparse_counts, spread)


def some_limits(rng, costs):
    a, b = (some_weights(rng, count) for count in costs.shape)
    most, allowed = min(a.sum(), b.sum()), np.append(costs[np.isfinite(costs)], 1.0)
    mass = pick(rng, "max", most, most / 2, most * rng.random(), most * 1e-13, None)
    max_cost = pick(rng, rng.choice(allowed), np.quantile(allowed, 0.05), allowed.min() - 1, 1e3)
    return {"a": a, "b": b, "mass": mass, "max_cost": pick(rng, None, max_cost) if mass else max_cost}


def some_matrix(rng):
    shape = rng.integers(1, 14, 2)
    costs = pick(rng, rng.random(shape), rng.normal(size=shape), rng.integers(-1, 3, shape), np.zeros(shape))
    return np.where(rng.random(shape) < pick(rng, 0, 0, 0.3, 0.8), np.inf, costs)


def listed(costs):
    allowed = np.nonzero(np.isfinite(costs))
    return sparse.coo_array((costs[allowed], allowed), shape=costs.shape)


@pytest.mark.parametrize("seed", range(120))
def test_small_matrices_match_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    costs = some_matrix(rng)
    limits, given = some_limits(rng, costs), pick(rng, costs, listed(costs))
    through_pins = pick(rng, {}, {}, {"max_outer": 1000})
    if (value := highs_value(costs, **limits)) is None:
        with pytest.raises(ps.InfeasibleError):
            ps.solve_matrix(given, **limits, **through_pins)
        return
    result = ps.solve_matrix(given, **limits, **through_pins)
    assert_partial_optimal(result, costs, **limits)
    assert result.value == pytest.approx(value, rel=1e-7, abs=1e-8 * result.moved)


def some_clouds(rng):
    metric = pick(rng, "sqeuclidean", "sqeuclidean", "euclidean", "cityblock", "great_circle", "cosine")
    dim = 2 if metric == "great_circle" else pick(rng, 2, 3, 16, 1 + (metric == "cosine"))
    x, y = (rng.normal(pick(rng, 0, 2), 1, (pick(rng, 5, 240, 300, 500), dim)) for _ in "xy")
    if rng.random() < 0.3:  # ties, copies and places that both sides hold
        x, y = np.round(x) + 0.5, np.round(y) + 0.5
    return x, y, metric


@pytest.mark.parametrize("seed", range(40))
def test_clouds_are_proven_optimal(seed):
    rng = np.random.default_rng(seed)
    x, y, metric = some_clouds(rng)
    costs = (
        cdist(*(p / np.linalg.norm(p, axis=1)[:, None] for p in (x, y))) ** 2 / 2
        if metric == "cosine"
        else None
    )
    costs = reference_costs(x, y, metric) if costs is None else costs
    limits = some_limits(rng, costs)
    assert_partial_optimal(ps.solve(x, y, metric=metric, **limits), costs, **limits)


@pytest.mark.parametrize("seed", range(30))
def test_a_tolerance_or_a_limit_leaves_true_bounds(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(300, 2)), rng.normal(1, 1, (pick(rng, 30, 260, 600), 2))
    costs = cdist(x, y, "sqeuclidean") - (shift := pick(rng, 0, 0, 3))
    limits = some_limits(rng, costs)
    stop = [{"rtol": 0.05}, {"rtol": 1e-4}, {"max_outer": 2}, {"max_pivots": 1}, {"time_limit": 1e-9}][
        seed % 5
    ]
    result = ps.solve_matrix(costs, **limits, **stop) if shift else ps.solve(x, y, **limits, **stop)
    assert_partial_bounds(result, costs, **limits)
    assert "rtol" not in stop or (result.status != "stopped" and result.gap <= stop["rtol"])


@pytest.mark.parametrize("shape", [(7, 11), (11, 7), (9, 9), (250, 400), (400, 250)])
def test_the_whole_mass_is_scipys_rectangular_assignment(shape):
    costs = np.random.default_rng(0).normal(size=shape)
    rows, cols = linear_sum_assignment(costs)
    result, expected = ps.solve_matrix(costs, mass="max"), np.full(shape[0], -1)
    expected[rows] = cols
    assert result.value == pytest.approx(costs[rows, cols].sum(), rel=1e-12)
    assert (result.plan.data == 1).all() and result.moved == min(shape)
    np.testing.assert_array_equal(ps.assignment(result), expected)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_share_of_equal_weights_matches_pot_and_splits_no_point(share):
    x, y = np.random.default_rng(1).normal(size=(2, 300, 2))
    a = np.full(300, 1 / 300)
    result = ps.solve(x, y + 1, a, a, mass=share)
    value = ot.partial.partial_wasserstein2(a, a, cdist(x, y + 1, "sqeuclidean"), m=share)
    assert result.value == pytest.approx(value, rel=1e-9) and result.value_linear == result.value
    assert np.count_nonzero(ps.assignment(result) >= 0) == round(300 * share)


def test_grids_keep_their_units_and_move_what_they_share_for_nothing():
    a, b = np.random.default_rng(2).random((2, 18, 18))
    costs, shared = cdist(*[ps.grid_points(a.shape)] * 2, "sqeuclidean"), np.minimum(a, b).sum()
    for mass, keywords in ((shared / 2, {}), (shared, {}), (shared / 2, {"rtol": 1e-3})):
        result = ps.solve_grid(a, b, mass=mass, **keywords)
        assert result.value <= 1e-12 and result.status != "stopped"
        assert_partial_bounds(result, costs, a, b, mass)
    assert_partial_optimal(ps.solve_grid(a, 2 * b, mass="max"), costs, a, 2 * b)


def test_a_cost_function_that_forbids_pairs():
    def nearby(p, q):
        return np.where(cdist(p, q) < 0.3, cdist(p, q), np.inf)

    x, y = np.random.default_rng(3).normal(size=(2, 300, 2))
    assert_partial_optimal(ps.solve(x, y, metric=nearby, max_cost=1), nearby(x, y), max_cost=1)


def test_huge_limits_cost_no_digits():
    rng = np.random.default_rng(4)
    costs, b = rng.random((30, 8)), np.append(np.full(7, 2.0), 1e18)
    value = highs_value(costs, b=b)
    for max_cost in (None, 1e15):
        result = ps.solve_matrix(costs, b=b, mass="max", max_cost=max_cost)
        assert_partial_optimal(result, costs, b=b, max_cost=max_cost)
        assert result.value == pytest.approx(value, rel=1e-9) and result.price < 1


def test_nothing_moves():
    for keywords, value in (({"mass": 0}, 0), ({"max_cost": 0.5}, 1)):
        result = ps.solve_matrix([[1, 2], [3, np.inf]], **keywords)
        assert (result.value, result.lower_bound, result.moved, result.status) == (value, value, 0, "optimal")
        assert ps.assignment(result).tolist() == [-1, -1]


def test_a_mass_that_is_too_large_by_rounding_alone_is_all_of_it():
    assert ps.solve_matrix(np.eye(2), [0.1, 0.7], mass=0.8).moved == 0.1 + 0.7 < 0.8


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mass": 2.001}, r"mass is 2\.001.* only 2\.0"),
        ({"mass": -1}, "mass must be.*-1"),
        ({"mass": np.nan}, "mass must be.*nan"),
        ({"mass": "all"}, "mass must be.*'max'"),
        ({"max_cost": np.nan}, "max_cost must be.*nan"),
        ({"mass": 1, "method": "sinkhorn"}, "mass and max_cost need the default method"),
        ({"max_cost": 1, "method": "pins-paper"}, "mass and max_cost need the default method"),
    ],
)
def test_a_bad_value_is_named(keywords, message):
    with pytest.raises(ps.InputError, match=message):
        ps.solve_matrix(np.ones((2, 3)), **keywords)


@pytest.mark.parametrize(
    ("a", "b", "rescaled"),
    [
        (None, None, False),
        ([1, 2], [1, 1, 1], False),
        ([1, 2], [4, 4, 4], True),
        (None, [4, 4, 4], False),
    ],
)
def test_a_result_says_when_unequal_amounts_were_scaled(a, b, rescaled):
    assert ps.solve_matrix(np.ones((2, 3)), a, b).rescaled is rescaled
    assert not ps.solve_matrix(np.ones((2, 3)), a, b, mass="max").rescaled


@pytest.mark.parametrize("seed", range(6))
def test_a_shortage_of_pairs_says_how_much_can_move(seed):
    rng = np.random.default_rng(seed)
    allowed = rng.random((pick(rng, 20, 300), 250)) < 0.004
    most = np.count_nonzero(maximum_bipartite_matching(sparse.csr_array(allowed)) >= 0)
    costs = np.where(allowed, rng.random(allowed.shape), np.inf)
    with pytest.raises(ps.InfeasibleError, match=f"At most {most} can move"):
        ps.solve_matrix(pick(rng, costs, listed(costs)), mass=pick(rng, "max", most + 0.5))
    assert_partial_optimal(ps.solve_matrix(costs, mass=most), costs, mass=most)


def test_a_solve_resumes_from_a_checkpoint(resumable):
    costs, saved = cdist(*np.random.default_rng(5).random((2, 400, 2)), "sqeuclidean"), []
    first = resumable(costs, save=saved.append, mass=300, max_cost=0.01)
    again = resumable(costs, resume=saved[-2], mass=300, max_cost=0.01)
    assert_partial_optimal(again, costs, mass=300, max_cost=0.01)
    assert len(again.trace) < len(first.trace) <= again.stats["outer_steps"]
