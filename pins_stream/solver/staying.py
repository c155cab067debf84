"""Under a distance, mass that both sides hold at one place can stay there, and only the rest is solved.

By the triangle inequality no detour through a place is cheaper than going straight. Between two histograms
on one set of bins, each bin is then a source or a target and never both. A vertex stays a vertex.
"""

from collections.abc import Callable

import numpy as np

from pins_stream.geometry.interface import Costs
from pins_stream.geometry.points import PointCosts
from pins_stream.geometry.survey import same_places
from pins_stream.solver import masses
from pins_stream.solver.certificate import Entries, Solution
from pins_stream.solver.masses import Sides

# The shared places must be this share of the points with mass, or too few would drop out.
LEAST_SHARED = 0.1
# If less than this share of the mass moves, the subtraction would take too many of its digits.
LEAST_MOVING = 1e-5


def solve(
    costs: Costs, weights: Sides, solve_for: Callable[[np.ndarray, np.ndarray], Solution]
) -> Solution | None:
    """The solution, or `None` if too little can stay. `solve_for` takes the weights of what moves."""
    if not isinstance(costs, PointCosts) or callable(costs.metric) or costs.metric.order != 1:
        return None
    a, b = masses.with_equal_totals(*weights)
    rows, cols = same_places(costs.x, costs.y)
    stays, total = np.minimum(a[rows], b[cols]), masses.total(a)
    if np.count_nonzero(stays) < LEAST_SHARED * (np.count_nonzero(a) + np.count_nonzero(b)):
        return None
    a[rows], b[cols] = a[rows] - stays, b[cols] - stays
    if (moving := masses.total(a) / total) < LEAST_MOVING:
        return None
    plan, f, g, vertex = solve_for(a, b)
    if not vertex:  # only transforms of each other are sure to cancel at each place
        f = _transform(costs, g)
        g = _transform(costs.transposed(), f)
    staying = Entries(rows, cols, stays / total, np.zeros(len(stays))).where(stays > 0)
    return Solution(plan._replace(mass=plan.mass * moving).joined(staying), f, g, vertex)


def _transform(costs: Costs, g: np.ndarray) -> np.ndarray:
    geometry, f = costs.select(*map(np.arange, costs.shape)), np.empty(costs.shape[0])
    f[geometry.rows] = geometry.transform(g[geometry.cols]).minima
    return f
