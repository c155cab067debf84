"""Damped sparse Newton on one subproblem's dual, with preconditioned CG and an Armijo search.

The unknown is `z = t * (change in g)`. With `f` eliminated, the dual gains
`b . z - a . log(row growth)`, its gradient is `b - sums`, and its negated Hessian is
`diag(sums) - X^T diag(1 / a) X`, applied from the support and never formed.
"""

from __future__ import annotations

import os
import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.solver import cholesky, sinkhorn
from pins_stream.solver.cholesky import Factor, apply
from pins_stream.solver.iterate import Iterate
from pins_stream.solver.run import Run

E = lambda k, d: float(os.environ.get(k, d))
PATIENCE = int(E("PAT", 4))
ARMIJO_SLOPE = 1e-4
# Gains smaller than this are rounding error in a sum of logarithms.
GAIN_NOISE = 1e-15
LONGEST_STEP = E("LONG", 100.0)  # exp(z) stays far inside the range of a float
CG_REDUCTION = E("CGR", 0.2)
CG_STEPS = int(E("CGS", 30))
REFACTOR = E("REFAC", 5)
KR, KRMIN, LM, SW = E("KR", 0.1), E("KRMIN", 0.1), E("LM", 1e-4), int(E("SW", 1))
V = E("V", 0)


def residual(iterate: Iterate, b: np.ndarray) -> float:
    return float(np.abs(b - iterate.sums).sum())


STEPS, STALE = int(E("NS", 30)), E("STALE", 1e-3)


def converge(iterate: Iterate, b: np.ndarray, tolerance: float, run: Run) -> bool:
    """Step until the columns' sums are within `tolerance` of `b` in L1, or stop getting nearer.

    Returns False if the iterate outran its support first. On a support that admits no feasible plan
    the dual is unbounded, so going on would only ruin the potential.
    """
    factor, caution, errors = None, KR, []
    for _ in range(STEPS):
        errors.append(error := residual(iterate, b))
        stuck = len(errors) > PATIENCE and error > 0.7 * min(errors[:-PATIENCE])
        if error <= tolerance or stuck or run.out_of_time():
            break
        with run.timed("sinkhorn"):
            sinkhorn.sweep(iterate, b, SW)
        gradient = b - iterate.sums
        damping = caution * np.abs(gradient) + max(LM * error, 1e-13) * b
        if factor is None:
            with run.timed("factor"):
                factor = cholesky.factorize(iterate, damping, run.plan.factor_entries)
        with run.timed("cg"):
            z, used = direction(iterate, damping, factor, gradient)
        run.stats["cg_its"] += used
        with run.timed("search"):
            length = armijo(iterate, b, z, gradient)
            iterate.shift(length * z)
        if V > 1:
            print(
                f"      err {error:.1e} cg {used} len {length:.2g} z {np.abs(z).max():.1f} terms {factor.starts[-1] / len(b):.1f}"
            )
        caution = max(caution / 3, KRMIN) if length == 1 else min(caution * 3, KR)
        if used > REFACTOR:
            factor = None
        if iterate.stale_mass() > STALE:
            return False
    return True


def direction(
    iterate: Iterate, damping: np.ndarray, factor: Factor, gradient: np.ndarray
) -> tuple[np.ndarray, int]:
    """The Newton direction, and the number of CG steps that it took."""
    work = np.zeros((4, len(gradient)))
    work[1] = gradient
    lists = iterate.support.starts, iterate.support.cols, iterate.mass
    used = _conjugate_gradients(lists, iterate.a, iterate.sums + damping, factor, work)
    return work[0].copy(), used


def armijo(iterate: Iterate, b: np.ndarray, z: np.ndarray, gradient: np.ndarray) -> float:
    """The first of 1, 1/2, 1/4, ... that gains enough. Centres `z` in place."""
    z -= b @ z
    reach = np.abs(z).max()
    if reach < 0.25:  # the Hessian changes by less than a factor of two, so the full step gains
        return 1.0
    length, slope = min(1.0, LONGEST_STEP / reach), gradient @ z
    while length * reach >= 0.25:
        if -iterate.a @ np.log(iterate.row_growth(length * z)) >= ARMIJO_SLOPE * length * slope - GAIN_NOISE:
            break
        length /= 2
    return float(length)


Lists = tuple[np.ndarray, np.ndarray, np.ndarray]


@subroutine
def _hessian_product(
    lists: Lists, a: np.ndarray, diagonal: np.ndarray, z: np.ndarray, out: np.ndarray
) -> None:
    starts, cols, mass = lists
    for j in range(len(z)):
        out[j] = diagonal[j] * z[j]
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
    lists: Lists, a: np.ndarray, diagonal: np.ndarray, factor: Factor, work: np.ndarray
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
        _hessian_product(lists, a, diagonal, p, q)
        curvature, last = _dot(p, q), size
        if not curvature > 0:
            return step
        for j in range(len(p)):
            z[j] += size / curvature * p[j]
            r[j] -= size / curvature * q[j]
    return CG_STEPS
