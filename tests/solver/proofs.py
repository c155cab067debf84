"""An independent check of a result against a dense cost matrix."""

import numpy as np
import ot


def shares(weights, count):
    weights = np.ones(count) if weights is None else np.asarray(weights, float).ravel()
    return weights / weights.sum()


def assert_bounds(result, costs, a=None, b=None):
    """The plan and the potentials are feasible, and give the reported value and lower bound."""
    a, b = shares(a, costs.shape[0]), shares(b, costs.shape[1])
    plan, (f, g) = result.plan.tocoo(), result.potentials
    assert plan.shape == costs.shape and plan.data.min() >= 0
    assert np.abs(plan.sum(axis=1) - a).sum() + np.abs(plan.sum(axis=0) - b).sum() < 1e-11
    scale = max(abs(result.value), 1e-6 * (a @ np.abs(f) + b @ np.abs(g)), 1e-300)
    assert abs(plan.data @ costs[plan.row, plan.col] - result.value) <= 1e-10 * scale
    assert np.isfinite(f).all() and np.isfinite(g).all()
    assert (f - (costs - g).min(axis=1)).max() <= 1e-8 * scale
    assert abs(a @ f + b @ g - result.lower_bound) <= 1e-9 * scale + 1e-12 * abs(result.lower_bound)


def assert_optimal(result, costs, a=None, b=None):
    assert_bounds(result, costs, a, b)
    assert result.status == "optimal" and 0 <= result.gap <= 1e-9
    assert result.plan.nnz < sum(costs.shape)


def pot_value(costs, a=None, b=None):
    return ot.emd2(shares(a, costs.shape[0]), shares(b, costs.shape[1]), costs, numItermax=10**8)
