"""Results made by POT, so that these tests do not lean on our solver."""

import numpy as np
import ot
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from pins_stream import Result


@pytest.fixture
def solved():
    """`solved(x, y, ...)` for points, or `solved(C)` for a matrix."""

    def solve(x, y=None, a=None, b=None, metric="sqeuclidean"):
        costs = np.array(x, float) if y is None else cdist(x, y, metric)
        a, b = (
            np.ones(k) if w is None else np.array(w, float) for w, k in zip((a, b), costs.shape, strict=True)
        )
        plan, log = ot.emd(a / a.sum(), b / b.sum(), np.minimum(costs, 1e3), log=True)
        f = (costs - log["v"]).min(axis=1)
        bound = f @ a / a.sum() + log["v"] @ b / b.sum()
        plan, totals, metric = sparse.csr_array(plan), (a.sum(), b.sum()), "matrix" if y is None else metric
        return Result(log["cost"], bound, 0.0, "optimal", plan, (f, log["v"]), totals, metric)

    return solve


@pytest.fixture
def clouds():
    """Points x and y, and weights a and b that do not sum to 1."""
    rng = np.random.default_rng(0)
    return rng.normal(size=(13, 3)), rng.normal(size=(9, 3)) + 1, rng.random(13) + 0.1, rng.random(9) + 0.1
