"""Damped sparse Newton on one subproblem's dual, with preconditioned CG and an Armijo search.

The unknown is `z = t * (change in g)`. With `f` eliminated, the dual gains
`b . z - a . log(row growth)`, its gradient is `b - sums`, and its negated Hessian is
`diag(sums) - X^T diag(1 / a) X`, applied from the support and never formed.
"""

from __future__ import annotations

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.solver.pins import cholesky, sinkhorn
from pins_stream.solver.pins.cholesky import Damping, Factor, apply
from pins_stream.solver.pins.iterate import Iterate
from pins_stream.solver.run import Run

# Each column is tied to its neighbours by a spring of its own error times a caution, which bounds how
# far it moves against them and leaves smooth drift free. While its error keeps most of its size, its
# caution falls if the sign holds and rises if it flips.
CAUTION, LEAST_CAUTION, MOST_CAUTION = 0.1, 0.01, 1.0
LINGERING, BOLDER, WARIER = 0.4, 0.5, 4.0
# A share of that spring goes to a fixed node instead. The share falls by a factor each step.
GROUNDED, LEAST_GROUNDED, FREEING = 0.3, 0.03, 3.0
# A share of each mass, which falls with the whole error, keeps the system definite.
MASS_DAMPING, LEAST_DAMPING = 1e-4, 1e-13
# CG is truncated: it only has to shrink the residual by this factor.
CG_REDUCTION, CG_STEPS = 0.2, 30
# A preconditioner is reused until a solve needs more steps than this, or a step leaves this much error.
REUSE_STEPS, REUSE_PROGRESS = 6, 0.5
# Newton gives up after so many steps, or if the last few did not shrink the error by this factor.
STEPS, PATIENCE, PROGRESS = 60, 5, 0.7
# It asks for a new support once this share of the mass has outrun the old one, or its tolerance if
# that is more, and shortens a step that would go so many times further.
STALE_MASS, HARMED = 1e-3, 3.0

ARMIJO_SLOPE = 1e-4
GAIN_NOISE = 1e-15  # the rounding error in a sum of logarithms
# Over a step this short the Hessian changes by less than a factor of two, so it is sure to gain.
SAFE_STEP = 0.25
LONGEST_STEP = 100.0  # exp(z) stays far inside the range of a float


class Newton:
    """The steps on one subproblem, whose support may be replaced along the way."""

    def __init__(self, b: np.ndarray, tolerance: float, run: Run) -> None:
        self.b, self.tolerance, self.run = b, tolerance, run
        self.caution, self.gradient = np.full(len(b), CAUTION), np.zeros(len(b))
        self.errors: list[float] = []

    def converge(self, iterate: Iterate) -> bool:
        """Step until the columns' sums are within the tolerance of `b` in L1, or stop getting nearer.

        Returns False if the iterate outran its support first. On a support that admits no feasible plan
        the dual is unbounded, so going on would only ruin the potential.
        """
        b, errors, run, factor = self.b, self.errors, self.run, None
        while True:
            errors.append(iterate.error(b))
            stuck = len(errors) > PATIENCE and min(errors[-2:]) > PROGRESS * min(errors[:-PATIENCE])
            if errors[-1] <= self.tolerance or stuck or len(errors) > STEPS or run.out_of_time():
                return True
            with run.timed("sinkhorn"):
                sinkhorn.sweep(iterate, b)
            damping = self._damping(b - iterate.sums)
            if factor is None or errors[-1] > REUSE_PROGRESS * errors[-2]:
                factor = None  # free the old one first
                with run.timed("factor"):
                    factor = cholesky.factorize(iterate, damping, run.plan.factor_entries)
            with run.timed("cg"):
                z, used = direction(iterate, damping, factor, self.gradient)
            run.stats["cg_steps"] += used
            factor = factor if used <= REUSE_STEPS else None
            with run.timed("search"):
                if not self._move(iterate, z):
                    return False

    def _damping(self, gradient: np.ndarray) -> Damping:
        size, turn = np.abs(gradient), gradient * self.gradient
        lingers = size > LINGERING * np.abs(self.gradient)
        self.caution[lingers & (turn > 0)] *= BOLDER
        self.caution[lingers & (turn < 0)] *= WARIER
        self.gradient = gradient
        own = np.clip(self.caution, LEAST_CAUTION, MOST_CAUTION, out=self.caution) * size
        grounded = max(GROUNDED / FREEING ** (len(self.errors) - 1), LEAST_GROUNDED)
        ground = grounded * own + max(MASS_DAMPING * self.errors[-1], LEAST_DAMPING) * self.b
        return Damping(ground, np.append(own[:-1] + own[1:], 0.0))

    def _move(self, iterate: Iterate, z: np.ndarray) -> bool:
        """Step along `z`, and say whether the support still holds."""
        z -= self.b @ z
        z *= armijo(iterate, z, self.gradient)
        allowed = max(STALE_MASS, self.tolerance)
        stale = harmed = iterate.stale_mass(z)
        while harmed > HARMED * allowed and np.abs(z).max() > 1:
            z /= 2
            harmed = iterate.stale_mass(z)
        iterate.shift(z)
        return stale <= allowed


