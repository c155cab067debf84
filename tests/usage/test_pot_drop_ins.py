import inspect

import numpy as np
import ot
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist

import pins_stream as ps

seeded = settings(max_examples=60, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32 - 1)
M = np.random.default_rng(0).random((4, 3))


def assert_agrees_with_pot(a, b, costs):
    """The optimal plan need not be unique, so ours must be feasible, a vertex, and as cheap as POT's."""
    plan, log = ps.emd(a, b, costs, log=True)
    expected = ot.emd2(a, b, costs)
    rounding = 1e-13 * abs(costs).max() * a.sum()
    for value in (log["cost"], ps.emd2(a, b, costs), (plan * costs).sum(), a @ log["u"] + b @ log["v"]):
        assert value == pytest.approx(expected, rel=1e-9, abs=rounding)
    assert_allclose(plan.sum(axis=1), a, rtol=0, atol=1e-12 * a.sum())
    assert_allclose(plan.sum(axis=0), b, rtol=0, atol=1e-12 * a.sum())
    assert plan.min() >= 0 and np.count_nonzero(plan) < len(a) + len(b)
    assert (log["u"][:, None] + log["v"] - costs).max() <= 1e-12 * abs(costs).max()
    assert (log["warning"], log["result_code"]) == (None, 1)


@seeded
@given(
    seeds,
    st.integers(1, 40),
    st.integers(1, 40),
    st.sampled_from([1, 0.01, 37.5]),
    st.booleans(),
    st.booleans(),
)
def test_random_problems(seed, m, n, mass, ties, zeros):
    rng = np.random.default_rng(seed)
    a, b = (rng.random(k) * (rng.random(k) > 0.3 * zeros) + np.eye(k)[0] for k in (m, n))
    costs = rng.integers(-2, 3, (m, n)).astype(float) if ties else rng.normal(size=(m, n))
    # POT itself finds some problems infeasible if a cost is negative, so its costs start from 0.
    assert_agrees_with_pot(a * (mass / a.sum()), b * (mass / b.sum()), costs - costs.min())


@settings(seeded, max_examples=25)
@given(st.integers(100, 200), st.floats(5, 25), st.floats(5, 95), st.floats(0.7, 2), st.floats(1, 20))
def test_gaussian_histograms_with_vanishing_tails(n, mean_a, mean_b, spread_a, spread_b):
    a, b = ot.datasets.make_1D_gauss(n, mean_a, spread_a), ot.datasets.make_1D_gauss(n, mean_b, spread_b)
    assert a.min() < 1e-200
    assert_agrees_with_pot(a, b, ot.dist(np.arange(n, dtype=float)[:, None]) / (n - 1) ** 2)


@settings(seeded, max_examples=20)
@given(seeds, st.integers(1, 300))
def test_one_against_many(seed, n):
    rng = np.random.default_rng(seed)
    b, costs = rng.dirichlet(np.ones(n)), rng.random((1, n))
    assert_agrees_with_pot(np.ones(1), b, costs)
    assert_agrees_with_pot(b, np.ones(1), costs.T)


@settings(seeded, max_examples=20)
@given(seeds, st.integers(1, 80), st.integers(1, 5))
def test_a_cloud_against_itself(seed, n, dim):
    rng = np.random.default_rng(seed)
    x, a = rng.normal(size=(n, dim)), rng.dirichlet(np.ones(n))
    costs = cdist(x, x, "sqeuclidean")
    assert_agrees_with_pot(a, a, costs)
    assert_allclose(ps.emd(a, a, costs), np.diag(a), atol=1e-15)
    assert ps.emd2(a, a, costs) == 0


@pytest.mark.parametrize("name", ["emd", "emd2"])
def test_the_same_arguments_in_the_same_order(name):
    ours, theirs = (
        [(each.name, each.default) for each in inspect.signature(getattr(home, name)).parameters.values()]
        for home in (ps, ot)
    )
    assert ours == theirs[: len(ours)] and len(ours) >= 9


