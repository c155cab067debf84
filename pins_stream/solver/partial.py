"""Partial transport: balance it with reserves, solve that, and answer in the user's own units.

    minimise <C, X> + c u    over X >= 0 and u >= 0,    X 1 <= a,    X^T 1 <= b,    sum(X) + u = s

Here s is `mass` and c is `max_cost`, without which u is 0. The proof is `f <= 0`, `g <= 0` and
`price <= c` with `f_i + g_j + price <= C_ij`, and its lower bound is `a . f + b . g + price * s`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pins_stream.base.errors import InfeasibleError, InputError
from pins_stream.base.options import Options
from pins_stream.base.result import Result
from pins_stream.geometry.interface import Costs
from pins_stream.geometry.reserves import Border, ReservedCosts
from pins_stream.solver import certificate, driver, masses
from pins_stream.solver.certificate import Entries, Solution
from pins_stream.solver.run import Run

# Sums that differ by less than this share are equal but for the rounding of the weights.
SAME_MASS = 1e-12
# A reserve below this share of the mass is left out, and the side that it would relieve is full.
LEAST_RESERVE = 1e-14
# An entry below this share of its lighter end may be what the rounding of a reserve left over.
SLIVER = 1e-6
LARGEST_MASS = 1e290  # so that sums of reserves stay finite


class Limits(NamedTuple):
    """What may move."""

    a: np.ndarray
    b: np.ndarray
    mass: float
    max_cost: float | None

    @classmethod
    def checked(cls, a: np.ndarray, b: np.ndarray, options: Options) -> Limits:
        most, asked = min(masses.total(a), masses.total(b)), options["mass"]
        mass = most if asked is None or isinstance(asked, str) else float(asked)
        if mass > most * (1 + SAME_MASS):
            raise InputError(
                f"mass is {mass!r}, but the lighter side's weights total only {most!r}. "
                "Weights are not scaled, and are 1 a point if none are given. mass='max' moves all of that"
            )
        if mass > LARGEST_MASS:
            raise InputError(f"a mass of {mass:g} is too large: give the weights in a larger unit")
        return cls(a, b, min(mass, most), None if options["max_cost"] is None else float(options["max_cost"]))

    def balanced(self, costs: Costs) -> tuple[ReservedCosts, np.ndarray, np.ndarray]:
        """The costs and the weights of the balanced problem, whose value is the same.

        No weight above the mass can bind, so each is cut short. The mass then keeps its digits
        beside the reserves, however small it is.
        """
        a, b = (np.minimum(weights, 2 * self.mass) for weights in (self.a, self.b))
        totals = math.fsum(b), math.fsum(a)
        if self.max_cost is None:
            rows, cols = ([t - self.mass] * (t - self.mass > LEAST_RESERVE * t) for t in totals)
            corner = np.full((len(rows), len(cols)), np.inf)
        else:
            rows, cols = ([t, self.mass] for t in totals)
            corner = np.array([[np.inf, 0.0], [0.0, self.max_cost]])
        return ReservedCosts(costs, Border.free(costs.shape, corner)), np.append(a, rows), np.append(b, cols)


def solve(costs: Costs, a: np.ndarray, b: np.ndarray, run: Run) -> Result:
    """`a` (m,) and `b` (n,) are upper limits."""
    limits = Limits.checked(a, b, run.options)
    if not limits.mass:
        return _result(Entries.none(), _cheapest_pair(costs, limits), True, limits, run)
    result = _solve_limits(costs, limits, run)
    if result.status == "stopped" and run.options["rtol"] and not run.at_limit():
        # The balanced gap was relative to the reserves' potentials, as happens to a value near zero.
        with run.again(rtol=None):
            result = _solve_limits(costs, limits, run)
        if result.status == "stopped" and result.gap <= run.options["rtol"]:
            result = replace(result, status="within_tolerance")
    return result


def _solve_limits(costs: Costs, limits: Limits, run: Run) -> Result:
    reserved, a, b = limits.balanced(costs)
    try:
        solution = driver.solution(reserved, a, b, run)
    except InfeasibleError:
        raise _shortage(costs, limits, run) from None
    plan = _between_points(solution, math.fsum(a), limits)
    result = _result(plan, _proof(solution, limits), solution.vertex, limits, run)
    if result.gap > max(certificate.OPTIMAL_GAP, run.options["rtol"] or 0):
        # Where all that moves costs the least there is, such as nothing, only this proof has no rounding.
        other = _result(plan, _cheapest_pair(costs, limits), solution.vertex, limits, run)
        return other if other.gap < result.gap else result
    return result


def _shortage(costs: Costs, limits: Limits, run: Run) -> InfeasibleError:
    """With an infinite `max_cost` each point has a reserve, so all that finds no route is the shortage."""
    reserved, a, b = limits._replace(max_cost=np.inf).balanced(costs)
    message = f"infeasible: the forbidden pairs leave no room for a mass of {limits.mass:.12g}"
    try:
        with run.again(rtol=None, time_limit=None, max_outer=None, max_pivots=None):
            driver.solution(reserved, a, b, run)
    except InfeasibleError as error:
        if error.share is not None:
            most = limits.mass - error.share * math.fsum(a)
            message += f". At most {most if most > SAME_MASS * limits.mass else 0:.12g} can move"
    return InfeasibleError(f"{message}: give a smaller mass, or a max_cost for what stays")


def _between_points(solution: Solution, total: float, limits: Limits) -> Entries:
    """The entries that move mass, in the user's units."""
    (a, b, mass, max_cost), plan = limits, solution.plan
    moves = (plan.rows < len(a)) & (plan.cols < len(b))
    plan = plan.where(moves if max_cost is None else moves & (plan.costs <= max_cost))
    plan.mass[:] *= total
    if solution.vertex:
        slivers = plan.mass < SLIVER * np.minimum(a[plan.rows], b[plan.cols])
        slivers &= plan.mass < SAME_MASS * mass
        plan = plan.where(~slivers) if plan.mass[slivers].sum() < SAME_MASS * mass else plan
        if np.abs((whole := np.rint(plan.mass)) - plan.mass).sum() < LEAST_RESERVE * mass:
            return plan._replace(mass=whole).where(whole > 0)  # as at every vertex, if the weights are counts
    moved = plan.mass.sum()
    if moved > mass or (max_cost is None and not solution.vertex):  # rounding a plan may move too much
        plan.mass[:] *= mass / moved
    return plan


