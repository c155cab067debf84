"""Each point's best pair across a tear: among partners far from those that it has, yet not much dearer.

Where a plan tears, such pairs leave a support long before they stop mattering. They say how far one
group's potential may move against another's, and which cells the tear runs through.
"""

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.base.lanes import LANES, filled, first_lane, load
from pins_stream.base.metrics import L2, SQUARED, Form
from pins_stream.geometry.distances import cost
from pins_stream.geometry.trees.bounds import bounds
from pins_stream.geometry.trees.boxes import along
from pins_stream.geometry.trees.kdtree import LEAF, Tree
from pins_stream.geometry.trees.search import Columns, lane_costs

# Pairs within so many blurs of a point's best are looked for.
REACH = 200.0
# Where a plan is smooth, slack grows as the square of the distance from the best partner. A partner is
# across a tear if it is this many times further, squared, than that allows.
BEYOND = 2.0
# Slack below so many blurs is mostly the weights' doing, and says nothing of that growth.
NOISE = 3.0

_HOME = np.dtype([("least", "f8"), ("radius", "f8"), ("partner", "i8")])


class Pairs(NamedTuple):
    """A support's entries as one side sees them. Points past a cloud's end lie nowhere."""

    own: np.ndarray
    other: np.ndarray
    costs: np.ndarray


def find(
    form: Form, blur: float, x: Tree, y: Tree, pairs: Pairs, g: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points of `x` that have such a pair, and their partners in `y`, whose potential is `g`."""
    homes, stack = np.zeros(len(x.points), _HOME), np.empty(LANES * (y.depth + 1), np.int64)
    homes["least"] = np.inf
    _measure(pairs, y.points, g, blur, homes)
    _find(form, x.points, Columns.fitted(form, y, g[: len(y.points)]), REACH * blur, stack, homes)
    found = np.flatnonzero(homes["partner"] >= 0)
    return found, homes["partner"][found]


@kernel
def _measure(pairs: Pairs, y: np.ndarray, g: np.ndarray, blur: float, homes: np.ndarray) -> None:
    """Find each point's best partner, and the squared radius that a smooth plan would reach around it."""
    for k, i in enumerate(pairs.own):
        reduced = pairs.costs[k] - g[pairs.other[k]]
        if i < len(homes) and reduced < homes[i].least:
            homes[i].least, homes[i].partner = reduced, pairs.other[k]
    for k, i in enumerate(pairs.own):
        if i < len(homes) and max(np.int64(pairs.other[k]), homes[i].partner) < len(y):
            slack = max(pairs.costs[k] - g[pairs.other[k]] - homes[i].least, NOISE * blur)
            radius = cost(SQUARED, y, pairs.other[k], y, homes[i].partner, y.shape[1]) * (
                BEYOND * REACH * blur / slack
            )
            homes[i].radius = max(homes[i].radius, radius)


@subroutine
def _best_beyond(
    form: Form,
    dim: int,
    x: np.ndarray,
    i: int,
    columns: Columns,
    home: int,
    radius: float,
    limit: float,
    stack: np.ndarray,
) -> int:
    best, stack[0], top, y = -1, 0, 1, columns.tree.points
    while top:
        top -= 1
        node, furthest = stack[top], filled(0.0)
        for c in range(dim):
            offset, half = along(form, dim, y, home, columns.tree.boxes, node, c)
            furthest = furthest + (abs(offset) + half) * (abs(offset) + half)
        bits = (bounds(form, dim, x, i, columns.tree, columns.fits, node) <= limit) & (radius <= furthest)
        while bits:
            child = columns.tree.children[node, first_lane(bits)]
            bits &= bits - 1
            if child.split >= 0:
                stack[top], top = child.split, top + 1
            elif child.split == LEAF:
                for start in range(child.start, child.stop, LANES):
                    reduced = lane_costs(form, dim, x, i, columns.tree, start) - load(columns.g, start)
                    far = (reduced <= limit) & (
                        radius <= lane_costs(SQUARED, dim, y, home, columns.tree, start)
                    )
                    far &= (1 << min(child.stop - start, LANES)) - 1
                    while far:
                        j = start + first_lane(far)
                        far &= far - 1
                        own = cost(form, x, i, y, j, dim) - columns.g[j]
                        best, limit = (j, own) if own < limit else (best, limit)
    return best


@kernel
def _find(
    form: Form, x: np.ndarray, columns: Columns, reach: float, stack: np.ndarray, homes: np.ndarray
) -> None:
    """Replace each partner by the one across a tear, or by -1."""
    for i, home in enumerate(homes):
        best, limit = min(home.partner, len(columns.tree.points) - 1), home.least + reach
        if form == SQUARED and x.shape[1] == 2:
            home.partner = _best_beyond(SQUARED, np.int64(2), x, i, columns, best, home.radius, limit, stack)
        elif form.norm == L2 and x.shape[1] == 3:
            turned = Form(L2, form.power, form.radius)
            home.partner = _best_beyond(turned, np.int64(3), x, i, columns, best, home.radius, limit, stack)
        else:
            home.partner = _best_beyond(form, x.shape[1], x, i, columns, best, home.radius, limit, stack)
