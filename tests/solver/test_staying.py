import numpy as np
import pytest
from oracles import reference_costs
from proofs import assert_bounds, assert_optimal, pot_value

import pins_stream as ps


@pytest.fixture(autouse=True)
def general_solver(monkeypatch):
    monkeypatch.setattr("pins_stream.solver.small.single.solve_problem", lambda problem: None)


def histograms(seed, dim=2, counts=False):
    """Two sets of weights on 500 shared bins in different orders, and on 50 bins of each side's own."""
    random = np.random.default_rng(seed)
    bins = random.uniform(-80, 80, (600, dim))
    x, y = bins[:550], random.permutation(bins[50:])
    a, b = (random.integers(0, 4, 550) if counts else random.lognormal(0, 2, 550) for _ in "ab")
    return x, y, a, random.permutation(a) if counts else b


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize(
    ("metric", "dim"), [("euclidean", 2), ("cityblock", 3), ("chebyshev", 12), ("great_circle", 2)]
)
def test_only_the_difference_of_two_histograms_is_solved(metric, dim, counts):
    x, y, a, b = histograms(dim, dim, counts)
    result, costs = ps.solve(x, y, a, b, metric=metric), reference_costs(x, y, metric)
    assert_optimal(result, costs, a, b)
    assert result.value == pytest.approx(pot_value(costs, a, b), rel=1e-9)
    assert all(row["points"] <= 600 for row in result.trace)


def test_mass_moves_on_under_a_power():
    x, y, a, b = histograms(0)
    result, costs = ps.solve(x, y, a, b, metric="euclidean", power=2), reference_costs(x, y, "sqeuclidean")
    assert result.value == pytest.approx(pot_value(costs, a, b), rel=1e-9)


@pytest.mark.parametrize("change", [0, 1e-12, 1e-4, 1e-2])
def test_histograms_that_barely_differ(change):
    x, _, a, b = histograms(1)
    b = a * (1 + change * np.sin(b))
    assert_optimal(ps.solve(x, x, a, b, metric="euclidean"), reference_costs(x, x, "euclidean"), a, b)


@pytest.mark.parametrize(
    ("limit", "status"), [({"rtol": 1e-3}, "within_tolerance"), ({"max_outer": 4}, "stopped")]
)
def test_the_mass_that_stays_does_not_widen_a_gap(limit, status):
    x, _, a, b = histograms(2)
    b = a * (1 + 0.01 * np.sin(b))
    result = ps.solve(x, x, a, b, metric="euclidean", **limit)
    assert_bounds(result, reference_costs(x, x, "euclidean"), a, b)
    assert result.status == status and result.lower_bound > 0
