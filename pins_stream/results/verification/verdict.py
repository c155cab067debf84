"""Compare each of a result's claims with what its plan and potentials really give."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pins_stream.base.errors import InputError
from pins_stream.base.result import Result
from pins_stream.results.verification.pairs import Pairs

# The gap that `optimal` promises. Claims must hold to this share of the value, and marginals of the mass.
TOLERANCE = 1e-9
# Potentials are sums along the paths of a tree, so each may be off by this share of its own size.
ROUNDING = 1e-12
# A gap's denominator is at least this share of the potentials' size, for a value at or near zero.
NEAR_ZERO = 1e-6


@dataclass(frozen=True)
class Verdict:
    """What was found. The result holds if there are no `failures`. `None` is a number that is not finite."""

    failures: list[str]
    status: str  # as claimed
    pairs: int
    value: float | None
    lower_bound: float | None
    gap: float | None
    marginal_error: float | None  # the larger of the two sides' L1 errors
    max_violation: float | None  # the most by which f[i] + g[j] exceeds C[i, j], past rounding


def judge(result: Result, pairs: Pairs, a: np.ndarray | None, b: np.ndarray | None) -> Verdict:
    """Check the result for weights `a` (m,) and `b` (n,) as given, uniform if `None`.

    Each test asks whether the claim holds, so that a NaN fails it.
    """
    plan = _stored_plan(result, pairs.shape)
    a, b = _shares(a, pairs.shape[0], "source"), _shares(b, pairs.shape[1], "target")
    f, g = (np.asarray(side, dtype=np.float64) for side in result.potentials)
    with np.errstate(invalid="ignore"):
        value, excess, pair = pairs.visit(plan, f - ROUNDING * abs(f), g - ROUNDING * abs(g))
        bound, size = float(a @ f + b @ g), float(a @ abs(f) + b @ abs(g))
    marginal_error = float(np.max([abs(plan.sum(axis=1) - a).sum(), abs(plan.sum(axis=0) - b).sum()]))
    scale = max(abs(value), NEAR_ZERO * size)
    gap = (value - bound) / scale if scale else 0.0
    slack = TOLERANCE * abs(result.value) + ROUNDING * size + pairs.noise

    claims = [
        (np.all(plan.data >= 0), "the plan has a negative or NaN mass"),
        (marginal_error <= TOLERANCE, f"the plan's marginals miss the weights by {marginal_error:.3g}"),
        (value != math.inf, "the plan uses a forbidden pair"),
        (_near(value, result.value, slack), f"the plan costs {value!r}, not {result.value!r}"),
        (np.isfinite(f).all() and np.isfinite(g).all(), "a potential is not finite"),
        (excess <= slack, f"the potentials exceed the cost of pair {pair} by {excess:.3g}"),
        (
            result.lower_bound <= bound + slack,
            f"the potentials prove a lower bound of {bound!r}, not {result.lower_bound!r}",
        ),
        (value - bound <= result.gap * scale + slack, f"the gap is {gap:.3g}, not {result.gap:.3g}"),
    ]
    if result.status == "optimal":
        claims += [
            (value - bound <= slack, f"the status is optimal, but the gap is {gap:.3g}"),
            (plan.nnz < sum(pairs.shape), f"the status is optimal, but {plan.nnz} entries are no vertex"),
        ]
    failures = [failure for holds, failure in claims if not holds]
    numbers = (value, bound, gap, marginal_error, max(excess, 0.0))
    return Verdict(failures, result.status, pairs.count, *(x if math.isfinite(x) else None for x in numbers))


def _near(found: float, claimed: float, slack: float) -> bool:
    return math.isfinite(claimed) and abs(found - claimed) <= slack


def _stored_plan(result: Result, shape: tuple[int, int]) -> sparse.csr_array:
    if not sparse.issparse(result.plan):
        raise InputError(f"the method {result.method!r} stored no plan, so its result cannot be verified")
    if result.plan.shape != shape:
        found, given = (" x ".join(map(str, each)) for each in (result.plan.shape, shape))
        raise InputError(f"the result is for a {found} problem, but these inputs make a {given} one")
    plan = sparse.csr_array(result.plan, dtype=np.float64, copy=True)
    plan.eliminate_zeros()  # no mass on a forbidden pair is no use of it
    return plan


def _shares(weights: np.ndarray | None, count: int, side: str) -> np.ndarray:
    given = np.ones(count) if weights is None else np.asarray(weights, dtype=np.float64)
    if given.shape != (count,):
        raise InputError(f"the {side} has {count} points but {given.size} weights")
    usable = np.isfinite(given) & (given >= 0)
    if not usable.all():
        raise InputError(f"the {side}'s weight at index {usable.argmin()} is {given[usable.argmin()]}")
    if not given.any():
        raise InputError(f"the {side}'s weights are all zero")
    given = given / given.max()  # so that the sum cannot overflow
    return given / given.sum()
