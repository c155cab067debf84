"""Costs from a metric's `Form`, in compiled code: of a pair, of a tile, and the pieces of a bound.

What takes a `total` takes a float or lanes of them.
"""

import math

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.base.metrics import L1, L2, LINF, SQUARED, Form

# Beyond this, a chord of the unit sphere says too little of its arc.
_LONGEST_CHORD = 1.9999


@subroutine
def accumulate(norm: int, total: float, difference: float) -> float:
    """Take one more coordinate into a cost."""
    if norm == L1:
        return total + abs(difference)
    if norm == LINF:
        return max(total, abs(difference))
    return total + difference * difference


@subroutine
def length(form: Form, total: float) -> float:
    """The norm whose coordinates `total` has taken in."""
    return math.sqrt(total) if form.norm == L2 else total


@subroutine
def complete(form: Form, total: float) -> float:
    """The cost whose coordinates `total` has taken in. An arc near the antipode comes out a little short."""
    if form == SQUARED:
        return total
    distance = length(form, total)
    if form.radius:
        distance = 2 * form.radius * math.asin(min(distance, _LONGEST_CHORD) / 2)
    return distance if form.power == 1 else distance**form.power


@subroutine
def steepness(form: Form, total: float) -> float:
    """At most the derivative of the cost in the norm, in which it is convex; exact off the antipode."""
    distance = length(form, total)
    rate = 0 * distance + 1
    if form.radius:
        half = min(distance, _LONGEST_CHORD) / 2
        distance, rate = 2 * form.radius * math.asin(half), form.radius / math.sqrt(1 - half * half)
    return rate if form.power == 1 else rate * form.power * distance ** (form.power - 1)


@subroutine
def cost(form: Form, x: np.ndarray, i: int, y: np.ndarray, j: int, dim: int) -> float:
    """From differences, so that it is exact to rounding wherever the points lie."""
    total = 0.0
    for k in range(dim):
        total = accumulate(form.norm, total, x[i, k] - y[j, k])
    if form.radius and total > _LONGEST_CHORD**2:  # the chord to the antipode has the digits
        total = 0.0
        for k in range(dim):
            total += (x[i, k] + y[j, k]) ** 2
        return (form.radius * (np.pi - 2 * np.arcsin(np.sqrt(total) / 2))) ** form.power
    return complete(form, total)


def pair_costs(form: Form, x: np.ndarray, rows: np.ndarray, y: np.ndarray, cols: np.ndarray) -> np.ndarray:
    out = np.empty(len(rows))
    _pair_costs(form, x, rows.astype(np.int64), y, cols.astype(np.int64), out)
    return out


@kernel
def _pair_costs(
    form: Form, x: np.ndarray, rows: np.ndarray, y: np.ndarray, cols: np.ndarray, out: np.ndarray
) -> None:
    for k in range(len(rows)):
        out[k] = cost(form, x, rows[k], y, cols[k], x.shape[1])


def tile(form: Form, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(len(x), len(y)) exact costs."""
    out = np.empty((len(x), len(y)))
    fill_tile(form, np.ascontiguousarray(x), np.array(y.T, order="C"), out)
    return out


@subroutine
def _sweep(norm: int, point: np.ndarray, across: np.ndarray, totals: np.ndarray) -> None:
    """One point against the (d, k) coordinates of many, four coordinates to each pass over `totals`."""
    dim = len(point)
    for k in range(0, dim - 3, 4):
        p0, p1, p2, p3 = point[k], point[k + 1], point[k + 2], point[k + 3]
        y0, y1, y2, y3 = across[k], across[k + 1], across[k + 2], across[k + 3]
        for j in range(len(totals)):
            total = accumulate(norm, accumulate(norm, totals[j], p0 - y0[j]), p1 - y1[j])
            totals[j] = accumulate(norm, accumulate(norm, total, p2 - y2[j]), p3 - y3[j])
    for k in range(dim - dim % 4, dim):
        p0, y0 = point[k], across[k]
        for j in range(len(totals)):
            totals[j] = accumulate(norm, totals[j], p0 - y0[j])


@kernel
def fill_tile(form: Form, x: np.ndarray, across: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(x)):
        totals = out[i]
        totals[:] = 0.0
        # Constant norms give each metric its own vector loop.
        if form.norm == L1:
            _sweep(L1, x[i], across, totals)
        elif form.norm == LINF:
            _sweep(LINF, x[i], across, totals)
        else:
            _sweep(L2, x[i], across, totals)
        if form.radius:
            for j in range(len(totals)):
                totals[j] = cost(form, x, i, across.T, j, x.shape[1])
        elif form.norm == L2 and form.power == 1:
            for j in range(len(totals)):
                totals[j] = np.sqrt(totals[j])
        elif form != SQUARED and form.power != 1:
            for j in range(len(totals)):
                totals[j] = complete(form, totals[j])
