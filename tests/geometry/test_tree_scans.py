"""A tree's scan against all pairs, for clouds and potentials that strain its bounds."""

import numpy as np
import pytest
from oracles import reference_costs

from pins_stream.base.metrics import METRICS
from pins_stream.geometry.support import Query
from pins_stream.geometry.trees.cloud import CloudGeometry
from pins_stream.parallel.executors import Tasks

CLOUDS = {
    "ball": lambda random, n, dim: random.normal(size=(n, dim)),
    "slanting line": lambda random, n, dim: random.normal(size=(n, 1)) * np.arange(1, dim + 1),
    "far away": lambda random, n, dim: 1e7 + random.normal(size=(n, dim)),
    "copies": lambda random, n, dim: random.integers(0, 3, (n, dim)).astype(float),
    "every scale": lambda random, n, dim: random.random((n, dim)) * 2.0 ** -random.integers(0, 60, (n, 1)),
}
COSTS = [
    ("sqeuclidean", None),
    ("euclidean", None),
    ("euclidean", 3),
    ("cityblock", None),
    ("chebyshev", 1.5),
]


@pytest.mark.parametrize("dim", [2, 3, 5])
@pytest.mark.parametrize("cloud", CLOUDS)
@pytest.mark.parametrize(("metric", "power"), COSTS)
def test_a_scan_finds_every_pair_within_its_width(metric, power, cloud, dim):
    random = np.random.default_rng(dim)
    x, y = (CLOUDS[cloud](random, count, dim) for count in (60, 700))
    form = METRICS[metric].raised(power).form
    geometry = CloudGeometry.sorted(x, np.arange(60), y, np.arange(700), form, Tasks())
    costs = reference_costs(x[geometry.rows], y[geometry.cols], metric, power)
    for g in (np.zeros(700), costs.min(axis=0), costs[0], random.normal(size=700)):
        reduced, rounding = costs - g, 1e-12 * costs.max()
        least, width = reduced.min(axis=1), 0.02 * costs.std()
        assert np.abs(geometry.transform(g).minima - least).max() <= rounding
        support, found = geometry.scan(g, Query(width, 700, 0.0)), np.zeros(costs.shape, bool)
        found[support.entry_rows(), support.cols] = True
        assert found[reduced < least[:, None] + width - rounding].all()