def direction(
    iterate: Iterate, damping: Damping, factor: Factor, gradient: np.ndarray
) -> tuple[np.ndarray, int]:
    """The Newton direction, and the number of CG steps that it took."""
    work = np.zeros((4, len(gradient)))
    work[1] = gradient
    lists = iterate.support.starts, iterate.support.cols, iterate.mass
    used = _conjugate_gradients(
        lists, iterate.a, damping._replace(ground=iterate.sums + damping.ground), factor, work
    )
    return work[0].copy(), used


def armijo(iterate: Iterate, z: np.ndarray, gradient: np.ndarray) -> float:
    """The first of 1, 1/2, 1/4, ... that gains enough along `z`, for which `b . z` is 0."""
    reach, slope = np.abs(z).max(), gradient @ z
    length = LONGEST_STEP / max(reach, LONGEST_STEP)
    while length * reach >= SAFE_STEP:
        if -iterate.a @ np.log(iterate.row_growth(length * z)) >= ARMIJO_SLOPE * length * slope - GAIN_NOISE:
            break
        length /= 2
    return float(length)


Lists = tuple[np.ndarray, np.ndarray, np.ndarray]


@subroutine
def _hessian_product(lists: Lists, a: np.ndarray, springs: Damping, z: np.ndarray, out: np.ndarray) -> None:
    starts, cols, mass = lists
    behind = 0.0
    for j in range(len(z)):
        pull = springs.chain[j] * (z[j] - z[min(j + 1, len(z) - 1)])
        out[j], behind = springs.ground[j] * z[j] + pull - behind, pull
    for i in range(len(a)):
        mean = 0.0
        for k in range(starts[i], starts[i + 1]):
            mean += mass[k] * z[cols[k]]
        mean /= a[i]
        for k in range(starts[i], starts[i + 1]):
            out[cols[k]] -= mass[k] * mean


@subroutine
def _dot(p: np.ndarray, q: np.ndarray) -> float:
    total = 0.0
    for j in range(len(p)):
        total += p[j] * q[j]
    return total


@kernel
def _conjugate_gradients(
    lists: Lists, a: np.ndarray, springs: Damping, factor: Factor, work: np.ndarray
) -> int:
    """`work` holds the solution, the residual (at first the right side), and two vectors of zeros."""
    z, r, p, q = work[0], work[1], work[2], work[3]
    first = last = 0.0
    for step in range(CG_STEPS):
        apply(factor, r, q)
        size = _dot(r, q)
        first = first if step else size
        if not size > CG_REDUCTION**2 * first:
            return step
        carry = size / last if step else 0.0
        for j in range(len(p)):
            p[j] = q[j] + carry * p[j]
        _hessian_product(lists, a, springs, p, q)
        curvature, last = _dot(p, q), size
        if not curvature > 0:
            return step
        for j in range(len(p)):
            z[j] += size / curvature * p[j]
            r[j] -= size / curvature * q[j]
    return CG_STEPS
