"""Lower bounds on `C_ij - g_j` over each child of a wide node, from a fit of `g` to its points.

A node is rows of lanes, a lane for each child: two rows for the whole, then three for each side of
its box. Over a child's points, at the offsets `z` along those sides,

    h(y) >= OFFSET + sum(SLOPE * z + CURVE * z^2)   and   -g(y) >= LOWEST,

where `h = |z|^2 - g` for the squared cost, and `h = -g` with no curve for any other. The fit only makes
a bound tight. It holds because `OFFSET` is the least remainder.
"""

from typing import Any

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.base.lanes import LANES, filled, load, where_less
from pins_stream.base.metrics import L2, LINF, SQUARED, Form
from pins_stream.geometry.distances import accumulate, complete, length, steepness
from pins_stream.geometry.trees.boxes import ABSENT, along, ends, localise
from pins_stream.geometry.trees.kdtree import Tree

OFFSET, LOWEST, HEAD = 0, 1, 2
SLOPE, CURVE, REACH, AXIS = range(4)  # REACH is 1 / (2 * CURVE)
_FLATTEST = 1e-100


def fit(form: Form, tree: Tree, g: np.ndarray) -> np.ndarray:
    """(nodes, HEAD + AXIS * d, LANES)."""
    fits = np.zeros((len(tree.children), HEAD + AXIS * len(tree.across), LANES))
    _fit_children(form == SQUARED, tree, g, fits, np.empty((len(tree.across) + 1, len(g))))
    return fits


@subroutine
def _fit_axis(values: np.ndarray, h: np.ndarray, curved: bool, axis: np.ndarray) -> None:
    """Regress `h` on one coordinate and its square, and leave the remainder in `h`."""
    s1 = s2 = s3 = s4 = h0 = h1 = h2 = 0.0
    first = h[0]
    for q in range(len(h)):
        z, rest = values[q], h[q] - first
        s1, s2, s3, s4 = s1 + z, s2 + z * z, s3 + z * z * z, s4 + z * z * z * z
        h0, h1, h2 = h0 + rest, h1 + rest * z, h2 + rest * z * z
    share = 1.0 / len(h)
    s11, s12, s22 = s2 - s1 * s1 * share, s3 - s1 * s2 * share, s4 - s2 * s2 * share
    h1, h2 = h1 - h0 * s1 * share, h2 - h0 * s2 * share
    determinant = s11 * s22 - s12 * s12
    curve = (s11 * h2 - s12 * h1) / determinant if curved and determinant > 1e-6 * s11 * s4 else 0.0
    curve = curve if _FLATTEST < curve < np.inf else 0.0
    gradient = (h1 - curve * s12) / s11
    gradient = gradient if abs(gradient) < np.inf else 0.0
    axis[SLOPE], axis[CURVE], axis[REACH] = gradient, curve, 0.5 / max(curve, _FLATTEST)
    for q in range(len(h)):
        h[q] -= values[q] * (gradient + curve * values[q])


@kernel
def _fit_children(curved: bool, tree: Tree, g: np.ndarray, fits: np.ndarray, work: np.ndarray) -> None:
    for node in range(len(fits)):
        for lane, child in enumerate(tree.children[node]):
            if child.split == ABSENT:
                continue
            own, count, dim = fits[node, :, lane], child.stop - child.start, len(tree.across)
            h, potentials = work[dim, :count], g[child.start : child.stop]
            localise(tree.across, child, tree.boxes[node, :, :, lane], work)
            for q in range(count):
                h[q] = -potentials[q]
            own[LOWEST] = 0.0 if curved else ends(h)[0]
            for c in range(dim if curved else 0):
                values = work[c, :count]
                for q in range(len(h)):
                    h[q] += values[q] ** 2
            for c in range(dim):
                _fit_axis(work[c, :count], h, curved, own[HEAD + AXIS * c :])
            own[OFFSET] = ends(h)[0]


@subroutine
def bounds(form: Form, dim: int, x: np.ndarray, i: int, tree: Tree, fits: np.ndarray, node: int) -> Any:
    """For each child of the node, a lower bound on `C_ij - g_j` over its points."""
    first = node * (HEAD + AXIS * dim) * LANES
    bound = load(fits, first + OFFSET * LANES)
    if form == SQUARED:
        for c in range(dim):
            at = first + (HEAD + AXIS * c) * LANES
            p, half = along(form, dim, x, i, tree.boxes, node, c)
            pull = 2 * p - load(fits, at + SLOPE * LANES)
            z = min(max(pull * load(fits, at + REACH * LANES), 0 - half), half)
            bound = bound + p * p + z * (load(fits, at + CURVE * LANES) * z - pull)
        return bound
    to_centre = to_box = filled(0.0)
    for c in range(dim):
        p, half = along(form, dim, x, i, tree.boxes, node, c)
        to_centre = accumulate(form.norm, to_centre, p)
        to_box = accumulate(form.norm, to_box, max(abs(p) - half, 0.0))
    distance, rate = length(form, to_centre), steepness(form, to_centre)
    rate = rate / max(distance, _FLATTEST) if form.norm == L2 else rate
    bound = bound + complete(form, to_centre)
    for c in range(dim):  # a convex cost lies above its tangent at the centre
        p, half = along(form, dim, x, i, tree.boxes, node, c)
        tangent = p if form.norm == L2 else where_less(p, 0.0, -1.0, where_less(0.0, p, 1.0, 0.0))
        if form.norm == LINF:  # only the first of the longest coordinates counts
            tangent = where_less(abs(p), distance, 0.0, tangent)
            distance = where_less(abs(p), distance, distance, np.inf)
        bound = bound - abs(load(fits, first + (HEAD + AXIS * c + SLOPE) * LANES) - rate * tangent) * half
    return max(bound, complete(form, to_box) + load(fits, first + LOWEST * LANES))