class Proof(NamedTuple):
    f: np.ndarray
    g: np.ndarray
    price: float


def _proof(solution: Solution, limits: Limits) -> Proof:
    """The best proof that shifting and lowering the balanced potentials gives."""
    f, g = solution.f[: len(limits.a)], solution.g[: len(limits.b)]
    tops = _quantile(f, limits.a, limits.mass), _quantile(g, limits.b, limits.mass)
    return Proof(np.minimum(f - tops[0], 0.0), np.minimum(g - tops[1], 0.0), _capped(sum(tops), limits))


def _quantile(potential: np.ndarray, weights: np.ndarray, mass: float) -> float:
    """The least level under which the points hold this mass. It maximises their part of the bound."""
    order = np.argsort(potential)
    held = np.cumsum(weights[order], dtype=np.longdouble)
    return float(potential[order[np.searchsorted(held, min(mass, held[-1]) * (1 - LEAST_RESERVE))]])


def _cheapest_pair(costs: Costs, limits: Limits) -> Proof:
    """No mass moves for less than the cheapest pair costs."""
    f, g = (np.zeros(count) for count in costs.shape)
    least = float(costs.select(*map(np.arange, costs.shape)).transform(g).minima.min())
    return Proof(f, g, _capped(least if least < np.inf else limits.max_cost or 0.0, limits))


def _capped(price: float, limits: Limits) -> float:
    return price if limits.max_cost is None else min(price, limits.max_cost)


def _result(plan: Entries, proof: Proof, vertex: bool, limits: Limits, run: Run) -> Result:
    (a, b, mass, max_cost), (f, g, price) = limits, proof
    moved, linear = float(plan.mass.sum()), plan.value()
    moved = mass if mass - moved <= 2 * SAME_MASS * mass else moved
    value = linear + (max_cost or 0.0) * (mass - moved)
    # The price is the potential of one more point, whose weight is the mass.
    value, lower, gap = certificate.bounds(value, np.append(a, mass), b, np.append(f, price), g)
    return Result(
        value,
        lower,
        gap,
        certificate.status(gap, vertex, run.options["rtol"]),
        plan.as_matrix((len(a), len(b))),
        (f, g),
        mass="max" if run.options["mass"] in (None, "max") else mass,
        max_cost=max_cost,
        value_linear=linear,
        moved=moved,
        price=price,
        limits=(a.copy(), b.copy()),
    )
