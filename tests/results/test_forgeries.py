"""Honest results pass `verify`, and no alteration that makes a claim false does."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import reference_costs
from partial_proofs import highs_value
from scipy import sparse
from scipy.optimize import linear_sum_assignment

import pins_stream as ps
from pins_stream.readers.importing import import_arrays
from pins_stream.results.verification import verify_costs, verify_datasets

N = 10
SHIFTS = (1.0, 1e6, 1e13, 1e32, 1e200)


def some_problem(rng):
    """Assignment problems, whose optimum may be zero, negative or beside barriers."""
    costs = [rng.random((N, N)), rng.normal(size=(N, N)), rng.random((N, N)) * (1 - np.eye(N))][
        rng.integers(3)
    ]
    if rng.random() < 0.5:  # two halves that nothing ties together, so each may be shifted alone
        costs[: N // 2, N // 2 :] = costs[N // 2 :, : N // 2] = rng.choice([1e32, np.inf])
    keywords = [{}, {"mass": "max"}, {"mass": N - 2}, {"max_cost": 0.5}][rng.integers(4)]
    return costs * 10.0 ** rng.choice([-12, 0, 9]) if not keywords else costs, keywords


def worse(result, costs, rng):
    """A little mass, or all of it, takes other pairs, and every figure is told to match."""
    plan = result.plan.toarray()
    i, k = rng.choice(np.flatnonzero(plan[: N // 2].any(axis=1)), 2, replace=False)
    j, q = plan[[i, k]].argmax(axis=1)
    plan[[i, k, i, k], [j, q, q, j]] += plan[i, j] * rng.choice([1, 1e-4]) * np.array([-1, -1, 1, 1])
    linear = plan[plan > 0] @ costs[plan > 0]
    value = result.value + linear - result.value_linear
    return replace(result, plan=sparse.csr_array(plan), value=value, value_linear=linear, lower_bound=value)


def shifts(result):
    """Potentials that would prove as much as the result's own, if floats had endless digits."""
    (f, g), half = result.potentials, np.arange(N) < N // 2
    yield result
    for shift in SHIFTS:
        for up in (shift, -shift, shift * half, shift * ~half):
            yield replace(result, potentials=(f + up, g - up))
        yield replace(result, potentials=(f - shift, g), price=result.price + shift)
        yield replace(result, potentials=(f * shift, g * shift), price=result.price * shift)


@pytest.mark.parametrize("seed", range(14))
def test_no_potentials_prove_a_worse_plan(seed):
    rng = np.random.default_rng(seed)
    costs, keywords = some_problem(rng)
    result = ps.solve_matrix(costs, **keywords)
    assert verify_costs(result, costs).failures == []
    forged = worse(result, costs, rng)
    assert forged.value > result.value + 1e-8 * abs(result.value)
    for each in shifts(forged):
        assert verify_costs(each, costs).failures
    for each in list(shifts(replace(forged, status="within_tolerance", gap=1e-10)))[::5]:
        assert verify_costs(each, costs).failures


@pytest.mark.parametrize("seed", range(8))
def test_no_potentials_excuse_a_false_figure(seed):
    costs, keywords = some_problem(np.random.default_rng(seed))
    result = ps.solve_matrix(costs, **keywords)
    step = 1e-7 * (abs(result.value) or np.abs(costs[costs != 0]).min())
    for figure, change in (("value", step), ("value", -step), ("lower_bound", step), ("moved", 1e-6)):
        for each in list(shifts(replace(result, **{figure: getattr(result, figure) + change})))[::5]:
            assert verify_costs(each, costs).failures


