"""Powers of a distance, and distances on the globe."""

import numpy as np
import pytest
from oracles import reference_costs
from proofs import assert_bounds, pot_value

import pins_stream as ps
from pins_stream.base.metrics import DISTANCES, METRICS


def places(random, count):
    return np.c_[np.degrees(np.arcsin(random.uniform(-1, 1, count))), random.uniform(-180, 360, count)]


@pytest.mark.parametrize("power", [None, 1.5, 2, 3])
@pytest.mark.parametrize(("metric", "dim"), [*((name, 2) for name in DISTANCES), ("euclidean", 14)])
def test_a_power_of_each_distance_is_solved_exactly(metric, dim, power):
    random = np.random.default_rng(dim)
    x, y = (places(random, k) if dim == 2 else random.normal(size=(k, dim)) for k in (400, 330))
    costs, result = reference_costs(x, y, metric, power), ps.solve(x, y, metric=metric, power=power)
    assert result.status == "optimal"
    assert_bounds(result, costs, None, None)
    assert result.value == pytest.approx(pot_value(costs, None, None), rel=1e-9)


@pytest.mark.parametrize(("other", "degrees"), [((-30, -140), 180), ((30.0000001, 40), 1e-7), ((90, 7), 60)])
def test_arcs_keep_their_digits_at_both_ends(other, degrees):
    value = ps.solve([(30, 40)], [other], metric="great_circle").value
    assert value == pytest.approx(6371.0088 * np.radians(degrees), rel=1e-12, abs=1e-11)


@pytest.mark.parametrize("power", [None, 2.5])
@pytest.mark.parametrize("name", DISTANCES)
def test_slopes_are_the_costs_derivatives(name, power):
    random = np.random.default_rng(0)
    p, q, step = places(random, 20), places(random, 20), 1e-6 * random.normal(size=(20, 2))
    change = np.diag(reference_costs(p + step, q, name, power) - reference_costs(p - step, q, name, power))
    assert (METRICS[name].raised(power).slope(p, q) * 2 * step).sum(axis=1) == pytest.approx(change, rel=1e-4)


@pytest.mark.parametrize(
    ("x", "keywords", "message"),
    [
        ([[91, 0]], {"metric": "great_circle"}, "latitude 91 at row 0"),
        ([[1, 2, 3]], {"metric": "great_circle"}, "3 columns"),
        ([[1, 2]], {"metric": "haversine"}, "use great_circle"),
        ([[1, 2]], {"metric": "euclidean", "power": 0.5}, "power must be .* at least 1, not 0.5"),
        ([[1, 2]], {"metric": "euclidean", "power": np.nan}, "power must be"),
        ([[1, 2]], {"power": 2}, "power applies only to"),
        ([[1e50, 2]], {"metric": "euclidean", "power": 9}, "overflow"),
    ],
)
def test_bad_values_are_named(x, keywords, message):
    with pytest.raises(ps.InputError, match=message):
        ps.solve(x, np.zeros_like(x), **keywords)
