"""The geometry of two screened clouds, and its coarse levels."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pins_stream.geometry.interface import Coarser, Geometry, sampled_spread
from pins_stream.geometry.screened.bounds import BlockBounds, RowBounds, reference
from pins_stream.geometry.screened.functions import Function
from pins_stream.geometry.screened.sides import HeldSide, ReadSide, Rule, Side
from pins_stream.geometry.screened.sieve import Lists
from pins_stream.geometry.support import Query, Support, stack, with_entries
from pins_stream.memory.projection import PANEL_STEP, column_entries
from pins_stream.parallel import interrupts
from pins_stream.parallel.executors import Kept, Tasks

# Blocks have at least so many points, and a quarter as many as a point has coordinates, up to the second.
LEAST_BLOCK, LONG_POINTS_BLOCK = 64, 256
# They grow so that there are at most this many pairs of blocks for each point.
BOUNDS_PER_POINT = 4
# A scan has up to so many tasks a thread, since rows differ in what they skip, of at least so many seconds.
TASKS_PER_THREAD, TASK_SECONDS = 12, 0.01
# A coarse level keeps one point in so many, and none is made below this many points.
THINNING, COARSEST = 4, 512
# A column with fewer entries than this looks for its own best rows.
COLUMN_ENTRIES = 3
SPREAD_POINTS = 32


def block_size(m: int, n: int, dim: int) -> int:
    size = max(LEAST_BLOCK, min(dim // 2, LONG_POINTS_BLOCK), math.sqrt(m * n / (BOUNDS_PER_POINT * (m + n))))
    return PANEL_STEP * math.ceil(size / PANEL_STEP)


class Scanned(NamedTuple):
    support: Support
    slack: list[np.ndarray]  # a row of `BlockBounds.slack` for each group of rows, if the columns are held
    pairs: int  # that were not skipped


def _scan_part(
    rule: Rule, x: Side, rows: np.ndarray, y: Side, g: np.ndarray, query: Query, known: RowBounds | None
) -> Scanned:
    pieces, slack, pairs, whole = [], [], 0, isinstance(y, HeldSide)
    for start in range(0, len(rows), x.height):
        group = slice(start, start + x.height)
        points, lists = x.points(rows[group]), Lists.empty(x.names[rows[group]], g, query)
        for panel in y.panels():
            interrupts.check()
            if known:
                lows, order = known.of(group)
            else:
                order = _likeliest(rule, points, panel.points, g[panel.start :], panel.size)
                lows = np.full((len(order), len(points)), -np.inf)
            pairs += rule.visit(lists, points, panel, order, lows, whole)
        pieces.append(lists.support())
        if whole:
            rule.mend(pieces[-1], points, panel.points)
            slack.append(np.subtract(lows, reference(pieces[-1].minima), out=lows).min(axis=1))
    return Scanned(stack(pieces), slack, pairs)


def _likeliest(rule: Rule, x: np.ndarray, y: np.ndarray, g: np.ndarray, size: int) -> np.ndarray:
    """The blocks of `y`, by the reduced cost from one of the rows to each block's first point."""
    if len(y) <= size:
        return np.zeros(1, np.int64)
    return np.argsort(rule.tile(x[len(x) // 2, None], y[::size])[0] - g[: len(y) : size])


class ScreenedGeometry(Geometry):
    exhaustive = True

    def __init__(self, x: Kept, y: Kept, rule: Rule, tasks: Tasks) -> None:
        """`x` and `y` keep two sides of one kind."""
        self.x, self.y, self.rule, self.tasks = x, y, rule, tasks
        self.rows, self.cols, self.may_forbid = x.value.names, y.value.names, rule.may_forbid
        self.bounds: BlockBounds | None = None
        self.visited = 1.0  # the share of the pairs that the last scan did not skip

    @classmethod
    def sorted(cls, x: ReadSide, y: ReadSide, tasks: Tasks) -> ScreenedGeometry:
        """With both sides held in memory."""
        size = block_size(len(x.names), len(y.names), x.dim)
        sides = tasks.local.map(ReadSide.sorted, [(x, size), (y, size)])
        return cls(Kept(next(sides)), Kept(next(sides)), x.rule, tasks)

    def _scan(
        self, flipped: bool, rows: np.ndarray, g: np.ndarray, query: Query, bounds: BlockBounds | None
    ) -> Iterator[Scanned]:
        x, y, rule = (self.y, self.x, self.rule.transposed()) if flipped else (self.x, self.y, self.rule)
        seconds = len(rows) * len(g) * self.visited * rule.seconds(x.value.dim)
        tasks, height = self.tasks.suited_to(seconds), x.value.height
        count = min(TASKS_PER_THREAD * tasks.threads, math.ceil(seconds / TASK_SECONDS))
        step = height * math.ceil(len(rows) / (height * max(count, 1)))
        parts = [rows[start : start + step] for start in range(0, len(rows), step)]
        known = bounds.under(g, parts) if bounds else [None] * len(parts)
        filled = Kept(np.concatenate([g, np.full(-len(g) % PANEL_STEP, -np.inf)]))
        query = query._replace(cap=min(query.cap, len(g)))
        blocks = [(rule, x, part, y, filled, query, own) for part, own in zip(parts, known, strict=True)]
        return tasks.map(_scan_part, blocks, TASKS_PER_THREAD)

    def scan(self, g: np.ndarray, query: Query, f: np.ndarray | None = None) -> Support:
        (m, n), pieces, pairs = self.shape, [], 0
        slack: list[np.ndarray] = []
        for part in self._scan(False, np.arange(m), g, query, self.bounds):
            pieces.append(part.support)
            slack, pairs = slack + part.slack, pairs + part.pairs
        support, self.visited = stack(pieces), min(pairs / (m * n), 1.0)
        if slack and np.isfinite(g).all():
            self.bounds = BlockBounds(
                self.y.value.height, np.array(slack), reference(support.minima), g.copy()
            )
        return support if f is None else self._with_columns(support, f, query)

    def _with_columns(self, support: Support, f: np.ndarray, query: Query) -> Support:
        """Add the best rows of each column that the rows hardly chose."""
        n = self.shape[1]
        counts = np.zeros(n, np.int64)
        np.add.at(counts, support.cols, 1)
        if not len(needy := np.flatnonzero(counts < COLUMN_ENTRIES)):
            return support
        own = Query(query.width / 2, column_entries(query.cap), query.noise, COLUMN_ENTRIES)
        parts = self._scan(True, needy, f, own, self.bounds and self.bounds.transposed())
        best, cutoffs = stack([part.support for part in parts]), np.full(n, -np.inf)
        cutoffs[needy] = best.cutoffs
        support = support._replace(column_cutoffs=cutoffs)
        return with_entries(support, best.cols, needy[best.entry_rows()], best.costs, n)

    def pair_costs(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        x, y, out = self.x.value, self.y.value, np.empty(len(rows))
        if isinstance(x, HeldSide):
            return self.rule.pair_costs(x.panel.points, rows, y.panel.points, cols)
        for start in range(0, len(rows), x.size):
            part = slice(start, start + x.size)
            (p, i), (q, j) = (np.unique(index[part], return_inverse=True) for index in (rows, cols))
            out[part] = self.rule.pair_costs(x.points(p), i, y.points(q), j)
        return out

    def _sample(self) -> np.ndarray:
        """The costs between a few points from all over each side."""
        x, y = (
            side.points(np.arange(0, len(side.names), len(side.names) // min(SPREAD_POINTS, side.height) + 1))
            for side in (self.x.value, self.y.value)
        )
        return self.rule.tile(x, y).ravel()

    def spread(self) -> float:
        return sampled_spread(self._sample())

    def coarsen(self, a: np.ndarray, b: np.ndarray) -> Coarser | None:
        """A sample of the points: in many dimensions, centroids lie nearer each other than points do."""
        if max(self.shape) <= COARSEST:
            return None
        rule, count = self.rule, max(self.shape) // THINNING
        if isinstance(rule, Function) and rule.may_forbid:
            if not np.isfinite(sample := self._sample()).all():
                return None
            rule = rule._replace(ceiling=float(sample.max() + 10 * np.ptp(sample)))
        (rows, a, row_cells), (cols, b, col_cells) = _thinned(a, count), _thinned(b, count)
        size = block_size(len(rows), len(cols), self.x.value.dim)
        x, y = Kept(self.x.value.sampled(rows, size)), Kept(self.y.value.sampled(cols, size))
        coarse, bridge = (
            ScreenedGeometry(x, y, rule, self.tasks),
            _Bridge(self.y, x, rule.transposed(), self.tasks),
        )
        return Coarser(coarse, a, b, bridge, 0.0, (row_cells, col_cells))


class _Bridge(ScreenedGeometry):
    """Its sides' blocks differ in size, and it is scanned once, so it keeps no bounds."""

    def scan(self, g: np.ndarray, query: Query, f: np.ndarray | None = None) -> Support:
        support = stack(
            [part.support for part in self._scan(False, np.arange(self.shape[0]), g, query, None)]
        )
        return support if f is None else self._with_columns(support, f, query)


def _thinned(weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut `count` runs of neighbours: a point drawn from each, their weights, and each point's run."""
    n, count = len(weights), min(count, len(weights))
    starts = np.arange(count) * n // count
    cells = np.repeat(np.arange(count, dtype=np.int32), np.diff(starts, append=n))
    keys = np.random.default_rng(n).exponential(size=n) / weights
    drawn = np.flatnonzero(keys == np.minimum.reduceat(keys, starts)[cells])
    return drawn[np.diff(cells[drawn], prepend=-1) > 0], np.add.reduceat(weights, starts), cells
