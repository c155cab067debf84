"""A stored cost matrix, read in tiles that follow its own chunks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.geometry.tiles.strips import TiledCosts
from pins_stream.memory.projection import LARGEST_COST, MemoryPlan
from pins_stream.parallel.blocks import Span, aligned, as_doubles, chunk_shape, read
from pins_stream.parallel.executors import Tasks

# Tiles of a wide matrix are about this tall if its chunks allow: each row is then a long run.
STRIP_ROWS = 128


def require_costs(values: np.ndarray, rows: np.ndarray, cols: np.ndarray, flipped: bool, name: str) -> None:
    """Refuse NaN and -inf in a block, by the user's own indices of its `rows` and `cols`."""
    if not values.min() > -LARGEST_COST:
        i, j = np.argwhere(~(values > -LARGEST_COST))[0]
        at, found = (int(rows[i]), int(cols[j])), "NaN" if np.isnan(values[i, j]) else f"{values[i, j]}"
        raise InputError(f"{name} has {found} at {at[::-1] if flipped else at}: a cost is a number or +inf")


def checked_tile(values: np.ndarray, rows: Span, cols: Span, flipped: bool, name: str) -> np.ndarray:
    values, (i, j) = (
        as_doubles(values),
        (np.arange(s.stored.start, s.stored.stop)[s.keep] for s in (rows, cols)),
    )
    require_costs(values, i, j, flipped, name)
    return values


class MatrixStrip(NamedTuple):
    array: Any
    part: slice  # of the strip's rows in `array`
    rows: Span
    flipped: bool
    chunk_width: int

    def tiles(self, cols: list[Span]) -> Iterator[np.ndarray]:
        """A chunk that is wider than a tile is read once, and converted a tile at a time."""
        block, start, stop = np.empty((0, 0)), 0, 0
        for span in cols:
            if span.stored.stop > stop:
                del block
                start = span.stored.start
                stop = min(-(-span.stored.stop // self.chunk_width) * self.chunk_width, cols[-1].stored.stop)
                index = (self.part, slice(start, stop))
                block = read(self.array, index[::-1]).T if self.flipped else read(self.array, index)
            part = slice(span.stored.start - start, span.stored.stop - start)
            yield checked_tile(
                block[self.rows.keep, part][:, span.keep], self.rows, span, self.flipped, "the cost matrix"
            )


class MatrixCosts(TiledCosts):
    may_forbid = True
    pools = True  # in the room of its shortlists, which only a full scan needs

    def __init__(self, array: Any, plan: MemoryPlan, tasks: Tasks, flipped: bool = False) -> None:
        # Sending a matrix with every scan takes longer than the scan.
        tasks = tasks.local if isinstance(array, np.ndarray) and not tasks.store else tasks
        self.array, self.plan, self.tasks, self.flipped = array, plan, tasks, flipped
        self._shared: list[Any] = []  # the tasks that last needed a copy to read, and that copy
        order = slice(None, None, -1 if flipped else 1)
        self.shape = array.shape[order]
        height, width = (min(pair) for pair in zip(chunk_shape(array)[order], self.shape, strict=True))
        rows = aligned(
            min(max(STRIP_ROWS, plan.tile_entries // self.shape[1]), plan.tile_entries // width), height
        )
        across = max(plan.tile_entries // min(rows, self.shape[0]), 1)
        self.steps, self.chunk_width = (rows, min(aligned(across, width), across)), width

    def transposed(self) -> MatrixCosts:
        other = MatrixCosts(self.array, self.plan, self.tasks, not self.flipped)
        other._shared = self._shared
        return other

    def strip(self, rows: Span) -> MatrixStrip:
        if not self._shared or self._shared[0] is not self.tasks:
            self._shared[:] = self.tasks, self.tasks.share(self.array)
        if not isinstance(self._shared[1], np.ndarray):
            return MatrixStrip(self._shared[1], rows.stored, rows, self.flipped, self.chunk_width)
        part = self.array[:, rows.stored] if self.flipped else self.array[rows.stored]
        return MatrixStrip(part, slice(None), rows, self.flipped, self.chunk_width)
