"""The constraints of the problem that a result says it solves, and whether it keeps to them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pins_stream.base.errors import InputError
from pins_stream.base.result import Result

# Marginals must hold to this share of the mass.
MASS_TOLERANCE = 1e-9

Claim = tuple[bool | np.bool_, str]  # whether it holds, and what to say if not. A NaN makes it false


class Constraints(NamedTuple):
    """Where all the mass moves, the weights sum to 1 and the price is 0. Otherwise they are upper limits."""

    a: np.ndarray
    b: np.ndarray
    mass: float
    is_partial: bool
    max_cost: float | None

    @classmethod
    def stated(
        cls, result: Result, shape: tuple[int, int], a: np.ndarray | None, b: np.ndarray | None
    ) -> Constraints:
        a, b = _weights(a, shape[0], "source"), _weights(b, shape[1], "target")
        if result.mass is None:
            a, b = a / a.max(), b / b.max()  # so that the sums cannot overflow
            return cls(a / a.sum(), b / b.sum(), 1.0, False, None)
        with np.errstate(over="ignore"):
            mass = float(min(a.sum(), b.sum()) if result.mass == "max" else result.mass)
        return cls(a, b, mass, True, result.max_cost)

    def staying(self, result: Result) -> float:
        """The mass that pays `max_cost`. What is within the rounding of a sum of weights pays nothing."""
        unmoved = self.mass - result.moved
        return unmoved if self.max_cost is not None and unmoved > 1e-14 * self.mass else 0.0

    def marginal_error(self, plan: sparse.csr_array) -> float:
        """The larger of the two sides' L1 errors, as a share of the mass."""
        errors = plan.sum(axis=1) - self.a, plan.sum(axis=0) - self.b
        worst = np.max([(np.maximum(side, 0) if self.is_partial else abs(side)).sum() for side in errors])
        return float(worst / (self.mass or 1))

    def claims(self, result: Result, plan: sparse.csr_array) -> list[Claim]:
        (f, g), error, moved = result.potentials, self.marginal_error(plan), float(plan.sum())
        room = MASS_TOLERANCE * self.mass
        claims: list[Claim] = [
            (np.all(plan.data >= 0), "the plan has a negative or NaN mass"),
            (error <= MASS_TOLERANCE, f"the plan's marginals miss the weights by {error:.3g}"),
            (abs(moved - result.moved) <= room, f"the plan moves {moved!r}, not {result.moved!r}"),
            (np.isfinite(np.concatenate([f, g, [result.price]])).all(), "a potential is not finite"),
        ]
        if not self.is_partial:
            return [*claims, (result.price == 0 and result.max_cost is None, "a price needs a mass")]
        sides = zip(result.limits or (self.a, self.b), (self.a, self.b), strict=True)
        return [
            *claims,
            (all(np.array_equal(*side) for side in sides), "the result's limits are not these weights"),
            (
                abs(moved + self.staying(result) - self.mass) <= room < math.inf,
                f"the plan moves {moved!r} of a mass of {self.mass!r}",
            ),
            (max(f.max(), g.max()) <= 0, "a potential is positive"),
            (self.max_cost is None or result.price <= self.max_cost, "the price is above max_cost"),
        ]


def _weights(weights: np.ndarray | None, count: int, side: str) -> np.ndarray:
    given = np.ones(count) if weights is None else np.asarray(weights, dtype=np.float64)
    if given.shape != (count,):
        raise InputError(f"the {side} has {count} points but {given.size} weights")
    usable = np.isfinite(given) & (given >= 0)
    if not usable.all():
        raise InputError(f"the {side}'s weight at index {usable.argmin()} is {given[usable.argmin()]}")
    if not given.any():
        raise InputError(f"the {side}'s weights are all zero")
    return given
