"""Look for a cheaper way to route a plan's mass, where huge costs leave its gap blind to the others.

Potentials as large as a placeholder have no digits left for the ordinary costs, so they prove nothing
about those. But a plan is optimal exactly if no cycle of changes makes it cheaper. Bellman-Ford finds
such a cycle, or else heights that rule one out, each held as the sum of two floats.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pins_stream.results.verification.pairs import Pairs

# The error of a few sums of floats, and that of a cost by another formula, as shares of their terms.
ROUNDING, COST_ROUNDING = 1e-15, 1e-13
SWEEPS_BETWEEN_SEARCHES = 16


class Arcs(NamedTuple):
    """Changes that a plan has room for. Each asks that `height[head] <= height[tail] + cost`.

    The nodes are the m sources, the n targets and, in a partial problem, a reserve for each side.
    """

    tails: np.ndarray
    heads: np.ndarray
    costs: np.ndarray

    @classmethod
    def joined(cls, *groups: tuple[Any, Any, Any]) -> "Arcs":
        """Within a group, a number stands for all of its arcs."""
        parts = zip(*(np.broadcast_arrays(*map(np.atleast_1d, group)) for group in groups), strict=True)
        return cls(*map(np.concatenate, parts))


def with_doubt(costs: np.ndarray, pairs: Pairs, sign: int = 1) -> np.ndarray:
    """`sign * costs`, raised by what their own rounding may be. A stored whole number has none."""
    if pairs.formula:
        return sign * costs + COST_ROUNDING * abs(costs) + pairs.formula.noise(costs)
    return sign * costs + np.where(costs == np.rint(costs), 0.0, 4 * ROUNDING * abs(costs))


def has_cheaper_route(pairs: Pairs, arcs: Arcs, guess: np.ndarray, tolerance: float) -> bool:
    """Whether `arcs` and the pairs, each an arc from its target to its source, close a cycle that saves.

    If not, no cycle saves more than `tolerance` an arc. The `guess` at the heights only saves visits.
    """
    has_digits = abs(guess).max() * ROUNDING**2 < tolerance
    heights = _Heights(guess if has_digits else np.zeros(len(guess)), tolerance)
    m, no_plan = pairs.shape[0], sparse.csr_array(pairs.shape)

    def margins(costs: np.ndarray, rows: Any, cols: Any) -> np.ndarray:
        targets = np.arange(cols.start, cols.stop) if isinstance(cols, slice) else cols
        return heights.margins(Arcs(m + targets, rows, with_doubt(costs, pairs)))

    while heights.settle(arcs):
        found = pairs.visit(no_plan, margins)
        if not len(rows := np.flatnonzero(found.least < 0)):
            return False
        arcs = Arcs.joined(arcs, (m + found.partners[rows], rows, with_doubt(found.costs[rows], pairs)))
    return True


class _Heights:
    def __init__(self, start: np.ndarray, tolerance: float) -> None:
        self._high, self._low, self._tolerance = start.copy(), np.zeros(len(start)), tolerance
        self._parents = np.full(len(start), -1)  # the tail of the arc that last lowered each

    def margins(self, arcs: Arcs) -> np.ndarray:
        """Negative where an arc would lower its head by more than the tolerance."""
        tail, head = self._low[arcs.tails], self._low[arcs.heads]
        rise, lost = _exact_sum(self._high[arcs.tails], -self._high[arcs.heads])
        rounding = ROUNDING * (abs(tail) + abs(head) + abs(lost))
        return (rise + arcs.costs) + (lost + (tail - head)) + (self._tolerance + rounding)

    def settle(self, arcs: Arcs) -> bool:
        """Lower the heights until they keep to every arc. False if a cycle would lower them for ever."""
        lowered = np.ones(len(self._high), bool)
        while lowered.any():
            for _ in range(SWEEPS_BETWEEN_SEARCHES):
                live = np.flatnonzero(lowered[arcs.tails])
                lowered[:] = False
                lowered[self._lower(Arcs(*(part[live] for part in arcs)))] = True
            if self._has_cycle():
                return False
        return True

    def _lower(self, arcs: Arcs) -> np.ndarray:
        """Take each head down to the least that its arcs ask, and return those that moved."""
        broken = self.margins(arcs) < 0
        tails, heads, costs = (part[broken] for part in arcs)
        high, lost = _exact_sum(self._high[tails], costs)
        high, low = _exact_sum(high, lost + self._low[tails])
        order = np.lexsort((low, high))
        heads, firsts = np.unique(heads[order], return_index=True)
        best = order[firsts]
        self._high[heads], self._low[heads], self._parents[heads] = high[best], low[best], tails[best]
        return heads

    def _has_cycle(self) -> bool:
        count, nodes = len(self._parents), np.flatnonzero(self._parents >= 0)
        graph = sparse.csr_array((np.ones(len(nodes)), (nodes, self._parents[nodes])), shape=(count, count))
        return bool(connected_components(graph, connection="strong")[0] < count)


def _exact_sum(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rounded sum, and what the rounding lost."""
    total = x + y
    part = total - x
    return total, (x - (total - part)) + (y - part)
