"""Clouds whose scans a tree prunes. Their points are smaller than the solver's state, so it holds them."""

from __future__ import annotations

from functools import partial

import numpy as np

from pins_stream.base.metrics import Form
from pins_stream.geometry import distances
from pins_stream.geometry.rowwise import RowwiseGeometry
from pins_stream.geometry.support import Query, Support, stack
from pins_stream.geometry.trees import kdtree, search, tears
from pins_stream.geometry.trees.kdtree import Tree
from pins_stream.geometry.trees.merging import CloudMerging, side_by_side
from pins_stream.memory.projection import TREE_BLOCK_ROWS
from pins_stream.parallel.executors import Tasks

SPREAD_POINTS = 128


class CloudGeometry(RowwiseGeometry):
    def __init__(self, x: Tree, y: Tree, form: Form, tasks: Tasks) -> None:
        self.x, self.y, self.form, self.tasks = x, y, form, tasks
        self.rows, self.cols = x.order, y.order
        self.on_a_line = x.points.shape[1] == 1

    @classmethod
    def sorted(
        cls, x: np.ndarray, rows: np.ndarray, y: np.ndarray, cols: np.ndarray, form: Form, tasks: Tasks
    ) -> CloudGeometry:
        """The geometry of `x[rows]` and `y[cols]`, each put in k-d order."""
        trees = side_by_side(tasks, len(rows) + len(cols), partial(kdtree.build, form), (x[rows], y[cols]))
        geometry = cls(trees[0], trees[1], form, tasks)
        geometry.rows, geometry.cols = rows[geometry.rows], cols[geometry.cols]
        return geometry

    def _scan(self, x: np.ndarray, y: Tree, g: np.ndarray, query: Query) -> Support:
        query, columns = query._replace(cap=min(query.cap, len(g))), search.Columns.fitted(self.form, y, g)
        step = self.tasks.block_rows(len(x), TREE_BLOCK_ROWS)
        blocks = [
            (self.form, x[first : first + step], first, columns, query) for first in range(0, len(x), step)
        ]
        return stack(list(self.tasks.map(search.scan_rows, blocks)))

    def scan_rows(self, g: np.ndarray, query: Query) -> Support:
        return self._scan(self.x.points, self.y, g, query)

    def scan_columns(self, f: np.ndarray, query: Query, cols: np.ndarray) -> Support:
        return self._scan(self.y.points.take(cols, axis=0), self.x, f, query)

    def merging(self, a: np.ndarray, b: np.ndarray) -> CloudMerging:
        return CloudMerging(self, a, b)

    def links(
        self, support: Support, f: np.ndarray, g: np.ndarray, blur: float
    ) -> tuple[np.ndarray, np.ndarray]:
        ends = support.entry_rows(), support.cols
        pairs = tears.Pairs(*ends, support.costs), tears.Pairs(*ends[::-1], support.costs)
        find, trees = partial(tears.find, self.form, blur), (self.x, self.y)
        (i, j), (q, p) = side_by_side(self.tasks, sum(self.shape), find, trees, trees[::-1], pairs, (g, f))
        keys = np.unique(np.append(i, p) * len(g) + np.append(j, q))
        return keys // len(g), keys % len(g)

    def pair_costs(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return distances.pair_costs(self.form, self.x.points, rows, self.y.points, cols)

    def spread(self) -> float:
        """From a sample that has each axis's two ends, so that outliers count."""
        x, y = (
            np.concatenate([p[:: len(p) // SPREAD_POINTS + 1], p[p.argmin(axis=0)], p[p.argmax(axis=0)]])
            for p in (self.x.points, self.y.points)
        )
        return float(np.ptp(distances.tile(self.form, x, y)))