@pytest.mark.parametrize("sliver", [1e-60, 1e-34, 1e-32, 1e-20, 1e-13, 1e-10])
def test_a_sliver_on_a_barrier_buys_no_room(sliver):
    rng = np.random.default_rng(0)
    costs = rng.random((N, N))
    costs[: N // 2, N // 2 :] = costs[N // 2 :, : N // 2] = 1e32
    forged = worse(ps.solve_matrix(costs), costs, rng)
    plan, value = forged.plan.tolil(), forged.value + sliver * 1e32
    plan[0, -1] = sliver
    for each in shifts(replace(forged, plan=plan.tocsr(), value=value, lower_bound=value)):
        assert verify_costs(each, costs).failures


PARTIAL_FORGERIES = {
    "of a mass of": lambda r: replace(r, mass=r.mass + 1, max_cost=None),
    "marginals": lambda r: replace(r, plan=r.plan * 1.01),
    "moves cost": lambda r: replace(r, value_linear=r.value),
    "above max_cost": lambda r: replace(r, price=r.price + 1e-12),
    "positive": lambda r: replace(r, potentials=(r.potentials[0] + 1, r.potentials[1] - 1)),
    "plan costs": lambda r: replace(r, max_cost=r.max_cost * 2),
    "limits": lambda r: replace(r, limits=(r.limits[0] * 2, r.limits[1])),
    "further apart": lambda r: replace(r, lower_bound=0.0),
    "none of ours": lambda r: replace(r, status="perfect"),
    "needs a mass": lambda r: replace(r, mass=None),
}


@pytest.mark.parametrize("cause", PARTIAL_FORGERIES)
def test_a_false_claim_of_a_partial_result_is_named(cause):
    costs = np.random.default_rng(0).random((9, 12))
    result = ps.solve_matrix(costs, mass=8, max_cost=0.05)
    verdict = verify_costs(result, costs)
    assert (verdict.failures, verdict.value) == ([], pytest.approx(highs_value(costs, mass=8, max_cost=0.05)))
    assert cause in " ".join(verify_costs(PARTIAL_FORGERIES[cause](result), costs).failures)


def test_a_worse_plan_cannot_hide_beside_a_row_of_placeholders():
    costs = np.random.default_rng(0).random((N, N))
    costs[-1] = 1e12
    result, cols = ps.solve_matrix(costs), linear_sum_assignment(costs)[1]
    cols[:2] = cols[1::-1]
    forged = replace(result, plan=sparse.csr_array(np.eye(N)[cols] / N))
    (failure,) = verify_costs(forged, costs).failures
    assert "beside its huge costs" in failure
    f, g = result.potentials
    for shift in (-1e12, 4e15, *SHIFTS):
        assert verify_costs(replace(forged, potentials=(f + shift, g - shift)), costs).failures


PAYING = [{}, {"mass": "max"}, {"mass": N - 0.5}, {"max_cost": 1e11}, {"mass": N - 1.5, "max_cost": 1e13}]


def swapped(result):
    """Two ordinary sources trade their targets, which beside huge costs changes no figure."""
    plan = result.plan.toarray()
    i, k = np.flatnonzero(plan.sum(axis=1) > 0.99 * plan.max())[:2]
    plan[[i, k]] = plan[[k, i]]
    return replace(result, plan=sparse.csr_array(plan))


def shifts_beside(result, huge):
    f, g = result.potentials
    yield from list(shifts(result))[::3]
    for shift in (huge, 1e3 * huge, 1e5 * huge):
        yield replace(result, potentials=(f - shift, g), price=result.price + shift)
        yield replace(result, potentials=(f, g - shift), price=result.price + shift)


@pytest.mark.parametrize("keywords", PAYING, ids=str)
@pytest.mark.parametrize("huge", [1e12, 1e15, 1e32])
def test_no_potentials_or_price_hide_a_worse_plan_beside_placeholders(keywords, huge):
    costs = np.random.default_rng(0).random((N, N))
    costs[-2:] = huge
    result = ps.solve_matrix(costs, **keywords)
    for form in (np.asarray, sparse.csr_array):
        assert verify_costs(result, form(costs)).failures == []
        assert verify_costs(swapped(result), form(costs)).failures
    for each in shifts_beside(swapped(result), huge):
        assert verify_costs(each, costs).failures


@pytest.mark.parametrize("keywords", PAYING, ids=str)
def test_no_potentials_or_price_hide_a_worse_plan_beside_a_far_point(tmp_path, keywords):
    x, y = np.random.default_rng(0).random((2, N, 2))
    x[-2:] += 1e6
    inputs = import_arrays(tmp_path / "x", "points", x), import_arrays(tmp_path / "y", "points", y)
    result = ps.solve(x, y, **keywords)
    assert verify_datasets(result, *inputs).failures == []
    for each in shifts_beside(swapped(result), 1e12):
        assert verify_datasets(each, *inputs).failures


@pytest.mark.parametrize("side", [0, 1])
def test_the_wrong_point_cannot_be_left_out_beside_placeholders(side):
    costs = np.array([[0.1, 0.2, 0.9], [1e15, 1e15, 1e15]])
    plan = np.array([[0.0, 1, 0], [0, 0, 1]])
    costs, plan = (costs.T, plan.T) if side else (costs, plan)
    forged = replace(ps.solve_matrix(costs, mass="max"), plan=sparse.csr_array(plan))
    assert "cheaper route" in " ".join(verify_costs(forged, costs).failures)


def some_honest_problem(rng):
    """Ties, zero weights and negative costs, beside placeholders that a tiny mass avoids and all must pay."""
    m, n = rng.integers(4, 25, 2)
    costs = [rng.random((m, n)), rng.normal(size=(m, n)), rng.integers(-2, 4, (m, n)) / 10][rng.integers(3)]
    huge = rng.choice([1e6, 1e12, 1e15, 1e32])
    costs[: rng.integers(3)] = costs[:, : rng.integers(3)] = huge
    costs[rng.random((m, n)) < rng.choice([0, 0.3])] = huge
    a, b = (rng.integers(3, size=k) * (rng.random(k) if m % 2 else 1.0) + (np.arange(k) == 0) for k in (m, n))
    mass = min(a.sum(), b.sum()) * rng.choice([1e-9, 0.5, 0.95, 1, 1])
    return costs, a, b, {"mass": mass, "max_cost": [None, None, 0.2, huge / 2, huge * 2][rng.integers(5)]}


@pytest.mark.parametrize("seed", range(30))
def test_honest_partial_results_pass_beside_placeholders(seed):
    costs, a, b, keywords = some_honest_problem(np.random.default_rng(seed))
    assert verify_costs(ps.solve_matrix(costs, a, b, **keywords), costs, a, b).failures == []


@pytest.mark.parametrize("noise", [0, 1e-9, 0.1])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"rtol": 1e-3},
        {"max_outer": 2},
        {"metric": "cosine"},
        {"metric": "cityblock", "power": 2.5},
        {"metric": "great_circle"},
        {"metric": "great_circle", "power": 2, "mass": 100},
        {"max_cost": 0.01},
    ],
    ids=str,
)
def test_honest_results_pass_however_near_zero(tmp_path, keywords, noise):
    rng = np.random.default_rng(0)
    x, a = rng.uniform(-80, 80, (240, 2)), rng.random(240) + 0.5
    y, b = x + noise * rng.normal(size=x.shape), a + noise * rng.random(240)
    inputs = import_arrays(tmp_path / "x", "points", x, a), import_arrays(tmp_path / "y", "points", y, b)
    ps.save_result(ps.solve(x, y, a, b, **keywords), tmp_path / "result")
    assert verify_datasets(ps.load_result(tmp_path / "result"), *inputs).failures == []


@pytest.mark.parametrize(("metric", "power"), [("great_circle", None), ("great_circle", 2), ("euclidean", 3)])
def test_a_result_holds_for_its_own_power_and_no_other(tmp_path, metric, power):
    x, y = np.random.default_rng(1).uniform([-90, -180], [90, 360], (2, 20, 2))
    inputs = import_arrays(tmp_path / "x", "points", x), import_arrays(tmp_path / "y", "points", y)
    result, costs = ps.solve(x, y, metric=metric, power=power), reference_costs(x, y, metric, power)
    verdict = verify_datasets(result, *inputs)
    assert (verdict.failures, verdict.value) == (
        [],
        pytest.approx(costs[linear_sum_assignment(costs)].mean()),
    )
    assert verify_datasets(replace(result, power=1.5), *inputs).failures
