"""A user's cost function under screening. Its costs are their own bounds, so only skipping saves calls."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.base.jit import kernel
from pins_stream.base.metrics import SQUARED
from pins_stream.base.options import CostFunction
from pins_stream.geometry.screened.norms import Panel
from pins_stream.geometry.screened.sieve import Exact, Lists, Visit, sift
from pins_stream.geometry.support import Support
from pins_stream.geometry.tiles.matrix import require_costs
from pins_stream.parallel import interrupts

# A call takes about so many pairs: enough to repay it, and few enough for its temporaries to stay in cache.
CALL_PAIRS = 1 << 15
PAIRED = 32  # single pairs are taken from the diagonal of a call of this side
NAME = "the cost function's result"
_NO_POINTS = np.empty((0, 0))


def call(function: CostFunction, x: np.ndarray, y: np.ndarray, flipped: bool) -> np.ndarray:
    """(len(x), len(y)) its result, whose shape and type are checked, but not its values."""
    blocks = [np.array(block, np.float64) for block in (x, y)]  # copies, which the function may change
    p, q = blocks[::-1] if flipped else blocks
    values = np.asarray(function(p, q))
    if values.shape != (len(p), len(q)) or values.dtype.kind not in "biuf":
        raise InputError(
            f"the cost function must return real numbers of shape {(len(p), len(q))} for blocks of "
            f"{len(p)} and {len(q)} points, but it returned {values.dtype} of shape {values.shape}"
        )
    return values.T if flipped else values


class Function(NamedTuple):
    function: CostFunction
    flipped: bool
    ceiling: float = np.inf  # coarse levels take it for +inf, lest a sample have no plan where the whole has

    @property
    def may_forbid(self) -> bool:
        return self.ceiling == np.inf

    def seconds(self, dim: int) -> float:
        """A guess at what a pair takes."""
        return (dim + 30) * 1e-9

    def transposed(self) -> Function:
        return self._replace(flipped=not self.flipped)

    def tile(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        values = np.asarray(call(self.function, x, y, self.flipped), np.float64)
        return values if self.may_forbid else np.where(values == np.inf, self.ceiling, values)

    def pair_costs(self, x: np.ndarray, rows: np.ndarray, y: np.ndarray, cols: np.ndarray) -> np.ndarray:
        out = np.empty(len(rows))
        for start in range(0, len(rows), PAIRED):
            part = slice(start, start + PAIRED)
            out[part] = self.tile(x[rows[part]], y[cols[part]]).diagonal()
        return out

    def panel(self, start: int, size: int, names: np.ndarray, points: np.ndarray) -> Panel:
        return Panel(start, size, names, points)

    def visitor(self, lists: Lists, x: np.ndarray, panel: Panel, whole: bool) -> Visit:
        return partial(self._visit, lists, x, panel)

    def _visit(
        self, lists: Lists, x: np.ndarray, panel: Panel, first: int, order: np.ndarray, lows: np.ndarray
    ) -> int:
        """Each call takes the next few blocks, and the rows that any of them is within reach of."""
        size, count, pairs = panel.size, len(panel.points), 0
        most, step = max(CALL_PAIRS // (size * lows.shape[1]), 1), 1
        while len(order):
            interrupts.check()
            wanted = ~(lows[order] > lists.limits[first : first + lows.shape[1]])
            order, wanted = order[wanted.any(axis=1)], wanted[wanted.any(axis=1)]
            # Short calls at first: the best blocks bring the limits down.
            blocks, order, rows = (
                np.sort(order[:step]),
                order[step:],
                first + np.flatnonzero(wanted[:step].any(axis=0)),
            )
            if not len(blocks):
                break
            cols = (blocks[:, None] * size + np.arange(size)).ravel()
            values, cols = np.full((len(rows), len(cols)), np.inf), cols[cols < count]
            values[:, : len(cols)] = self.tile(x[rows], panel.points[cols])
            require_costs(values, lists.names[rows], panel.names[cols], self.flipped, NAME)
            _sift_tile(
                lists,
                Exact(SQUARED, _NO_POINTS, _NO_POINTS, 0, True),
                values,
                rows,
                blocks,
                size,
                first,
                lows,
            )
            pairs, step = pairs + len(rows) * len(cols), min(2 * step, most)
        return pairs

    def mend(self, support: Support, x: np.ndarray, y: np.ndarray) -> None:
        """Its costs are exact already."""


@kernel
def _sift_tile(
    lists: Lists,
    exact: Exact,
    values: np.ndarray,
    rows: np.ndarray,
    blocks: np.ndarray,
    size: int,
    first: int,
    lows: np.ndarray,
) -> None:
    for place, i in enumerate(rows):
        for k, block in enumerate(blocks):
            at, width = place * values.shape[1] + k * size, min(size, len(lists.g) - block * size)
            lows[block, i - first] = sift(lists, i, values, at, block * size, width, exact)
