"""Assignment on sparse matrices."""

import numpy as np
import pytest
from proofs import assert_bounds, assert_optimal
from scipy import sparse
from scipy.optimize import linear_sum_assignment

import pins_stream as ps
from benchmarks.kinds import sparse_assignment

COSTS = {
    "uniform": lambda c, rows, cols: c,
    "negative": lambda c, rows, cols: -c,
    "few integers": lambda c, rows, cols: np.floor(3 * c),
    "tenths": lambda c, rows, cols: np.floor(10 * c) / 10,
    "zeros": lambda c, rows, cols: 0 * c,
    "heavy tail": lambda c, rows, cols: c**-2,
    "tiny": lambda c, rows, cols: 1e-200 * c,
    "by column": lambda c, rows, cols: c + 100 * np.sin(cols),
    "products": lambda c, rows, cols: 1.0 * rows * cols,
    "barriers": lambda c, rows, cols: np.where(c > 0.9, 1e32, c),
}


def problem(kind, n, degree, seed=0):
    matrix = sparse_assignment(n, seed, degree).tocoo()
    matrix.data = COSTS[kind](matrix.data, matrix.row, matrix.col)
    return matrix


def dense(matrix):
    matrix, costs = matrix.tocoo(), np.full(matrix.shape, np.inf)
    costs[matrix.row, matrix.col] = matrix.data
    return costs


def by_auction(result):
    return "auction_calls" in result.stats and "simplex_calls" not in result.stats


def assert_is_scipys_optimum(result, costs):
    assert_optimal(result, costs)
    assert result.value == pytest.approx(costs[linear_sum_assignment(costs)].mean(), rel=1e-12, abs=0)


@pytest.mark.parametrize("kind", COSTS)
def test_the_matching_is_scipys(kind):
    sizes = [(n, degree) for n in (1, 2, 7, 60, 400) for degree in (1, 2, 4, 15)]
    for seed, (n, degree) in enumerate(sizes):
        matrix = problem(kind, n, degree, seed)
        result = ps.solve_matrix(matrix)
        assert_is_scipys_optimum(result, dense(matrix))
        assert by_auction(result) or kind == "barriers"


@pytest.mark.parametrize("kind", ["uniform", "few integers", "by column", "heavy tail"])
@pytest.mark.parametrize("degree", [3, 10])
def test_a_large_auction_takes_few_passes_and_ends_with_no_slack(kind, degree):
    result = ps.solve_matrix(problem(kind, 10_000, degree))
    assert by_auction(result) and result.stats["auction_passes"] < (50 if kind == "uniform" else 250)
    rounding = 1e-14 * (result.value + sum(np.abs(side).mean() for side in result.potentials))
    assert result.status == "optimal" and result.value - result.lower_bound <= rounding


def test_a_long_chain_of_prices_is_handed_on():
    offsets = range(-3, 4)
    matrix = sparse.diags_array([np.full(3000 - abs(k), (k - 1.3) ** 2) for k in offsets], offsets=offsets)
    result = ps.solve_matrix(matrix)
    assert "auction_calls" in result.stats and not by_auction(result)
    assert (result.status, result.value) == ("optimal", pytest.approx(1.3**2, rel=1e-12))


def test_no_matching_is_named_after_a_short_auction():
    costs = dense(problem("uniform", 300, 8))
    costs[:3] = np.inf
    costs[:3, :2] = 1
    with pytest.raises(ps.InfeasibleError, match=r"0\.00333 of the mass"):
        ps.solve_matrix(sparse.coo_array((costs[costs < np.inf], np.nonzero(costs < np.inf))))


def test_stored_infinities_and_massless_points_are_left_out():
    matrix = problem("uniform", 200, 30)
    matrix.data[matrix.data > 0.7] = np.inf
    a, b = np.arange(200) >= 20, np.arange(200) < 180
    result, kept = ps.solve_matrix(matrix, a, b), dense(matrix)[20:, :180]
    assert by_auction(result) and result.value == pytest.approx(kept[linear_sum_assignment(kept)].mean())
    assert_optimal(result, dense(matrix), a, b)


def test_a_time_limit_leaves_a_whole_matching_and_true_bounds():
    matrix = problem("uniform", 500, 10)
    result = ps.solve_matrix(matrix, time_limit=1e-9)
    assert_bounds(result, dense(matrix))
    assert by_auction(result) and result.status == "stopped"
    assert result.lower_bound < ps.solve_matrix(matrix).value < result.value
