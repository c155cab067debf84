"""One small problem's costs, row by row, with the points that have mass first on each side."""

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import subroutine
from pins_stream.memory.projection import LARGEST_COST

FEW_DIMS = 4
# A search carries a column in these low bits of its number, so that it runs as one vector loop.
COLUMN_BITS = 0xFFFF
LARGEST_KEY = np.iinfo(np.int64).max


class CostRows(NamedTuple):
    """Costs that are not kept are squared distances in `FEW_DIMS`, which are as quick to make as to read."""

    x: np.ndarray  # (m, d)
    across: np.ndarray  # (d, n) the columns' points
    values: np.ndarray  # (m, n) if the costs are kept, or else (1, n) for the row in hand
    kept: bool


@subroutine
def _squared_distance(costs: CostRows, i: int, j: int) -> float:
    total = 0.0
    for k in range(FEW_DIMS):
        total += (costs.x[i, k] - costs.across[k, j]) ** 2
    return total


@subroutine
def fetch(costs: CostRows, i: int) -> int:
    """The row of `values` that holds row i, until the next call."""
    if costs.kept:
        return i
    for j in range(costs.values.shape[1]):
        costs.values[0, j] = _squared_distance(costs, i, j)
    return 0


@subroutine
def cost_of(costs: CostRows, i: int, j: int) -> float:
    return costs.values[i, j] if costs.kept else _squared_distance(costs, i, j)


@subroutine
def column_means(costs: CostRows, shares: np.ndarray, means: np.ndarray) -> bool:
    """Each column's mean cost under the rows' shares. Returns False if any cost is not an ordinary number."""
    means[:] = 0.0
    unusable = 0
    for i in range(len(shares)):
        row, share = costs.values[fetch(costs, i)], shares[i]
        for j in range(len(means)):
            means[j] += share * row[j]
            unusable += not abs(row[j]) < LARGEST_COST
    return unusable == 0


@subroutine
def _ordered(bits: int) -> int:
    """A float's bits as an integer of the same rank, and back. Unlike floats, these have a vector minimum."""
    return bits if bits >= 0 else bits ^ LARGEST_KEY


@subroutine
def nearly_least(row: np.ndarray, g: np.ndarray, own: float, start: int, stop: int) -> int:
    """The column in this range whose `row - g + own` is least, to eleven digits."""
    least = LARGEST_KEY
    for j in range(np.uint64(start), np.uint64(stop)):
        key = _ordered(np.float64(row[j] - g[j] + own).view(np.int64))
        least = min(least, key & ~COLUMN_BITS | np.int64(j))
    return least & COLUMN_BITS


@subroutine
def c_transform(row: np.ndarray, g: np.ndarray) -> float:
    """The least of `row - g`, over as many columns as `g` has."""
    least = LARGEST_KEY
    for j in range(len(g)):
        least = min(least, _ordered(np.float64(row[j] - g[j]).view(np.int64)))
    return np.int64(_ordered(least)).view(np.float64)