def assert_same(ours, theirs):
    """The same structure, types and numbers."""
    assert type(ours) is type(theirs)
    if isinstance(theirs, dict):
        assert list(ours) == list(theirs)
        ours, theirs = list(ours.values()), list(theirs.values())
    if isinstance(theirs, list | tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif sparse.issparse(theirs):
        assert_same(ours.toarray(), theirs.toarray())
    elif theirs is not None:
        assert_allclose(ours, theirs, atol=1e-7, strict=True)


B = np.array([[0.21, 0.55], [0.33, 0.05], [0.46, 0.4]])
CALLS = {
    "empty weights": lambda home: home.emd([], [], M),
    "lists": lambda home: home.emd2([0.1, 0.2, 0.3, 0.4], [], M),
    "float32": lambda home: home.emd(np.full(4, 0.25, "f4"), B[:, 0].astype("f4"), M, log=True),
    "log": lambda home: home.emd([], B[:, 0], M, 100, True),
    "cost and log": lambda home: home.emd2(np.full(4, 2.5), 10 * B[:, 0], M, log=True),
    "histograms": lambda home: home.emd2([], B, M),
    "histograms and plans": lambda home: home.emd2([], B, M, return_matrix=True),
    "unchecked masses": lambda home: home.emd(np.ones(4), B[:, 0], M, check_marginals=False),
    "sparse": lambda home: home.emd([], B[:, 0], sparse.coo_array(M * (M > 0.03)), log=True),
    "warm start": lambda home: home.emd([], [], M, potentials_init=(np.zeros(4), np.zeros(3))),
    "no limit": lambda home: home.emd2([], [], M, numItermax=0),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_same_answers(name):
    assert_same(CALLS[name](ps), CALLS[name](ot))


@pytest.mark.parametrize("name", ["emd", "emd2"])
@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((np.ones(5) / 5, [], M), AssertionError, "Dimension mismatch"),
        ((np.ones(4), np.ones(3), M), AssertionError, "must have the same sum"),
        (([np.nan, 0, 0, 1], [], M), AssertionError, None),
        (([], [], M[0]), ValueError, None),
    ],
)
def test_the_same_exceptions(name, arguments, error, words):
    with pytest.raises(error, match=words):
        getattr(ot, name)(*arguments)
    with pytest.raises(error, match=words) as caught:
        getattr(ps, name)(*arguments)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("name", ["emd", "emd2"])
def test_weights_of_any_library_and_no_mask_ignored(name):
    solve, a = getattr(ps, name), [0.125, 0.25, 0.125, 0.5]
    expected = solve(np.array(a), B[:, 0], M)
    for form in (
        pl.Series(a),
        pd.Series(a),
        pd.Series(a, dtype="Float64"),
        np.array(a, object),
        np.ma.array(a),
    ):
        assert_same(solve(form, B[:, 0], M), expected)
    assert_same(solve(a, pl.Series(B[:, 0]), pl.DataFrame(M)), expected)
    for arguments in ((np.ma.masked_less(a, 0.2), []), ([], np.ma.masked_less(B[:, 0], 0.3))):
        with pytest.raises(ps.InputError, match="has masked values"):
            solve(*arguments, M)


@pytest.mark.parametrize("name", ["emd", "emd2"])
def test_the_same_warning_at_the_limit(name):
    rng = np.random.default_rng(1)
    a, b, costs = rng.dirichlet(np.ones(300)), rng.dirichlet(np.ones(300)), rng.random((300, 300))
    with pytest.warns(UserWarning):
        theirs = getattr(ot, name)(a, b, costs, numItermax=1, log=True)[1]
    with pytest.warns(UserWarning) as caught:
        ours = getattr(ps, name)(a, b, costs, numItermax=1, log=True)[1]
    assert (ours["warning"], ours["result_code"]) == (theirs["warning"], theirs["result_code"])
    assert [(str(each.message), each.filename) for each in caught] == [(theirs["warning"], __file__)]
