"""Weights as whole numbers of one tiny unit, so that the simplex's arithmetic on flows is exact."""

import math

import numpy as np

from pins_stream.solver.certificate import Entries

# Flows add up to at most this, which leaves an int64 room for a sum of two.
MOST_UNITS = 1 << 61
# A share of the mass below this is under one unit. Such points are placed after the solve.
DUST = 1e-18
# Flows below this share of their lighter end are what is left of the weights' rounding.
RESIDUE = 1e-14

Sides = tuple[np.ndarray, np.ndarray]


def total(weights: np.ndarray) -> float:
    """Their sum, or the largest float if that overflows."""
    try:
        return math.fsum(weights)
    except OverflowError:
        return float(np.finfo(float).max)


def normalised(weights: np.ndarray) -> np.ndarray:
    scaled = weights / weights.max()  # so that the sum cannot overflow
    return scaled / math.fsum(scaled)


def with_equal_totals(a: np.ndarray, b: np.ndarray) -> Sides:
    """Copies of the weights, scaled only if they must be, so that counts stay whole."""
    as_given = total(a) == total(b) < np.finfo(float).max
    return (a.copy(), b.copy()) if as_given else (normalised(a), normalised(b))


def _whole(weights: np.ndarray) -> np.ndarray | None:
    """Small whole numbers in proportion to the weights, where these are equal or are counts."""
    if np.all(weights == weights[0]):
        return np.ones(len(weights), np.int64)
    if weights.sum() < 2.0**53 and np.all(weights == np.floor(weights)):
        counts = weights.astype(np.int64)
        return counts // np.gcd.reduce(counts)
    return None


def _share_out(weights: np.ndarray, counts: np.ndarray | None, total: int) -> np.ndarray:
    if counts is not None and total % int(counts.sum()) == 0:
        return counts * (total // int(counts.sum()))
    units = np.maximum(np.rint(weights / math.fsum(weights) * total), 1).astype(np.int64)
    units[np.argmax(units)] += total - units.sum()
    return units


def to_units(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positive weights of any scale as positive int64 with equal sums, exactly where that is possible."""
    counts = _whole(a), _whole(b)
    common = math.lcm(*(int(c.sum()) for c in counts if c is not None))
    total = MOST_UNITS // common * common if common <= MOST_UNITS else MOST_UNITS
    return _share_out(a, counts[0], total), _share_out(b, counts[1], total)


def as_entries(
    rows: np.ndarray, cols: np.ndarray, flows: np.ndarray, costs: np.ndarray, units: Sides, shares: Sides
) -> Entries:
    """Flows as a plan. Each is a share of its lighter end, so a tiny weight is met to its last digit."""
    supply, demand = units[0][rows], units[1][cols]
    share = np.minimum(flows / np.maximum(np.minimum(supply, demand), 1), 1)
    mass = share * np.where(supply < demand, shares[0][rows], shares[1][cols])
    return Entries(rows, cols, mass, costs).where(share > RESIDUE)
