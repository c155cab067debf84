"""Compare each of a result's claims with what its plan and potentials really give.

A result cannot buy itself room. Tolerances come from the costs, and whatever its potentials lose to
rounding, or exceed a cost by, is taken off the bound that they prove. Where huge costs make that bound
too coarse for the others, the plan is judged without the potentials.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pins_stream.base.errors import InputError
from pins_stream.base.result import Result
from pins_stream.results.verification.feasibility import MASS_TOLERANCE, Claim, Constraints
from pins_stream.results.verification.pairs import Pairs
from pins_stream.results.verification.reroutings import (
    COST_ROUNDING,
    ROUNDING,
    Arcs,
    has_cheaper_route,
    with_doubt,
)

STATUSES = ("optimal", "within_tolerance", "stopped")
# The gap that `optimal` promises. Claims must hold to this share of the value.
TOLERANCE = 1e-9
# A gap's denominator may be this share of the potentials' size, for a value at or near zero.
NEAR_ZERO = 1e-6
# The rounding of the weights may send this share of the mass along a path of pairs.
FAINT = 1e-12
# Beside huge costs that must be paid, the others must still be least to this share of their median.
REST_TOLERANCE = 1e-6
# Or, under a metric, to this share of the usual cost to a second-nearest point.
STEP_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Verdict:
    """What was found. The result holds if there are no `failures`. `None` is a number that is not finite."""

    failures: list[str]
    status: str  # as claimed
    pairs: int
    value: float | None
    lower_bound: float | None
    gap: float | None
    marginal_error: float | None  # the larger of the two sides' L1 errors, as a share of the mass
    max_violation: float | None  # the most by which the potentials exceed a cost, past rounding
    problem: dict[str, str | float | None]  # what the result says that it solves


class _Proof(NamedTuple):
    bound: float  # no feasible plan costs less
    shortfall: float  # the plan costs at most this much too much, for its own marginals or the right ones
    size: float  # of the terms of the bound
    near_zero: float = 0.0  # a value below this may be judged as if it were this large


def judge(result: Result, pairs: Pairs, a: np.ndarray | None, b: np.ndarray | None) -> Verdict:
    """Check the result for weights `a` (m,) and `b` (n,) as given, equal if `None`."""
    plan, constraints = _stored_plan(result, pairs.shape), Constraints.stated(result, pairs.shape, a, b)
    with np.errstate(invalid="ignore", over="ignore"):
        audit = _Audit(result, plan, constraints, pairs)
        proof = audit.proof()
        if NEAR_ZERO * proof.size > abs(audit.value) / 10 and _failures(audit.claims(proof)):
            proof = audit.proof_near_zero(proof)
        failures = _failures(constraints.claims(result, plan) + audit.claims(proof))
        if not failures and result.status == "optimal" and audit.wastes_beside_huge_costs(proof):
            failures = ["the status is optimal, but beside its huge costs the plan has a cheaper route"]
    error, violation = constraints.marginal_error(plan), max(float(audit.excess.max()), 0.0)
    numbers = audit.value, proof.bound, audit.gap(proof), error, violation
    value, bound, gap, marginal_error, max_violation = (x if math.isfinite(x) else None for x in numbers)
    problem = {name: getattr(result, name) for name in ("metric", "power", "mass", "max_cost")}
    return Verdict(
        failures, result.status, pairs.count, value, bound, gap, marginal_error, max_violation, problem
    )


class _Audit:
    """A result's plan and potentials, held against every pair."""

    def __init__(
        self, result: Result, plan: sparse.csr_array, constraints: Constraints, pairs: Pairs
    ) -> None:
        self.result, self.plan, self.constraints, self.pairs = result, plan, constraints, pairs
        f, g = (np.asarray(side, dtype=np.float64) for side in result.potentials)
        found = pairs.visit(plan, lambda costs, _, cols: np.subtract(costs, g[cols], out=costs))
        self.used, self.partners, room = found.used, found.partners, found.least - result.price
        self.f, self.g = np.minimum(f, room), g  # now feasible

        closest = np.where(found.least < np.inf, abs(found.least + g[self.partners]), 0.0)
        terms = abs(f) + abs(g[self.partners]) + abs(result.price)
        self.excess = f - room - ROUNDING * terms - COST_ROUNDING * closest - self._noise(closest)

        self.staying = constraints.staying(result)
        self.linear = float(plan.data @ self.used)
        self.value = self.linear + (constraints.max_cost or 0.0) * self.staying
        self.cost_error = float(np.sum(plan.data * (COST_ROUNDING * abs(self.used) + self._noise(self.used))))

    def _noise(self, costs: np.ndarray) -> np.ndarray | float:
        return self.pairs.formula.noise(costs) if self.pairs.formula else 0.0

    def proof(self) -> _Proof:
        (a, b, mass, *_), f, g, price = self.constraints, self.f, self.g, self.result.price
        a, b = np.minimum(a, mass), np.minimum(b, mass)  # no point holds more in any plan
        size = float(a @ abs(f) + b @ abs(g) + abs(price) * mass)
        bound = float(np.sum(a * f) + np.sum(b * g) + price * mass)
        sent, received = self.plan.sum(axis=1), self.plan.sum(axis=0)
        own = float(np.sum(sent * f) + np.sum(received * g) + price * (sent.sum() + self.staying))
        return _Proof(bound - ROUNDING * size, self.value - min(bound, own) + ROUNDING * size, size)

    def proof_near_zero(self, proof: _Proof) -> _Proof:
        """For a value too small for the potentials' digits. No mass moves for less than its cheapest pair."""
        a, _, mass, is_partial, max_cost = self.constraints
        least = self.pairs.visit(self.plan, lambda costs, *_: costs).least[a > 0]
        cheapest = min(least.min(), math.inf if max_cost is None else max_cost)
        bound = float(mass * cheapest if is_partial else np.sum(a[a > 0] * least))
        shortfall = min(proof.shortfall, self.value - bound)
        near_zero = min(self._stand_in() if self.used.any() else 0.0, FAINT / TOLERANCE * proof.size)
        return _Proof(max(proof.bound, bound), shortfall, proof.size, near_zero)

    def _stand_in(self) -> float:
        """A size to judge by in place of the value, which no unused or barely used barrier can raise.

        A worse plan must take some pair that costs something, such as the least that most sources have.
        And a faint flow makes its pair's cost uncertain, but by less than the plan pays for such pairs.
        """
        sizes, (a, _, mass, *_) = abs(self.used), self.constraints
        steps = self.pairs.visit(self.plan, lambda costs, *_: np.where(costs == 0, np.inf, abs(costs))).least
        step = min(np.median(steps[a > 0]), sizes.max())
        dearest = np.argsort(-sizes)
        paid = np.cumsum((self.plan.data * sizes)[dearest])
        return float(max(step * mass, np.minimum(FAINT * mass * sizes[dearest], paid / 10).max() / TOLERANCE))

    def _scale(self, proof: _Proof) -> float:
        return max(abs(self.value), min(NEAR_ZERO * proof.size, proof.near_zero))

    def gap(self, proof: _Proof) -> float:
        return proof.shortfall / scale if (scale := self._scale(proof)) else float(proof.shortfall > 0)

    def _slack(self, proof: _Proof) -> float:
        slack = TOLERANCE * (abs(self.value) + proof.near_zero) + self.cost_error
        return slack if math.isfinite(slack) else 0.0

    def claims(self, proof: _Proof) -> list[Claim]:
        result, value, mass, slack = self.result, self.value, self.constraints.mass, self._slack(proof)
        allowed, gap, row = (
            result.gap * self._scale(proof) + slack,
            self.gap(proof),
            int(self.excess.argmax()),
        )
        # Only whether its own figures agree. The bound and the gap are each proven apart.
        own_gap = result.gap * max(abs(value), 2 * NEAR_ZERO * proof.size) + ROUNDING * proof.size
        linear_slack = TOLERANCE * abs(self.linear) + self.cost_error
        claims: list[Claim] = [
            (value != math.inf, "the plan uses a forbidden pair"),
            (abs(value - result.value) <= slack, f"the plan costs {value!r}, not {result.value!r}"),
            (
                result.mass is None or abs(self.linear - result.value_linear) <= linear_slack,
                f"the plan's moves cost {self.linear!r}, not {result.value_linear!r}",
            ),
            (
                self.excess[row] <= slack / (mass or 1),
                f"the potentials exceed the cost of pair ({row}, {self.partners[row]}) "
                f"by {self.excess[row]:.3g}",
            ),
            (
                result.lower_bound <= proof.bound + slack,
                f"the potentials prove a lower bound of {proof.bound!r}, not {result.lower_bound!r}",
            ),
            (result.gap >= 0 and proof.shortfall <= allowed, f"the gap is {gap:.3g}, not {result.gap:.3g}"),
            (
                result.value - result.lower_bound <= own_gap + slack,
                f"the value and the lower bound are further apart than a gap of {result.gap:.3g}",
            ),
            (result.status in STATUSES, f"the status {result.status!r} is none of ours"),
        ]
        return claims + self._optimality(proof, slack) if result.status == "optimal" else claims

    def _optimality(self, proof: _Proof, slack: float) -> list[Claim]:
        entries = self.plan.nnz
        return [
            (proof.shortfall <= slack, f"the status is optimal, but the gap is {self.gap(proof):.3g}"),
            (entries < sum(self.plan.shape), f"the status is optimal, but {entries} entries are no vertex"),
        ]

    def wastes_beside_huge_costs(self, proof: _Proof) -> bool:
        """For a feasible plan with a proven gap, which may yet be wider than its ordinary costs."""
        (a, b, mass, *_), (rows, cols) = self.constraints, self.plan.tocoo().coords
        is_solid = self.plan.data > REST_TOLERANCE * np.minimum(np.minimum(a[rows], b[cols]), mass)
        sizes = np.unique(abs(self.used[is_solid & (self.used != 0)]))
        if not len(sizes):
            return False
        tolerance = REST_TOLERANCE * float(sizes[(len(sizes) - 1) // 2])
        if self._slack(proof) <= tolerance * mass:
            return False
        if self.pairs.formula:  # points may all but coincide with their partners
            steps = self.pairs.visit(self.plan, _all_but_least).least
            tolerance = max(tolerance, STEP_TOLERANCE * float(np.quantile(steps, 0.25, method="lower")))
        price = self.result.price
        guess = np.concatenate([self.f + price, -self.g, [price, 0.0]])
        return has_cheaper_route(self.pairs, self._arcs(), guess, tolerance)

    def _arcs(self) -> Arcs:
        """Every change that the plan has room for, other than adding mass to a pair."""
        (a, b, mass, is_partial, max_cost), (m, n) = self.constraints, self.plan.shape
        (rows, cols), held = self.plan.tocoo().coords, self.plan.data > FAINT * mass
        groups: list[tuple[Any, Any, Any]] = [
            (rows[held], m + cols[held], with_doubt(self.used[held], self.pairs, -1))
        ]
        if is_partial:
            unsent, unfilled, least = m + n, m + n + 1, MASS_TOLERANCE * mass
            groups += [
                (unsent, np.arange(m), 0.0),
                (np.flatnonzero(a - self.plan.sum(axis=1) > least), unsent, 0.0),
                (m + np.arange(n), unfilled, 0.0),
                (unfilled, m + np.flatnonzero(b - self.plan.sum(axis=0) > least), 0.0),
            ]
            if max_cost is not None:
                groups += [(unfilled, unsent, max_cost)]
                groups += [(unsent, unfilled, -max_cost)] * (self.staying > least)
        return Arcs.joined(*groups)


def _all_but_least(costs: np.ndarray, *_: Any) -> np.ndarray:
    costs[np.arange(len(costs)), costs.argmin(axis=1)] = np.inf
    return costs


def _failures(claims: list[Claim]) -> list[str]:
    return [failure for holds, failure in claims if not holds]


def _stored_plan(result: Result, shape: tuple[int, int]) -> sparse.csr_array:
    if not sparse.issparse(result.plan):
        raise InputError(f"the method {result.method!r} stored no plan, so its result cannot be verified")
    if result.plan.shape != shape:
        found, given = (" x ".join(map(str, each)) for each in (result.plan.shape, shape))
        raise InputError(f"the result is for a {found} problem, but these inputs make a {given} one")
    plan = sparse.csr_array(result.plan, dtype=np.float64, copy=True)
    plan.eliminate_zeros()  # no mass on a forbidden pair is no use of it
    return plan
