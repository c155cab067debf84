"""A small problem's weights: checked, ordered, and turned into whole units as `solver/masses.py` does."""

import numpy as np

from pins_stream.base.jit import subroutine
from pins_stream.solver.masses import MOST_UNITS

# Two sums of counts below this have a product within `MOST_UNITS`.
MOST_COUNTS = 1 << 30
# Dividing by a total outside this range would lose digits.
LEAST_TOTAL, MOST_TOTAL = 1e-290, 1e290


@subroutine
def order_by_mass(weights: np.ndarray, order: np.ndarray, shares: np.ndarray) -> int:
    """List the points that have mass, in order, and then the others, with each one's share of the total.

    Returns how many have mass, or 0 if these are not usable weights.
    """
    total, live = 0.0, 0
    for k in range(len(weights)):
        total += weights[k] if weights[k] >= 0 else np.nan
        order[live if weights[k] > 0 else len(order) - 1 - (k - live)] = k
        live += weights[k] > 0
    for k in range(len(weights)):
        shares[k] = weights[order[k]] / total
    return live if LEAST_TOTAL < total < MOST_TOTAL else 0


@subroutine
def _as_counts(weights: np.ndarray, order: np.ndarray, units: np.ndarray) -> int:
    """Where the weights are equal or are counts, write whole numbers in proportion and return their sum."""
    equal, whole, total = True, True, 0.0
    for k in range(len(units)):
        weight = weights[order[k]]
        equal, whole = equal and weight == weights[order[0]], whole and weight == np.floor(weight)
        total += weight
    if not (equal or (whole and total < MOST_COUNTS)):
        return 0
    for k in range(len(units)):
        units[k] = 1 if equal else weights[order[k]]
    return len(units) if equal else int(total)


@subroutine
def _share_out(total: int, counts: int, shares: np.ndarray, units: np.ndarray) -> None:
    """Make `units` positive numbers that sum to `total`. The heaviest takes up any rounding."""
    heaviest, spare, each = 0, total, total // max(counts, 1)
    for k in range(len(units)):
        units[k] = units[k] * each if counts else max(int(np.rint(shares[k] * total)), 1)
        heaviest, spare = k if units[k] > units[heaviest] else heaviest, spare - units[k]
    units[heaviest] += spare


@subroutine
def to_units(
    a: np.ndarray, b: np.ndarray, order: np.ndarray, shares: np.ndarray, m: int, units: np.ndarray
) -> None:
    """The m sources with mass, and then the targets, as units with equal sums: exactly, where possible."""
    first, second = _as_counts(a, order, units[:m]), _as_counts(b, order[len(a) :], units[m:])
    common = max(first, 1) * max(second, 1)
    total = MOST_UNITS // common * common
    _share_out(total, first, shares, units[:m])
    _share_out(total, second, shares[len(a) :], units[m:])
