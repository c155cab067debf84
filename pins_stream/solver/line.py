"""On a line, a convex cost is least when mass is matched in sorted order.

This is also where PINS is at its weakest: one misplaced point shifts every match beyond it.
"""

import numpy as np

from pins_stream.solver.balanced import Balanced
from pins_stream.solver.certificate import Solution, certify
from pins_stream.solver.masses import as_entries


def match_in_order(problem: Balanced, units: tuple[np.ndarray, np.ndarray]) -> Solution:
    """The staircase of m + n - 1 pairs from the first pair to the last, certified like any other basis."""
    geometry, a, b = problem
    ends = np.concatenate([np.cumsum(side)[:-1] for side in units])
    order = np.argsort(ends, kind="stable")
    to_next_column = order >= len(a) - 1
    rows, cols = (np.append(0, np.cumsum(turns)) for turns in (~to_next_column, to_next_column))
    flows = np.diff(ends[order], prepend=0, append=units[0].sum())
    costs = geometry.pair_costs(rows, cols)
    g = np.append(0, np.cumsum(np.diff(costs)[to_next_column], dtype=np.longdouble))
    plan = as_entries(rows, cols, flows, costs, units, (a, b))
    return certify(plan, geometry, (g - b @ g).astype(np.float64), vertex=True)
