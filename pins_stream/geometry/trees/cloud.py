"""Point clouds of low dimension: a tree prunes each scan, and merged neighbours give coarse levels.

Such points are smaller than the solver's own state per point, so the driver keeps them in memory.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.metrics import Form
from pins_stream.geometry import distances
from pins_stream.geometry.interface import Coarser, Lift
from pins_stream.geometry.rowwise import RowwiseGeometry
from pins_stream.geometry.support import Query, Support, stack
from pins_stream.geometry.trees import kdtree
from pins_stream.memory.projection import TREE_BLOCK_ROWS
from pins_stream.parallel.blocks import Slab, as_doubles
from pins_stream.parallel.executors import Tasks

# Below this many rows a further level saves less than its own overhead.
COARSEST = 128
# A cell is cut where a step is this many times dearer than usual, so that coarse levels keep the
# outliers and the exact mass of each cluster.
LEAP = 16


class Merged(NamedTuple):
    centroids: Cloud
    weights: np.ndarray
    cells: np.ndarray  # of each finer point
    moved: float  # the typical cost from a point to its centroid


class Cloud:
    """(n, d) points in k-d order, and the copy of them that tasks read."""

    def __init__(self, points: np.ndarray, tasks: Tasks) -> None:
        self.points, self._tasks = points, tasks
        self._shared: Any = None

    def __len__(self) -> int:
        return len(self.points)

    def shared(self) -> Any:
        if self._shared is None:
            self._shared = self._tasks.share(self.points)
        return self._shared

    def merged(self, weights: np.ndarray, level: int, form: Form) -> Merged:
        """About 2^level cells of neighbours."""
        n, each = len(self), np.arange(len(self))
        if n <= 1 << level:
            return Merged(self, weights, each, 0.0)
        opens = np.zeros(n, np.bool_)
        opens[(np.arange(1 << level) * n) >> level] = True
        steps = np.where(opens, 0.0, distances.pair_costs(form, self.points, each, self.points, each - 1))
        most = (1 << level) // 4
        opens |= steps > max(LEAP * np.median(steps[~opens]), np.partition(steps, n - most - 1)[n - most - 1])
        starts = np.flatnonzero(opens)
        totals = np.add.reduceat(weights, starts)
        centres = np.add.reduceat(self.points * weights[:, None], starts) / totals[:, None]
        cells = np.cumsum(opens) - 1
        moved = float(np.median(distances.pair_costs(form, self.points, each, centres, cells)))
        order = kdtree.kd_order(centres)
        cells = np.argsort(order).astype(np.int32)[cells]
        return Merged(Cloud(centres[order], self._tasks), totals[order], cells, moved)


def _scan_block(
    form: Form, x: Slab, first: int, y: Slab, g: np.ndarray, nodes: np.ndarray, query: Query
) -> Support:
    points, others, g, nodes = map(as_doubles, (x.read(), y.read(), g, nodes))
    return kdtree.scan_rows(form, points, first, others, g, nodes, query)


class CloudGeometry(RowwiseGeometry):
    def __init__(self, x: Cloud, y: Cloud, form: Form, tasks: Tasks) -> None:
        self.x, self.y, self.form, self.tasks = x, y, form, tasks
        self.rows, self.cols = np.arange(len(x)), np.arange(len(y))
        self.on_a_line = x.points.shape[1] == 1

    @classmethod
    def sorted(
        cls, x: np.ndarray, rows: np.ndarray, y: np.ndarray, cols: np.ndarray, form: Form, tasks: Tasks
    ) -> CloudGeometry:
        """The geometry of `x[rows]` and `y[cols]`, each put in k-d order."""
        rows, cols = rows[kdtree.kd_order(x[rows])], cols[kdtree.kd_order(y[cols])]
        geometry = cls(Cloud(x[rows], tasks), Cloud(y[cols], tasks), form, tasks)
        geometry.rows, geometry.cols = rows, cols
        return geometry

    def _scan(self, x: Any, y: Cloud, g: np.ndarray, query: Query) -> Support:
        query = query._replace(cap=min(query.cap, len(y)))
        nodes = kdtree.fit_nodes(self.form, y.points, g)
        step = self.tasks.block_rows(x.shape[0], TREE_BLOCK_ROWS)
        blocks = [
            (self.form, Slab(x, slice(first, first + step)), first, Slab(y.shared()), g, nodes, query)
            for first in range(0, x.shape[0], step)
        ]
        return stack(list(self.tasks.map(_scan_block, blocks)))

    def scan_rows(self, g: np.ndarray, query: Query) -> Support:
        return self._scan(self.x.shared(), self.y, g, query)

    def scan_columns(self, f: np.ndarray, query: Query, cols: np.ndarray) -> Support:
        return self._scan(
            self.y.shared() if len(cols) == len(self.y) else self.y.points[cols], self.x, f, query
        )

    def pair_costs(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return distances.pair_costs(self.form, self.x.points, rows, self.y.points, cols)

    def spread(self) -> float:
        x, y = (side.points[:: len(side) // COARSEST + 1] for side in (self.x, self.y))
        return float(np.ptp(distances.tile(self.form, x, y)))

    def coarsen(self, a: np.ndarray, b: np.ndarray) -> Coarser | None:
        if max(self.shape) <= COARSEST:
            return None
        level = round(np.log2(max(self.shape))) - 2
        x, y = self.x.merged(a, level, self.form), self.y.merged(b, level, self.form)
        pairs = (x.centroids, y.centroids), (self.y, x.centroids), (self.y, self.x)
        coarse, bridge, transpose = (CloudGeometry(p, q, self.form, self.tasks) for p, q in pairs)
        lift = (
            Lift(partial(_lift, self.form, self.x, x, y.centroids), transpose)
            if self.form.power > 1
            else None
        )
        return Coarser(
            coarse, x.weights, y.weights, bridge, float(np.sqrt(x.moved * y.moved)), lift, (x.cells, y.cells)
        )


def _lift(
    form: Form, x: Cloud, merged: Merged, y: Cloud, support: Support, mass: np.ndarray, f: np.ndarray
) -> np.ndarray:
    """Within a cell, `f` varies as the cost to the mean of where the cell's mass goes."""
    sums = [
        np.add.reduceat(mass * axis[support.cols], support.starts[:-1].astype(np.intp)) for axis in y.points.T
    ]
    goals, cells = np.stack(sums, axis=1) / merged.weights[:, None], np.arange(len(f))
    offsets = f - distances.pair_costs(form, merged.centroids.points, cells, goals, cells)
    costs = distances.pair_costs(form, x.points, np.arange(len(x)), goals, merged.cells)
    return offsets[merged.cells] + costs
