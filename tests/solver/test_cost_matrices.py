"""Stored and sparse cost matrices, negative costs and forbidden pairs."""

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from proofs import assert_bounds, assert_optimal, pot_value
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

import pins_stream as ps

RANDOM = np.random.default_rng(0)
COSTS = RANDOM.normal(size=(700, 1300)).astype(np.float32)
A = RANDOM.random(700) * (RANDOM.random(700) > 0.1)


def smallest_budget(call, *arguments):
    with pytest.raises(ps.BudgetError) as refusal:
        call(*arguments, memory_budget=1)
    return refusal.value.required_bytes


@pytest.mark.parametrize("chunks", [(700, 1300), (3, 1300), (700, 9), (170, 230)])
@pytest.mark.parametrize("form", ["zarr", "dask"])
def test_any_chunking_gives_the_optimum_at_the_floor(form, chunks, tmp_path):
    if form == "zarr":
        stored = zarr.create_array(tmp_path / "c.zarr", data=COSTS, chunks=chunks)
    else:
        stored = da.from_array(COSTS, chunks=chunks)
    result = ps.solve_matrix(stored, A, memory_budget=smallest_budget(ps.solve_matrix, stored, A))
    assert result.value < 0
    assert_optimal(result, COSTS.astype(float), A)


@pytest.mark.parametrize("order", "CF")
def test_an_npy_file_is_read_in_place(order, tmp_path):
    np.save(tmp_path / "c.npy", np.asarray(COSTS, order=order))
    assert_optimal(ps.solve_matrix(np.load(tmp_path / "c.npy", mmap_mode="r")), COSTS.astype(float))
    assert_optimal(ps.solve_matrix(tmp_path / "c.npy"), COSTS.astype(float))


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([4, 30, 320]), st.sampled_from([1.5, 4, 9, 30]), st.booleans())
def test_forbidden_pairs_are_solved_or_proved_infeasible(seed, n, per_row, listed):
    random = np.random.default_rng(seed)
    allowed = random.random((n, n)) < per_row / n
    allowed[np.arange(n), random.integers(n, size=n)] = allowed[random.integers(n, size=n), np.arange(n)] = (
        True
    )
    costs = np.where(allowed, random.integers(-3, 9, size=(n, n)), np.inf)  # with zeros among them
    given = sparse.coo_array((costs[allowed], np.nonzero(allowed)), shape=(n, n)) if listed else costs
    if maximum_bipartite_matching(sparse.csr_array(allowed)).min() < 0:
        with pytest.raises(ps.InfeasibleError, match="infeasible"):
            ps.solve_matrix(given)
    else:
        assert_optimal(ps.solve_matrix(given), costs)
        assert_bounds(ps.solve_matrix(given, max_outer=1), costs)


def test_infeasibility_takes_few_passes():
    costs, passes = RANDOM.random((1000, 1000)), []
    costs[:500, 499:] = np.inf  # 500 sources share 499 targets

    def counted(p, q):
        passes.append(len(p) * len(q) / costs.size)
        return costs[np.ix_(p[:, 0].astype(int), q[:, 0].astype(int))]

    index = np.arange(1000)
    with pytest.raises(ps.InfeasibleError, match=r"0\.001 of the mass"):
        ps.solve(
            index,
            index,
            metric=counted,
            memory_budget=smallest_budget(ps.solve, index, index, None, None, counted),
        )
    assert 1 < sum(passes) < 40


def test_a_point_with_no_allowed_pair_is_named_unless_it_has_no_mass():
    costs = RANDOM.random((30, 300))
    costs[7] = np.inf
    with pytest.raises(ps.InfeasibleError, match="source 7"):
        ps.solve_matrix(costs)
    a = np.arange(30) != 7
    assert_optimal(ps.solve_matrix(costs, a), costs, a)


def test_blocks_that_balance_only_up_to_rounding_are_feasible():
    costs = np.array([[1, np.inf], [2, np.inf], [np.inf, 3]])
    assert ps.solve_matrix(costs, [0.1, 0.2, 0.7], [0.3, 0.7]).value == pytest.approx(2.6, rel=1e-14)


@pytest.mark.parametrize("n", [20, 400])
def test_a_barrier_is_crossed_only_when_it_must_be(n):
    costs = np.full((n, n), 1e32)
    half = n // 2
    costs[:half, :half], costs[half:, half:] = 1e-3 * RANDOM.random((2, half, half))
    inside = (pot_value(costs[:half, :half]) + pot_value(costs[half:, half:])) / 2
    assert ps.solve_matrix(costs).value == pytest.approx(inside, rel=1e-9)
    a = np.repeat([3, 1], half)
    assert ps.solve_matrix(costs, a).value == pytest.approx(0.25e32, rel=1e-9)


def test_a_sparse_matrix_may_have_far_more_pairs_than_memory():
    n = 60_000
    rows = np.repeat(np.arange(n), 4)
    cols = np.where(np.arange(4 * n) % 4, RANDOM.integers(n, size=4 * n), rows)
    matrix = sparse.csr_array((1 + RANDOM.random(4 * n), (rows, cols)), shape=(n, n)).tocoo()
    result = ps.solve_matrix(matrix)
    f, g = result.potentials
    assert result.status == "optimal" and (matrix.data - f[matrix.row] - g[matrix.col]).min() > -1e-9
    assert matrix.multiply(result.plan).sum() == pytest.approx(f.mean() + g.mean(), rel=1e-9)
    assert np.array_equal(np.sort(result.plan.indices), np.arange(n))


@pytest.mark.parametrize(("bad", "named"), [(np.nan, "NaN"), (-np.inf, "-inf")])
def test_a_bad_cost_is_named_by_the_users_index(bad, named):
    costs = COSTS.copy()
    costs[650, 1201] = bad
    for weights in (None, np.arange(700) != 650):
        with pytest.raises(ValueError, match=rf"{named} at \(650, 1201\)"):
            ps.solve_matrix(costs, weights)
