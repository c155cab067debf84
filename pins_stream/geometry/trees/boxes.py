"""A box around each child of a wide node, a lane for each child.

From three dimensions on, and under a norm that turning preserves, a box is turned to fit its points.
An upright box around a slanting surface is as thick as it is wide, and bounds nothing.
"""

from typing import Any

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.base.lanes import LANES, filled, load
from pins_stream.base.metrics import L2, Form

ABSENT = -2  # the `split` of a lane with no child
# The rows of each axis: the centre's upright coordinate, half the box's side, and then the side's direction.
CENTRE, HALF, DIRECTION = range(3)


def around(form: Form, across: np.ndarray, children: np.ndarray) -> np.ndarray:
    """(nodes, d, rows, LANES) for the points `across` (d, n or more)."""
    dim = len(across)
    boxes = np.zeros((len(children), dim, DIRECTION + dim * (form.norm == L2 and dim > 2), LANES))
    _enclose(across, children, np.empty((dim + 1, across.shape[1])), np.empty(dim), boxes)
    return boxes


@subroutine
def ends(values: np.ndarray) -> tuple[float, float]:
    low = high = values[0]
    for q in range(len(values)):
        low, high = min(low, values[q]), max(high, values[q])
    return low, high


@subroutine
def localise(across: np.ndarray, child: Any, box: np.ndarray, out: np.ndarray) -> None:
    """Write the child's points, as offsets along its (d, rows) box's sides, at the start of `out`'s rows."""
    for c in range(len(box)):
        own = out[c, : child.stop - child.start]
        own[:] = 0.0
        for e in range(len(box)):
            share = box[c, DIRECTION + e] if box.shape[1] > DIRECTION else 1.0 * (c == e)
            centre, values = box[e, CENTRE], across[e, child.start : child.stop]
            for q in range(len(own) if share else 0):
                own[q] += share * (values[q] - centre)


@subroutine
def _turn(local: np.ndarray, count: int, box: np.ndarray, axis: int, mirror: np.ndarray) -> None:
    """Reflect the sides from `axis` on, so that the point furthest out along them lies on that axis."""
    dim, sizes = len(box), local[len(box), :count]
    sizes[:] = 0.0
    for c in range(axis, dim):
        for q in range(count):
            sizes[q] += local[c, q] ** 2
    furthest = 0
    for q in range(count):
        furthest = q if sizes[q] > sizes[furthest] else furthest
    length = np.sqrt(sizes[furthest])
    if not length > 1e-100:
        return
    for c in range(axis, dim):
        mirror[c] = local[c, furthest] / length
    mirror[axis] += 1.0 if mirror[axis] > 0 else -1.0
    _reflect(local[axis:dim, :count], mirror[axis:])
    _reflect(box[axis:, DIRECTION:], mirror[axis:])


@subroutine
def _reflect(columns: np.ndarray, mirror: np.ndarray) -> None:
    """Householder's reflection, for a mirror that is a unit vector plus or minus the first axis."""
    for q in range(columns.shape[1]):
        along = 0.0
        for c in range(len(mirror)):
            along += mirror[c] * columns[c, q]
        for c in range(len(mirror)):
            columns[c, q] -= mirror[c] * along / abs(mirror[0])


@kernel
def _enclose(
    across: np.ndarray, children: np.ndarray, local: np.ndarray, mirror: np.ndarray, boxes: np.ndarray
) -> None:
    """Sides are measured from the centre as it was rounded, so a box holds its points wherever they lie."""
    dim = len(across)
    for node in range(len(children)):
        for lane, child in enumerate(children[node]):
            if child.split == ABSENT:
                continue
            box, count = boxes[node, :, :, lane], child.stop - child.start
            for c in range(dim):
                low, high = ends(across[c, child.start : child.stop])
                box[c, CENTRE] = 0.5 * (low + high)
                box[c, HALF] = max(high - box[c, CENTRE], box[c, CENTRE] - low)
            if box.shape[1] == DIRECTION:
                continue
            for c in range(dim):
                box[c, DIRECTION + c] = 1.0
            localise(across, child, box, local)
            for c in range(dim - 1):
                _turn(local, count, box, c, mirror)
            for c in range(dim):
                low, high = ends(local[c, :count])
                for e in range(dim):
                    box[e, CENTRE] += 0.5 * (low + high) * box[c, DIRECTION + e]
            localise(across, child, box, local)
            for c in range(dim):
                low, high = ends(local[c, :count])
                box[c, HALF] = max(high, -low)


@subroutine
def along(
    form: Form, dim: int, x: np.ndarray, i: int, boxes: np.ndarray, node: int, side: int
) -> tuple[Any, Any]:
    """For each of the node's boxes: point i's offset from its centre along a side, and half of that side."""
    turned = form.norm == L2 and dim > 2
    step = (DIRECTION + dim * turned) * LANES
    at = (node * dim + side) * step
    if not turned:
        return x[i, side] - load(boxes, at + CENTRE * LANES), load(boxes, at + HALF * LANES)
    offset = filled(0.0)
    for e in range(dim):
        upright = x[i, e] - load(boxes, (node * dim + e) * step + CENTRE * LANES)
        offset = offset + upright * load(boxes, at + (DIRECTION + e) * LANES)
    return offset, load(boxes, at + HALF * LANES)
