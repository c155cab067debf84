"""Huge costs that must be paid leave the rest of the plan optimal, which its value alone cannot show."""

import numpy as np
import pytest
import zarr
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import pins_stream as ps
from pins_stream.results.verification import verify_costs
from pins_stream.solver import constants
from pins_stream.solver.small import calls

USUAL_SMALL = calls.MOST_POINTS


@pytest.fixture(params=["general", "as called"])
def route(request, monkeypatch):
    """Small problems have a solver of their own, which must hand these over or get them right."""
    if request.param == "as called":
        monkeypatch.setattr(calls, "MOST_POINTS", USUAL_SMALL)


def placeholders(kind, shape, rng):
    """Where they are."""
    rows, cols = np.indices(shape)
    return {
        "a row": rows == shape[0] - 1,
        "a column": cols == 3,
        "most rows": rows >= 12,
        "most columns": cols >= 12,
        "rows and columns": (rows < 2) | (cols < 5),
        "most pairs": rng.random(shape) > 1.5 / shape[0],
    }[kind]


def assert_rest_is_optimal(result, ordinary, huge, costs):
    """Any placeholder above every sum of ordinary costs gives the same optimal plans."""
    tame = np.where(huge, 1e3, ordinary)
    best = linear_sum_assignment(tame)
    chosen = np.nonzero(result.plan.toarray())
    assert huge[chosen].sum() == huge[best].sum() and len(chosen[0]) == len(best[0])
    assert ordinary[chosen] @ ~huge[chosen] == pytest.approx(ordinary[best] @ ~huge[best], rel=1e-10)
    assert result.status == "optimal" and verify_costs(result, costs).failures == []


@pytest.mark.parametrize("size", [1e6, 1e12, 1e32])
@pytest.mark.parametrize(
    "kind", ["a row", "a column", "most rows", "most columns", "rows and columns", "most pairs"]
)
@pytest.mark.parametrize(("shape", "mass"), [((40, 40), None), ((224, 224), None), ((40, 42), "max")])
def test_placeholders(route, kind, size, shape, mass):
    rng = np.random.default_rng(0)
    ordinary, huge = rng.random(shape), placeholders(kind, shape, rng)
    costs = np.where(huge, size, ordinary)
    assert_rest_is_optimal(ps.solve_matrix(costs, mass=mass), ordinary, huge, costs)


@pytest.mark.parametrize("form", ["zarr", "sparse", "function"])
def test_placeholders_in_every_form_of_cost(form, tmp_path):
    rng = np.random.default_rng(1)
    ordinary, huge = rng.random((230, 230)), placeholders("rows and columns", (230, 230), rng)
    costs, index = np.where(huge, 1e15, ordinary), np.arange(230)
    if form == "function":
        result = ps.solve(index, index, metric=lambda p, q: costs[p.astype(int), q.astype(int).T])
    elif form == "zarr":
        result = ps.solve_matrix(zarr.create_array(tmp_path / "C.zarr", data=costs, chunks=(64, 100)))
    else:
        result = ps.solve_matrix(sparse.csr_array(costs))
    assert_rest_is_optimal(result, ordinary, huge, costs)


@pytest.mark.parametrize("axes", [[0], [1], [0, 1]])
@pytest.mark.parametrize("n", [30, 230])
def test_every_row_or_column_has_a_constant_of_its_own(route, axes, n):
    rng = np.random.default_rng(2)
    ordinary = rng.integers(0, 10_000, (n, n)) * 1.0
    costs = ordinary + sum(np.expand_dims(rng.integers(-(10**15), 10**15, n), axis) for axis in axes)
    result = ps.solve_matrix(costs)
    assert (
        ordinary[np.arange(n), ps.assignment(result)].sum() == ordinary[linear_sum_assignment(ordinary)].sum()
    )
    assert result.status == "optimal" and verify_costs(result, costs).failures == []


def test_a_huge_max_cost_that_must_be_paid():
    rng = np.random.default_rng(3)
    ordinary, forbidden = rng.random((60, 60)), placeholders("most pairs", (60, 60), rng)
    result, tame = (ps.solve_matrix(np.where(forbidden, np.inf, ordinary), max_cost=c) for c in (1e15, 1e2))
    assert result.moved == tame.moved < 60 and result.status == "optimal"
    assert result.value_linear == pytest.approx(tame.value_linear, rel=1e-10)


def test_a_sparse_assignment_with_a_row_of_placeholders():
    rng = np.random.default_rng(6)
    allowed = (rng.random((600, 600)) < 0.02) | np.eye(600, dtype=bool)
    ordinary, huge = np.where(allowed, rng.random((600, 600)), 1e9), allowed & (np.arange(600) < 2)[:, None]
    costs = sparse.csr_array(np.where(huge, 1e15, ordinary) * allowed)
    assert_rest_is_optimal(ps.solve_matrix(costs), ordinary, huge, costs)


@pytest.mark.parametrize(
    ("far", "count", "dim", "mass"),
    [(1e5, 1, 2, None), (1e8, 1, 2, None), (1e12, 1, 20, None), (1e9, 20, 2, "max"), (1e30, 20, 2, None)],
)
def test_far_points_leave_the_others_optimal(route, far, count, dim, mass):
    x, y = np.random.default_rng(7).random((2, 250, dim))
    x[:count] = far * (1 + x[:count])
    result = ps.solve(x, y, mass=mass)
    rest = cdist(x[count:], y[ps.assignment(result)[count:]], "sqeuclidean")
    assert rest.trace() == pytest.approx(rest[linear_sum_assignment(rest)].sum(), rel=1e-6)
    assert result.status == "optimal"


@pytest.mark.filterwarnings("error::pins_stream.InputWarning")
def test_a_far_point_among_too_many_to_solve_again_is_a_warning(monkeypatch):
    monkeypatch.setattr(constants, "MOST_POINTS", 100)
    x, y = np.random.default_rng(7).random((2, 250, 2))
    almost = np.vstack([y[0] + 1e-3, y[1:].astype(np.float32)])
    assert ps.assignment(ps.solve(almost, y)).tolist() == list(range(250))
    x[0] = 1e14
    with pytest.warns(ps.InputWarning, match=r"digits were lost.*2e\+28, as for a far point"):
        ps.solve(x, y)


def test_a_limit_in_the_second_solve_is_not_called_optimal():
    costs = np.random.default_rng(4).random((40, 40))
    costs[-1] = 1e12
    whole = ps.solve_matrix(costs, max_outer=1000)
    cut = ps.solve_matrix(costs, max_outer=whole.stats["outer_steps"] - 1)
    assert (whole.status, cut.status) == ("optimal", "stopped") and cut.gap <= 1e-9


def test_a_placeholder_too_large_to_add_up_is_refused_only_if_it_must_be_paid():
    costs = np.random.default_rng(5).random((30, 30))
    costs[0, 1:] = 1e300
    assert ps.solve_matrix(costs).status == "optimal"
    costs[0, 0] = 1e300
    with pytest.raises(ps.InputError, match=r"must pay a cost of 1e\+300"):
        ps.solve_matrix(costs)
