import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import pins_stream as ps
from pins_stream.solver.paper.operator import PlanOperator

M, N = 2100, 2050  # enough pairs for threads


@pytest.fixture(scope="module", params=["points", "matrix"])
def solved(request):
    """A result whose threads have ended, and the plan that its factors spell out."""
    random = np.random.default_rng(1)
    x, y, a, b = random.random((M, 2)), random.random((N, 2)), random.random(M), random.random(N)
    a[[0, 1500]] = b[7] = 0
    C, keywords = cdist(x, y, "sqeuclidean"), {"method": "sinkhorn", "eta": 0.05, "max_sinkhorn": 3}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PINS_STREAM_THREADS", "2")
        by_points = request.param == "points"
        result = ps.solve(x, y, a, b, **keywords) if by_points else ps.solve_matrix(C, a, b, **keywords)
    assert isinstance(result.plan, PlanOperator) and result.stats["dask_tasks"] > 0
    parts = result.plan.factors()
    dense = np.exp(parts["u"][:, None] + parts["v"] - parts["t"] * C)
    dense[parts["patch_rows"], parts["patch_cols"]] += parts["patch_mass"]
    assert np.abs(dense.sum(1) - a / a.sum()).sum() + np.abs(dense.sum(0) - b / b.sum()).sum() < 1e-12
    assert (dense * C).sum() == pytest.approx(result.value, rel=1e-12)
    return result, dense, y


def test_products_and_sums(solved):
    result, dense, y = solved
    plan, weights = result.plan, np.arange(M)
    np.testing.assert_allclose(plan.apply(y), dense @ y, rtol=1e-11)
    np.testing.assert_allclose(plan @ y[:, 0], dense @ y[:, 0], rtol=1e-11)
    np.testing.assert_allclose(plan.T @ weights, dense.T @ weights, rtol=1e-11)
    np.testing.assert_allclose(weights @ plan, weights @ dense, rtol=1e-11)
    for axis in (0, 1, None):
        np.testing.assert_allclose(plan.sum(axis=axis), dense.sum(axis=axis), rtol=1e-11)


def test_row_blocks(solved):
    result, dense, _ = solved
    starts, blocks = zip(*result.plan.row_blocks(), strict=True)
    assert len(starts) > 1 and list(starts) == np.cumsum([0, *map(len, blocks[:-1])]).tolist()
    assert np.abs(np.vstack(blocks) - dense).sum() < 1e-12
    assert not result.plan.rows(0, 1).any() and result.plan.rows(5, 5).shape == (0, N)


def test_the_barycentric_map(solved):
    result, dense, y = solved
    with np.errstate(invalid="ignore"):
        expected = dense @ y / dense.sum(1)[:, None]
    assert np.isnan(expected[0]).all()
    np.testing.assert_allclose(ps.barycentric_map(result, y), expected, rtol=1e-11)
    with pytest.raises(ps.InputError, match="too dense to store"):
        ps.assignment(result)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda plan: plan.apply(np.ones(3)), f"{N} targets"),
        (lambda plan: plan.barycentric_map(np.ones((M, 2))), f"{N} targets"),
        (lambda plan: plan.rows(0, M + 1), "not within"),
        (lambda plan: plan.row_blocks(0), "at least one row"),
        (lambda plan: plan.sum(axis=2), "axes 0 and 1"),
    ],
)
def test_misuse_is_named(solved, misuse, message):
    with pytest.raises(ps.InputError, match=message):
        misuse(solved[0].plan)


def test_a_plan_that_fits_is_stored():
    x, y = np.random.default_rng(0).random((2, 60, 2))
    assert isinstance(ps.solve(x, y, method="sinkhorn").plan, sparse.csr_array)
