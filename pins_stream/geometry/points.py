"""Costs between two point clouds, under a built-in metric or the user's own function."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.errors import BudgetError
from pins_stream.base.metrics import Metric
from pins_stream.base.options import CostFunction
from pins_stream.geometry import distances
from pins_stream.geometry.interface import Geometry
from pins_stream.geometry.screened import functions
from pins_stream.geometry.screened.clouds import ScreenedGeometry
from pins_stream.geometry.screened.norms import Norm
from pins_stream.geometry.screened.sides import ReadSide, Rule
from pins_stream.geometry.survey import first_copies, suits_a_tree
from pins_stream.geometry.tiles.matrix import MatrixCosts, checked_tile
from pins_stream.geometry.tiles.strips import TiledCosts, TileGeometry
from pins_stream.geometry.trees.cloud import CloudGeometry
from pins_stream.memory.projection import TREE_DIM, MemoryPlan
from pins_stream.parallel.blocks import Slab, Span, aligned, chunk_shape, read
from pins_stream.parallel.executors import Kept, Tasks
from pins_stream.storage.metadata import row_chunks

FEW_POINTS = 200  # too few for copies among them to slow anything


class PointStrip(NamedTuple):
    x: Slab
    y: Any
    rows: Span
    metric: Metric

    def tiles(self, cols: list[Span]) -> Iterator[np.ndarray]:
        x = self.metric.embed(self.x.read()[self.rows.keep])
        for span in cols:
            yield distances.tile(self.metric.form, x, self.metric.embed(read(self.y, span.stored)[span.keep]))


class FunctionStrip(NamedTuple):
    x: Slab
    y: Any
    rows: Span
    function: CostFunction
    flipped: bool

    def tiles(self, cols: list[Span]) -> Iterator[np.ndarray]:
        x = self.x.read()[self.rows.keep]
        for span in cols:
            values = functions.call(self.function, x, read(self.y, span.stored)[span.keep], self.flipped)
            yield checked_tile(values, self.rows, span, self.flipped, functions.NAME)


class PointCosts(TiledCosts):
    """`x` (m, d) and `y` (n, d) may be in memory or stored. `extent` is what `survey` returns."""

    def __init__(
        self,
        x: Any,
        y: Any,
        metric: Metric | CostFunction,
        extent: float,
        plan: MemoryPlan,
        tasks: Tasks,
        flipped: bool = False,
    ) -> None:
        self.x, self.y, self.metric, self.extent = x, y, metric, extent
        self.plan, self.tasks, self.flipped = plan, tasks, flipped
        self.shape, self.may_forbid = (x.shape[0], y.shape[0]), callable(metric)
        self.steps = self._step(x, plan.block_points[0]), self._step(y, plan.block_points[1])
        self._shared: tuple[Any, ...] = (None,)  # the tasks that last needed copies to read, and those copies

    @staticmethod
    def _step(points: Any, most: int) -> int:
        return min(aligned(most, chunk_shape(points)[0]), most)

    def transposed(self) -> PointCosts:
        return PointCosts(self.y, self.x, self.metric, self.extent, self.plan, self.tasks, not self.flipped)

    def strip(self, rows: Span) -> PointStrip | FunctionStrip:
        if self._shared[0] is not self.tasks:
            self._shared = self.tasks, self.tasks.share(self.x), self.tasks.share(self.y)
        return self._strip(self._shared[1], self._shared[2], rows)

    def _strip(self, x: Any, y: Any, rows: Span) -> PointStrip | FunctionStrip:
        if callable(self.metric):
            return FunctionStrip(Slab(x, rows.stored), y, rows, self.metric, self.flipped)
        return PointStrip(Slab(x, rows.stored), y, rows, self.metric)

    def originals(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        rows, cols = (first_copies(side) if side.shape[0] > FEW_POINTS else None for side in (self.x, self.y))
        return rows, cols

    def select(self, rows: np.ndarray, cols: np.ndarray) -> Geometry:
        plan, local = self.plan, self.tasks.local
        if not callable(self.metric) and self.x.shape[1] <= TREE_DIM:
            x, y = (self.metric.embed(read(side, slice(None))) for side in (self.x, self.y))
            if not plan.held_bytes or suits_a_tree(x, rows, y, cols):
                return CloudGeometry.sorted(x, rows, y, cols, self.metric.form, local)
            del x, y
        if plan.single_tile:  # make it once, not once a scan
            every_row, every_col = (Span(slice(0, size), slice(None), 0, size) for size in self.shape)
            (tile,) = self._strip(self.x, self.y, every_row).tiles([every_col])
            return MatrixCosts(tile, plan, local).select(rows, cols)
        x, y = (
            self._quick_to_read(side, local if plan.held_bytes else self.tasks) for side in (self.x, self.y)
        )
        if plan.held_bytes:
            return ScreenedGeometry.sorted(self._side(x, rows), self._side(y, cols), self.tasks, plan.pools)
        if not plan.screens:
            return TileGeometry(
                PointCosts(x, y, self.metric, self.extent, plan, self.tasks, self.flipped), rows, cols
            )
        tasks = self.tasks.suited_to(len(rows) * len(cols) * self._rule().seconds(x.shape[1]))
        x, y = tasks.share(x), tasks.share(y)
        sent = sum(side.nbytes for side in (x, y) if isinstance(side, np.ndarray) and tasks is not local)
        if 2 * sent > plan.worker_room:
            raise BudgetError(
                "the points do not fit the Dask workers' memory: give a store that they can read"
            )
        sides = Kept(self._side(x, rows)), Kept(self._side(y, cols))
        return ScreenedGeometry(*sides, self._rule(), tasks, plan.pools)

    def _quick_to_read(self, points: Any, tasks: Tasks) -> Any:
        """Points are read by rows, so those in tall chunks, or made by Dask, are copied once first."""
        tallest = max(self.plan.block_points[1], row_chunks(points.shape, points.dtype.itemsize)[0])
        slow = hasattr(points, "compute") or chunk_shape(points)[0] > tallest
        return tasks.spill(points) if slow else points

    def _rule(self) -> Rule:
        if callable(self.metric):
            return functions.Function(self.metric, self.flipped)
        return Norm.of(self.metric.form, self.metric.embedded_dim(self.x.shape[1]), self.extent)

    def _side(self, points: Any, names: np.ndarray) -> ReadSide:
        metric = None if callable(self.metric) else self.metric
        return ReadSide(points, names, metric, self._rule(), *self.plan.block_points)
