"""What an iterate says of its own progress. These are estimates from its support, never a proof."""

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel
from pins_stream.solver.balanced import Balanced
from pins_stream.solver.certificate import gap_scale
from pins_stream.solver.pins.iterate import Iterate
from pins_stream.solver.pins.proximal import State

# An entry counts toward the density if it holds this share of its lighter end.
SIGNIFICANT = 1e-2
# Against a tiny side, the density is taken over this share of the larger one instead.
LEAST_SIDE = 1 / 64


class Reading(NamedTuple):
    t: float
    value: float  # corrected to first order for the columns' error
    gap: float
    scale: float  # what the gap is relative to
    error: float  # the L1 distance of the columns' sums from b
    density: float  # significant entries, scaled so that a vertex has at most 1
    links: int = 0  # across tears
    sampled: float = 0.0  # the share of the rows that were sure of no entry but their least
    heaviest: float = 0.0  # of the rows' weights

    def slope(self, before: "Reading") -> float:
        """The value's slope in `1 / t`: about d/2 for points that `t` has not yet told apart, then 0."""
        return abs(before.value - self.value) / (1 / before.t - 1 / self.t)


def read(problem: Balanced, state: State, iterate: Iterate) -> Reading:
    _, a, b = problem
    support, g = iterate.support, state.duals[len(a) :]
    f = support.transform(g)
    value = iterate.value() + float(g @ (b - iterate.sums))
    scale = max(gap_scale(value, a, b, f, g), np.finfo(float).tiny)
    gap = min(max(value - float(a @ f + b @ g), 0.0), scale) / scale
    significant = count_heavy(support.starts, support.cols, iterate.mass, a, b, SIGNIFICANT)
    density = (significant - max(len(a) - len(b), 0)) / (
        2 * max(np.sqrt(len(a) * len(b)), LEAST_SIDE * len(a))
    )
    sampled = float(np.mean(support.cutoffs < support.minima))
    return Reading(state.t, value, gap, scale, iterate.error(b), density, iterate.links(), sampled, a.max())


@kernel
def count_heavy(
    starts: np.ndarray, cols: np.ndarray, mass: np.ndarray, a: np.ndarray, b: np.ndarray, share: float
) -> int:
    """The entries that hold more than `share` of their lighter end."""
    count = 0
    for i in range(len(a)):
        for k in range(starts[i], starts[i + 1]):
            count += mass[k] > share * min(a[i], b[cols[k]])
    return count
