"""What an iterate between cells says of them: which must divide, and what potentials their parts get.

Rows and columns past the cells' own lie nowhere: they cost the same from every point of a cell.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.base.metrics import L1, L2, SQUARED, Form
from pins_stream.geometry.distances import accumulate, cost, length, steepness
from pins_stream.geometry.trees.cells import Cells

# In a mean, a partner that a part has passed counts for this much: enough only if there is no other.
_PASSED = 1e-6
# Under a norm, a cell may reach this share of the way to where its entries' costs have their corners.
_CORNER_SHARE = 0.3


class Side(NamedTuple):
    """A plan's entries as one side sees them. All but the last two are (entries,)."""

    own: np.ndarray  # the cell on this side
    other: np.ndarray  # and its partner
    mass: np.ndarray
    costs: np.ndarray
    slack: np.ndarray
    cells: Cells
    partners: np.ndarray  # the other side's centres


def strains(form: Form, side: Side, regret: float, share: float) -> np.ndarray:
    """(k, d, d) the mean of `v v^T` over a cell's entries.

    `v @ z` is what a member at the offset z gains by taking that partner in place of them all, in units
    of `regret + share * slack`. A norm's corners add to the diagonal.
    """
    k, dim = side.cells.centres.shape
    out = np.zeros((k, dim, dim))
    _strains(form, side, (regret, share), np.empty(dim), np.zeros((k, dim + 2)), out)
    return out


@subroutine
def _slope(form: Form, dim: int, side: Side, k: int, out: np.ndarray) -> None:
    """The derivative of entry k's cost in its own centre."""
    i, j, total = side.own[k], side.other[k], 0.0
    for c in range(dim):
        out[c] = side.cells.centres[i, c] - side.partners[j, c] if j < len(side.partners) else 0.0
        total = accumulate(form.norm, total, out[c])
    distance, rate = (1.0, 2.0) if form == SQUARED else (length(form, total), steepness(form, total))
    for c in range(dim):
        if form.norm == L2:
            out[c] *= rate / max(distance, 1e-100)
        else:
            out[c] = rate * np.sign(out[c]) if form.norm == L1 or abs(out[c]) == distance else 0.0


@subroutine
def _to_corner(form: Form, dim: int, side: Side, k: int, axis: int) -> float:
    """How far entry k's own centre can move along an axis before a norm's slope turns."""
    x, y = side.cells.centres[side.own[k]], side.partners[side.other[k]]
    rest = 0.0
    for c in range(dim):
        rest = accumulate(form.norm, rest, x[c] - y[c] if c != axis else 0.0)
    own = abs(x[axis] - y[axis])
    return own if form.norm == L1 else np.sqrt(own * own + rest) if form.norm == L2 else abs(own - rest)


@subroutine
def _is_merged(cells: Cells, i: int) -> bool:
    return i < len(cells.spans) and cells.spans[i, 1] - cells.spans[i, 0] > 1


@subroutine
def _sum_strains(
    form: Form,
    dim: int,
    side: Side,
    unit: tuple[float, float],
    slope: np.ndarray,
    means: np.ndarray,
    out: np.ndarray,
) -> None:
    """A row of `means` ends as the mean slope, the mass, and 1 / sqrt(entries)."""
    for k, i in enumerate(side.own):
        if _is_merged(side.cells, i):
            _slope(form, dim, side, k, slope)
            means[i, dim] += side.mass[k]
            means[i, dim + 1] += 1
            for c in range(dim):
                means[i, c] += side.mass[k] * slope[c]
    for i in range(len(means)):
        means[i, dim + 1] = 1 / np.sqrt(means[i, dim + 1])
        for c in range(dim):
            means[i, c] /= means[i, dim]
    for k, i in enumerate(side.own):
        if _is_merged(side.cells, i):
            _slope(form, dim, side, k, slope)
            scale = means[i, dim + 1] / (unit[0] + unit[1] * side.slack[k])
            for c in range(dim):
                slope[c] = (slope[c] - means[i, c]) * scale
            for c in range(dim):
                for e in range(dim):
                    out[i, c, e] += slope[c] * slope[e]
            if form.power == 1 and side.other[k] < len(side.partners):
                for c in range(dim):
                    room = (_to_corner(form, dim, side, k, c) + unit[0]) * _CORNER_SHARE
                    out[i, c, c] += side.mass[k] / (means[i, dim] * room * room)


@kernel
def _strains(
    form: Form, side: Side, unit: tuple[float, float], slope: np.ndarray, means: np.ndarray, out: np.ndarray
) -> None:
    if form == SQUARED and len(slope) == 2:
        _sum_strains(SQUARED, np.int64(2), side, unit, slope, means, out)
    else:
        _sum_strains(form, len(slope), side, unit, slope, means, out)


def lifts(form: Form, side: Side, blur: float, centres: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """How much higher each part's potential is than its cell's. Cell i's parts begin at `starts[i]`.

    That is the mean rise in the cost of the cell's entries, unless some one entry would then be a bargain.
    """
    sums = np.zeros((len(centres), 3))
    sums[:, 2] = np.inf
    _lifts(form, side, centres, starts, np.empty(centres.shape[1]), sums)
    return np.minimum(sums[:, 1] / (sums[:, 0] + 1e-300), sums[:, 2] + blur)


@subroutine
def _sum_lifts(
    form: Form,
    dim: int,
    side: Side,
    centres: np.ndarray,
    starts: np.ndarray,
    slope: np.ndarray,
    sums: np.ndarray,
) -> None:
    for k, i in enumerate(side.own):
        if not _is_merged(side.cells, i) or starts[i + 1] - starts[i] == 1:
            continue
        j, is_norm = side.other[k], form.power == 1
        if is_norm:
            _slope(form, dim, side, k, slope)
        for part in range(starts[i], starts[i + 1]):
            rise = (
                cost(form, centres, part, side.partners, j, dim) - side.costs[k]
                if j < len(side.partners)
                else 0.0
            )
            sums[part, 2], weight = min(sums[part, 2], rise + side.slack[k]), side.mass[k]
            if is_norm:  # its potential runs straight on along a ray, even past a partner
                tangent = 0.0
                for c in range(dim):
                    tangent += slope[c] * (centres[part, c] - side.cells.centres[i, c])
                rise, weight = (
                    (tangent, _PASSED * weight) if abs(tangent) > side.costs[k] / 2 else (rise, weight)
                )
            sums[part, 0] += weight
            sums[part, 1] += weight * rise


@kernel
def _lifts(
    form: Form, side: Side, centres: np.ndarray, starts: np.ndarray, slope: np.ndarray, sums: np.ndarray
) -> None:
    if form == SQUARED and len(slope) == 2:
        _sum_lifts(SQUARED, np.int64(2), side, centres, starts, slope, sums)
    else:
        _sum_lifts(form, len(slope), side, centres, starts, slope, sums)
