"""Costs between two point clouds, under a built-in metric or the user's own function."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.base.metrics import L2, Metric
from pins_stream.base.options import CostFunction
from pins_stream.geometry import distances
from pins_stream.geometry.interface import Geometry
from pins_stream.geometry.survey import first_copies
from pins_stream.geometry.tiles.absorb import Tile
from pins_stream.geometry.tiles.matrix import MatrixCosts, checked_tile
from pins_stream.geometry.tiles.products import Frame, ProductBounds
from pins_stream.geometry.tiles.strips import TiledCosts, TileGeometry
from pins_stream.geometry.trees.cloud import CloudGeometry
from pins_stream.memory.projection import TREE_DIM, MemoryPlan
from pins_stream.parallel.blocks import Slab, Span, aligned, chunk_shape, read
from pins_stream.parallel.executors import Tasks
from pins_stream.storage.metadata import row_chunks

# From here up a matrix product, with exact costs for the survivors, beats taking every difference.
PRODUCT_DIM = 12
FEW_POINTS = 200  # too few for copies among them to slow anything


class PointStrip(NamedTuple):
    x: Slab
    y: Any
    rows: Span
    metric: Metric
    frame: Frame

    def tiles(self, cols: list[Span], exact: bool) -> Iterator[Tile]:
        form = self.metric.form
        x = self.metric.embed(self.x.read()[self.rows.keep])
        by_product = not exact and form.norm == L2 and x.shape[1] >= PRODUCT_DIM
        bounds = ProductBounds(form, x, self.frame) if by_product else None
        for span in cols:
            y = self.metric.embed(read(self.y, span.stored)[span.keep])
            yield Tile(bounds.against(y), form, x, y) if bounds else Tile(distances.tile(form, x, y))
            del y


class FunctionStrip(NamedTuple):
    x: Slab
    y: Any
    rows: Span
    function: CostFunction
    flipped: bool

    def tiles(self, cols: list[Span], exact: bool) -> Iterator[Tile]:
        x = self.x.read()[self.rows.keep]
        for span in cols:
            blocks = [np.array(b, np.float64) for b in (x, read(self.y, span.stored)[span.keep])]
            p, q = blocks[::-1] if self.flipped else blocks  # copies, which the function may change
            values = np.asarray(self.function(p, q))
            if values.shape != (len(p), len(q)) or values.dtype.kind not in "biuf":
                raise InputError(
                    f"the cost function must return real numbers of shape {(len(p), len(q))} for blocks of "
                    f"{len(p)} and {len(q)} points, but it returned {values.dtype} of shape {values.shape}"
                )
            values = values.T if self.flipped else values
            yield checked_tile(values, self.rows, span, self.flipped, "the cost function's result")


class PointCosts(TiledCosts):
    """`x` (m, d) and `y` (n, d) may be in memory or stored. Only a tree brings them in whole."""

    def __init__(
        self,
        x: Any,
        y: Any,
        metric: Metric | CostFunction,
        frame: Frame,
        plan: MemoryPlan,
        tasks: Tasks,
        flipped: bool = False,
    ) -> None:
        self.x, self.y, self.metric, self.frame = x, y, metric, frame
        self.plan, self.tasks, self.flipped = plan, tasks, flipped
        self.shape, self.may_forbid = (x.shape[0], y.shape[0]), callable(metric)
        self.steps = self._step(x, plan.block_points[0]), self._step(y, plan.block_points[1])
        self._shared: tuple[Any, ...] = (None,)  # the tasks that last needed copies to read, and those copies

    @staticmethod
    def _step(points: Any, most: int) -> int:
        return min(aligned(most, chunk_shape(points)[0]), most)

    def transposed(self) -> PointCosts:
        return PointCosts(self.y, self.x, self.metric, self.frame, self.plan, self.tasks, not self.flipped)

    def strip(self, rows: Span) -> PointStrip | FunctionStrip:
        if self._shared[0] is not self.tasks:
            self._shared = self.tasks, self.tasks.share(self.x), self.tasks.share(self.y)
        _, x, y = self._shared
        if callable(self.metric):
            return FunctionStrip(Slab(x, rows.stored), y, rows, self.metric, self.flipped)
        return PointStrip(Slab(x, rows.stored), y, rows, self.metric, self.frame)

    def originals(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        rows, cols = (first_copies(side) if side.shape[0] > FEW_POINTS else None for side in (self.x, self.y))
        return rows, cols

    def select(self, rows: np.ndarray, cols: np.ndarray) -> Geometry:
        if not callable(self.metric) and self.x.shape[1] <= TREE_DIM:
            x, y = (self.metric.embed(read(side, slice(None))) for side in (self.x, self.y))
            return CloudGeometry.sorted(x, rows, y, cols, self.metric.form, self.tasks)
        if self.plan.single_tile:  # make it once, not once a scan
            every_row, every_col = (Span(slice(0, size), slice(None), 0, size) for size in self.shape)
            (tile,) = self.strip(every_row).tiles([every_col], exact=True)
            return MatrixCosts(tile.values, self.plan, self.tasks).select(rows, cols)
        # Every strip reads all of y, so points in tall chunks, or made by Dask, are copied once first.
        x, y = (
            self.tasks.spill(side)
            if hasattr(side, "compute")
            or chunk_shape(side)[0] > max(most, row_chunks(side.shape, side.dtype.itemsize)[0])
            else side
            for side, most in zip((self.x, self.y), self.plan.block_points, strict=True)
        )
        costs = PointCosts(x, y, self.metric, self.frame, self.plan, self.tasks, self.flipped)
        return TileGeometry(costs, rows, cols)
