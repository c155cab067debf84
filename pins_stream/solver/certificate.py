"""The proof: a feasible plan, potentials feasible for every pair, and the gap between them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pins_stream.geometry.interface import Geometry

OPTIMAL_GAP = 1e-9
# Near a value of zero, a gap is relative to this share of the potentials' size instead, since
# `a . f + b . g` is only known to within their rounding error.
POTENTIAL_SHARE = 1e-6
# Weights that differ by less than this in all are equal but for rounding.
UNMET_MASS = 1e-13


class Entries(NamedTuple):
    """A plan as lists. A pair may appear twice."""

    rows: np.ndarray
    cols: np.ndarray
    mass: np.ndarray
    costs: np.ndarray

    @classmethod
    def none(cls) -> Entries:
        return cls(np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0), np.empty(0))

    def value(self) -> float:
        return float(self.mass @ self.costs)

    def transposed(self) -> Entries:
        return self._replace(rows=self.cols, cols=self.rows)

    def where(self, chosen: np.ndarray) -> Entries:
        return Entries(*(part[chosen] for part in self))

    def as_matrix(self, shape: tuple[int, int]) -> sparse.csr_array:
        return sparse.csr_array((self.mass, (self.rows, self.cols)), shape=shape)

    def joined(self, other: Entries) -> Entries:
        return Entries(*(np.concatenate([p, q.astype(p.dtype)]) for p, q in zip(self, other, strict=True)))


class Solution(NamedTuple):
    plan: Entries
    f: np.ndarray
    g: np.ndarray
    vertex: bool

    def bounds(self, a: np.ndarray, b: np.ndarray) -> tuple[float, float, float]:
        """The value, the lower bound and the gap."""
        return bounds(self.plan.value(), a, b, self.f, self.g)


def gap_scale(value: float, a: np.ndarray, b: np.ndarray, f: np.ndarray, g: np.ndarray) -> float:
    return max(abs(value), POTENTIAL_SHARE * float(a @ np.abs(f) + b @ np.abs(g)))


def bounds(
    value: float, a: np.ndarray, b: np.ndarray, f: np.ndarray, g: np.ndarray
) -> tuple[float, float, float]:
    lower = min(float(np.sum(a * f) + np.sum(b * g)), value)
    scale = gap_scale(value, a, b, f, g)
    return value, lower, (value - lower) / scale if scale else 0.0


def status(gap: float, vertex: bool, rtol: float | None) -> str:
    if vertex and gap <= OPTIMAL_GAP:
        return "optimal"
    return "within_tolerance" if rtol is not None and gap <= rtol else "stopped"


def round_plan(plan: Entries, geometry: Geometry, a: np.ndarray, b: np.ndarray) -> Entries | None:
    """Make a plan feasible, in place, or return `None` if that would take a forbidden pair.

    Overfull rows and columns are scaled down (Altschuler, Weed and Rigollet). What is then missing is
    matched in the geometry's order, which adds fewer than m + n entries and keeps them short.
    """
    sides = (plan.rows, a), (plan.cols, b)
    for index, weights in sides:
        plan.mass[:] *= (weights / np.maximum(_sums(index, plan.mass, len(weights)), weights))[index]
    row_ends, col_ends = (np.cumsum(np.maximum(w - _sums(k, plan.mass, len(w)), 0)) for k, w in sides)
    missing = min(row_ends[-1], col_ends[-1])
    if missing <= UNMET_MASS:
        return plan
    cuts = np.unique(np.minimum(np.concatenate([[0.0], row_ends, col_ends]), missing))
    rows, cols = np.searchsorted(row_ends, cuts[1:]), np.searchsorted(col_ends, cuts[1:])
    costs = geometry.pair_costs(rows, cols)
    return plan.joined(Entries(rows, cols, np.diff(cuts), costs)) if np.isfinite(costs).all() else None


def _sums(index: np.ndarray, mass: np.ndarray, size: int) -> np.ndarray:
    sums = np.zeros(size)
    np.add.at(sums, index, mass)
    return sums


def certify(plan: Entries, geometry: Geometry, g: np.ndarray, vertex: bool = False) -> Solution:
    """Any `g` and its c-transform are feasible for every pair."""
    return Solution(plan, geometry.transform(g).minima, g, vertex)
