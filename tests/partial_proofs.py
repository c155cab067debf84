"""Partial transport as a linear program, and an independent check of a result against dense costs."""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def limits(costs, a, b, mass):
    a, b = (np.ones(k) if w is None else np.ravel(w) * 1.0 for w, k in zip((a, b), costs.shape, strict=True))
    return a, b, min(math.fsum(a), math.fsum(b)) if mass in (None, "max") else mass


def highs_value(costs, a=None, b=None, mass=None, max_cost=None):
    """The optimum, or `None` if there is no plan. HiGHS's tolerances are absolute, so its mass is 1."""
    a, b, mass = limits(costs, a, b, mass)
    rows, cols = np.nonzero(np.isfinite(costs))
    each = np.arange(len(rows))
    sums = sparse.coo_array(
        (np.ones(2 * len(each)), (np.append(rows, len(a) + cols), np.tile(each, 2))),
        shape=(len(a) + len(b), len(each) + 1),
    )
    found = linprog(
        np.append(costs[rows, cols], max_cost or 0),
        sums,
        np.minimum(np.append(a, b) / mass, 2),
        np.ones((1, len(each) + 1)),
        [1],
        [(0, None)] * len(each) + [(0, 0 if max_cost is None else None)],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    assert found.status in (0, 2), found.message
    return None if found.status else found.fun * mass


def assert_partial_bounds(result, costs, a=None, b=None, mass=None, max_cost=None):
    a, b, mass = limits(costs, a, b, mass)
    plan, (f, g), price = result.plan.tocoo(), result.potentials, result.price
    assert plan.shape == costs.shape and (plan.data > 0).all()
    over = np.maximum(plan.sum(axis=1) - a, 0).sum() + np.maximum(plan.sum(axis=0) - b, 0).sum()
    assert over <= 1e-11 * mass and abs(plan.sum() - result.moved) <= 1e-11 * mass
    assert result.moved <= mass * (1 + 1e-12) and (max_cost is not None or result.moved >= mass * (1 - 1e-12))
    size = a @ abs(f) + b @ abs(g) + abs(price) * mass
    slack = 1e-10 * abs(result.value) + 1e-13 * (size + plan.data @ abs(costs[plan.coords]))
    assert abs(plan.data @ costs[plan.coords] - result.value_linear) <= slack
    assert abs(result.value_linear + (max_cost or 0) * (mass - result.moved) - result.value) <= slack
    assert f.max() <= 0 and g.max() <= 0 and (max_cost is None or price <= max_cost)
    rounding = 1e-14 * (abs(f[:, None]) + abs(g) + abs(price))
    assert (f[:, None] + g + price - costs - rounding).max() * mass <= slack
    assert abs(a @ f + b @ g + price * mass - result.lower_bound) <= slack


def assert_partial_optimal(result, costs, a=None, b=None, mass=None, max_cost=None):
    assert_partial_bounds(result, costs, a, b, mass, max_cost)
    assert result.status == "optimal" and 0 <= result.gap <= 1e-9
    assert result.plan.nnz < sum(costs.shape)
