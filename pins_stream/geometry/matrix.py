"""A stored cost matrix, read in tiles that follow its own chunks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.geometry.absorb import Tile
from pins_stream.geometry.blocks import Span, aligned, chunk_shape, read
from pins_stream.geometry.tasks import Tasks
from pins_stream.geometry.tiles import TiledCosts
from pins_stream.memory.projection import LARGEST_COST, MemoryPlan

# Each strip returns a best entry for every column, which this many rows repay.
STRIP_ROWS = 512


def checked_tile(values: np.ndarray, rows: Span, cols: Span, flipped: bool, name: str) -> Tile:
    """The selected costs of a block, refusing NaN and -inf by the user's own indices."""
    values = np.require(values, np.float64, "CWA")
    if not values.min() > -LARGEST_COST:
        i, j = np.argwhere(~(values > -LARGEST_COST))[0]
        at = [int(np.arange(s.stored.start, s.stored.stop)[s.keep][k]) for s, k in ((rows, i), (cols, j))]
        found = "NaN" if np.isnan(values[i, j]) else f"{values[i, j]}"
        raise InputError(
            f"{name} has {found} at {tuple(at[::-1] if flipped else at)}: a cost is a number or +inf"
        )
    return Tile(values)


class MatrixStrip(NamedTuple):
    array: Any
    index: slice  # of the strip's rows in `array`
    rows: Span
    flipped: bool

    def tiles(self, cols: list[Span], exact: bool) -> Iterator[Tile]:
        for span in cols:
            yield checked_tile(self._read(span), self.rows, span, self.flipped, "the cost matrix")

    def _read(self, cols: Span) -> np.ndarray:
        index = (self.index, cols.stored)
        block = read(self.array, index[::-1]).T if self.flipped else read(self.array, index)
        return block[self.rows.keep][:, cols.keep]


class MatrixCosts(TiledCosts):
    may_forbid = True

    def __init__(self, array: Any, plan: MemoryPlan, tasks: Tasks, flipped: bool = False) -> None:
        self.array, self.plan, self.tasks, self.flipped = array, plan, tasks, flipped
        order = slice(None, None, -1 if flipped else 1)
        self.shape = array.shape[order]
        height, width = (min(pair) for pair in zip(chunk_shape(array)[order], self.shape, strict=True))
        rows = aligned(
            min(max(STRIP_ROWS, plan.tile_entries // self.shape[1]), plan.tile_entries // width), height
        )
        self.steps = rows, aligned(plan.tile_entries // min(rows, self.shape[0]), width)

    def transposed(self) -> MatrixCosts:
        return MatrixCosts(self.array, self.plan, self.tasks, not self.flipped)

    def strip(self, rows: Span) -> MatrixStrip:
        if not isinstance(self.array, np.ndarray):
            return MatrixStrip(self.array, rows.stored, rows, self.flipped)
        part = self.array[:, rows.stored] if self.flipped else self.array[rows.stored]
        return MatrixStrip(part, slice(None), rows, self.flipped)
