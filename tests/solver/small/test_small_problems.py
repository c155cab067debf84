"""The compiled route against POT and the dense check of a proof."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import SCIPY_METRICS
from proofs import assert_optimal, pot_value, shares
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import pins_stream as ps
from benchmarks.problems import CLOUDS, WEIGHTS, cloud, weights
from pins_stream.solver.small.calls import nothing_small

sizes = st.sampled_from([1, 2, 3, 7, 20, 60, 150])
seeds = st.integers(0, 2**32 - 1)


def was_compiled(result):
    return not any(name.endswith("_seconds") for name in result.stats)


@settings(max_examples=200)
@given(
    seeds,
    st.tuples(sizes, sizes, st.sampled_from([1, 2, 3, 5, 20])),
    st.sampled_from(SCIPY_METRICS[:-1]),
    st.tuples(st.sampled_from(CLOUDS), st.sampled_from(CLOUDS)),
    st.tuples(st.sampled_from(WEIGHTS), st.sampled_from(WEIGHTS)),
    st.booleans(),
)
def test_clouds_and_their_matrices_agree_with_pot(seed, shape, metric, clouds, masses, as_matrix):
    random, (m, n, dim) = np.random.default_rng(seed), shape
    x, y = cloud(clouds[0], m, dim, random), cloud(clouds[1], n, dim, random)
    a, b = weights(masses[0], m, random), weights(masses[1], n, random)
    costs = cdist(x, y, metric)
    result = ps.solve_matrix(costs, a, b) if as_matrix else ps.solve(x, y, a, b, metric)
    assert was_compiled(result) or as_matrix
    assert_optimal(result, costs, a, b)
    assert result.value == pytest.approx(pot_value(costs, a, b), rel=1e-9, abs=1e-13 * costs.max())


@settings(max_examples=100)
@given(seeds, sizes, sizes)
def test_ties_negative_costs_and_massless_points(seed, m, n):
    random = np.random.default_rng(seed)
    a, b = (random.integers(3, size=k) + np.eye(k)[0] for k in (m, n))
    costs = random.integers(-2, 3, (m, n))
    result = ps.solve_matrix(costs, a, b)
    assert was_compiled(result)
    assert_optimal(result, costs, a, b)
    result.plan.check_format(full_check=True)
    assert result.plan.has_canonical_format and result.plan.data.min() > 0


@pytest.mark.parametrize(("m", "n", "dim"), [(600, 700, 30), (1100, 1200, 3), (3, 3000, 2), (3000, 3, 2)])
def test_long_rows_and_rows_that_are_not_kept(m, n, dim):
    random = np.random.default_rng(m)
    x, y = random.normal(size=(m, dim)), random.random((n, dim))
    a, b = (random.random(k) * (np.arange(k) % 9 > 0) for k in (m, n))
    result = ps.solve(x, y, a, b)
    assert was_compiled(result)
    assert_optimal(result, cdist(x, y, "sqeuclidean"), a, b)
    assert result.stats["pivots"] < 25 * (m + n)


@pytest.mark.parametrize(
    "options", [{"metric": "cosine"}, {"metric": "great_circle"}, {"metric": "cityblock", "power": 3}]
)
def test_the_result_is_the_general_solvers(options):
    random = np.random.default_rng(0)
    arguments = *random.uniform(-80, 80, (2, 30, 2)), random.random(30), 3 * random.random(30)
    ours = ps.solve(*arguments, **options)
    with nothing_small():
        theirs = ps.solve(*arguments, **options)
    assert was_compiled(ours) and not was_compiled(theirs)
    for name in ours.summary().keys() - {"seconds", "peak_rss_bytes", "stats"}:
        expected = theirs.summary()[name]
        assert ours.summary()[name] in (expected, pytest.approx(expected, abs=1e-12 * max(ours.value, 1))), (
            name
        )
    assert abs(ours.plan - theirs.plan).max() < 1e-14


def test_an_assignment_is_a_permutation_in_an_ordinary_sparse_array(tmp_path):
    costs = np.random.default_rng(1).random((70, 70))
    result = ps.solve_matrix(costs)
    assert np.array_equal(result.plan.indices, linear_sum_assignment(costs)[1])
    assert np.all(result.plan.data == 1 / 70)
    ps.save_result(result, tmp_path / "saved")
    for plan in (pickle.loads(pickle.dumps(result)).plan, ps.load_result(tmp_path / "saved").plan):
        assert type(plan) is sparse.csr_array and (plan != result.plan).nnz == 0
    result.plan.resize((71, 70))
    assert ps.solve_matrix(costs).plan.shape == (70, 70)


def test_tiny_weights_are_met_to_their_own_precision():
    random = np.random.default_rng(2)
    x, y, a = *random.random((2, 100, 2)), 10.0 ** -random.integers(200, size=100)
    result = ps.solve(x, y, a)
    assert was_compiled(result)
    assert result.plan.sum(axis=1) == pytest.approx(shares(a, 100), rel=1e-9, abs=0)


def test_every_form_of_input_takes_the_route(tmp_path):
    x, y = np.random.default_rng(3).integers(1, 9, size=(2, 12, 2))
    expected, frozen = pot_value(cdist(x, y, "sqeuclidean")), x.astype(float)
    frozen.flags.writeable = False
    np.save(tmp_path / "x.npy", x)
    for form in (x.tolist(), np.asfortranarray(x, float), x.astype(">f4"), frozen, tmp_path / "x.npy"):
        for options in ({}, {"memory_budget": "200MiB"}):
            result = ps.solve(form, y, **options)
            assert was_compiled(result) and result.value == pytest.approx(expected)
    assert was_compiled(ps.solve_grid(x, y))
    with pytest.raises(ps.BudgetError):
        ps.solve(x, y, memory_budget="1MiB")


@pytest.mark.parametrize("huge", [1e8, 1e12, 1e15])
@pytest.mark.parametrize("where", [np.s_[-1], np.s_[:, 0], np.s_[:], np.s_[1:]])
def test_a_constant_that_must_be_paid_costs_no_digits(huge, where):
    costs = np.random.default_rng(4).integers(80, size=(40, 40)) / 8
    best = costs[linear_sum_assignment(costs)].sum()
    shifted = costs.copy()
    shifted[where] += huge
    assert costs[np.arange(40), ps.assignment(ps.solve_matrix(shifted))].sum() == best


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x, a: x.__setitem__((2, 1), np.nan), "NaN at row 2"),
        (lambda x, a: x.__setitem__((0, 0), 1e100), "below 1e"),
        (lambda x, a: a.__setitem__(3, -1), "negative weight"),
        (lambda x, a: a.__setitem__(3, np.inf), "inf at index 3"),
        (lambda x, a: a.fill(0), "no mass"),
    ],
)
@pytest.mark.parametrize("metric", ["sqeuclidean", "chebyshev", "cosine"])
def test_bad_numbers_get_the_general_solvers_errors(spoil, words, metric):
    x, y, a = *np.random.default_rng(5).random((2, 6, 2)), np.ones(6)
    spoil(x, a)
    with pytest.raises(ps.InputError, match=words):
        ps.solve(x, y, a, metric=metric)


def test_what_is_declined_is_still_solved():
    costs = np.random.default_rng(6).random((30, 30))
    assert ps.solve_matrix(costs, max_pivots=1).status == "stopped"
    costs[costs < 0.1] = np.inf
    assert ps.solve_matrix(costs).value == pytest.approx(costs[linear_sum_assignment(costs)].mean())
