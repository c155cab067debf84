"""The geometry of two screened clouds, and its coarse levels."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pins_stream.geometry.interface import Coarser, sampled_spread
from pins_stream.geometry.pool import CLEARANCE, Gaps, PooledGeometry, with_chosen
from pins_stream.geometry.screened.bounds import BlockBounds, RowBounds, reference
from pins_stream.geometry.screened.functions import Function
from pins_stream.geometry.screened.norms import Panel
from pins_stream.geometry.screened.sides import HeldSide, ReadSide, Rule, Side
from pins_stream.geometry.screened.sieve import Lists
from pins_stream.geometry.support import COLUMN_ENTRIES, Query, Support, needy_columns, stack
from pins_stream.memory.projection import LARGEST_COST, PANEL_STEP, WAVE, column_entries
from pins_stream.parallel import interrupts
from pins_stream.parallel.executors import Kept, Tasks

# Blocks have at least so many points, and a quarter as many as a point has coordinates, up to the second.
LEAST_BLOCK, LONG_POINTS_BLOCK = 64, 256
# They grow so that there are at most this many pairs of blocks for each point.
BOUNDS_PER_POINT = 4
# A scan has up to so many tasks a thread, since rows differ in what they skip, of at least so many seconds.
# A worker's thread gets fewer, since each costs the scheduler more.
TASKS_PER_THREAD, TASK_SECONDS = 12, 0.01
# A coarse level keeps one point in so many, and none is made below this many points.
THINNING, COARSEST = 4, 512
ENTRY_SECONDS = 3e-7  # roughly, to find each that a row keeps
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
    """Rows are taken `x.height` at a time. They visit held columns a block's worth at a time."""
    pieces, slack, pairs, whole = [], [], 0, isinstance(y, HeldSide)
    blocks, step = (math.ceil(len(y.names) / y.size), x.size) if whole else (1, x.height)
    room = np.empty(blocks * step)  # made once, since Dask's workers hand freed memory back to the system
    for start in range(0, len(rows), x.height):
        own = rows[start : start + x.height]
        points, lists = x.points(own), Lists.empty(x.names[own], g, query)
        for panel in y.panels():
            visit = rule.visitor(lists, points, panel, whole)
            guesses = [] if known else _guesses(rule, points[::step], panel, g)
            for first in range(0, len(own), step):
                interrupts.check()
                stop = min(first + step, len(own))
                lows = room[: blocks * (stop - first)].reshape(blocks, -1)
                if known:
                    order = known.fill(slice(start + first, start + stop), lows)
                else:
                    lows[:], order = -np.inf, guesses[first // step]
                pairs += visit(first, order, lows)
                if whole:
                    lows -= reference(lists.rows["nearest"][first:stop, 0])
                    slack.append(lows.min(axis=1))
        pieces.append(lists.support())
        if whole:
            rule.mend(pieces[-1], points, panel.points)
    return Scanned(stack(pieces), slack, pairs)


def _guesses(rule: Rule, x: np.ndarray, panel: Panel, g: np.ndarray) -> Any:
    """For each point, the panel's blocks in order of the reduced cost of their first columns."""
    firsts = np.arange(0, len(panel.points), panel.size)
    if len(firsts) == 1:
        return np.zeros((len(x), 1), np.int64)
    return np.argsort(rule.tile(x, panel.points[firsts]) - g[panel.start + firsts], axis=1)


class ScreenedGeometry(PooledGeometry):
    def __init__(self, x: Kept, y: Kept, rule: Rule, tasks: Tasks, pools: bool) -> None:
        """`x` and `y` keep two sides of one kind."""
        self.x, self.y, self.rule, self.tasks, self.pools = x, y, rule, tasks, pools
        self.rows, self.cols, self.may_forbid = x.value.names, y.value.names, rule.may_forbid
        self.bounds: BlockBounds | None = None
        self.visited = 1.0  # the share of the pairs that the last `scan_all` did not skip
        self.pairs = 0  # that all its scans took

    @classmethod
    def sorted(cls, x: ReadSide, y: ReadSide, tasks: Tasks, pools: bool) -> ScreenedGeometry:
        """With both sides held in memory."""
        size = block_size(len(x.names), len(y.names), x.dim)
        sides = tasks.local.map(ReadSide.sorted, [(x, size), (y, size)])
        return cls(Kept(next(sides)), Kept(next(sides)), x.rule, tasks, pools)

    def _scan(
        self,
        rule: Rule,
        x: Kept,
        rows: np.ndarray,
        y: Kept,
        g: np.ndarray,
        query: Query,
        bounds: BlockBounds | None,
    ) -> Scanned:
        seconds = len(rows) * (
            len(g) * (self.visited if bounds else 1) * rule.seconds(x.value.dim) + ENTRY_SECONDS * query.cap
        )
        tasks, unit = self.tasks.suited_to(seconds), x.value.size
        count = min(
            (TASKS_PER_THREAD if tasks is tasks.local else WAVE) * tasks.threads,
            math.ceil(seconds / TASK_SECONDS),
        )
        if not isinstance(y.value, HeldSide):  # each task reads all the columns
            count = min(count, tasks.threads * math.ceil(len(rows) / (x.value.height * tasks.threads)))
        step = unit * math.ceil(len(rows) / (unit * count))
        parts = [rows[start : start + step] for start in range(0, len(rows), step)]
        known = bounds.under(g, parts) if bounds else [None] * len(parts)
        filled = Kept(np.concatenate([g, np.full(-len(g) % PANEL_STEP, -np.inf)]))
        query = query._replace(cap=min(query.cap, len(g)))
        blocks = [(rule, x, part, y, filled, query, own) for part, own in zip(parts, known, strict=True)]
        pieces, slack, pairs = map(list, zip(*tasks.map(_scan_part, blocks, TASKS_PER_THREAD), strict=True))
        self.pairs += sum(pairs)
        return Scanned(stack(pieces), [row for part in slack for row in part], sum(pairs))

    def scan_all(self, g: np.ndarray, query: Query, f: np.ndarray | None) -> Support:
        (m, n), size = self.shape, self.x.value.size
        support, slack, pairs = self._scan(self.rule, self.x, np.arange(m), self.y, g, query, self.bounds)
        self.visited = min(max(pairs, 1) / (m * n), 1.0)
        if slack and size == self.y.value.size and np.isfinite(g).all():
            self.bounds = BlockBounds(size, np.array(slack), reference(support.minima), g.copy())
        return support if f is None else self._with_columns(support, f, query)

    def _with_columns(self, support: Support, f: np.ndarray, query: Query) -> Support:
        """Add entries for the columns that the rows hardly chose."""
        n, rule, bounds = self.shape[1], self.rule.transposed(), self.bounds and self.bounds.transposed()
        if not len(needy := needy_columns(support, n)):
            return support
        if is_sample := np.mean(support.cutoffs < support.minima + CLEARANCE * query.noise) > 0.5:
            # Beside entries that each stand for many, a column's best few would seem to starve it.
            own = Query(query.width / 2, column_entries(query.cap), query.noise, COLUMN_ENTRIES)
        else:  # the rows' exact minima say more than a guess at them
            own = Query(0.0, COLUMN_ENTRIES, 0.0, COLUMN_ENTRIES)
            f = np.where(f > -np.inf, reference(support.minima), f)
        best = self._scan(rule, self.y, needy, self.x, f, own, bounds).support
        support = with_chosen(support, needy, best.cols, needy[best.entry_rows()], best.costs, n)
        support.column_cutoffs[needy] = best.cutoffs if is_sample else np.inf
        return support

    def scan_part(self, rows: np.ndarray, cols: np.ndarray, g: np.ndarray, query: Query) -> Support:
        every = len(cols) == self.shape[1]
        y, bounds = (
            (self.y, self.bounds) if every else (Kept(self.y.value.sampled(cols, self.y.value.size)), None)
        )
        return self._scan(self.rule, self.x, rows, y, g, query, bounds).support

    def work(self, gaps: Gaps) -> float:
        # Rows from all over skip less together than neighbours do, and chosen columns skip nothing.
        return gaps.rows.mean() / math.sqrt(self.visited) + gaps.cols.mean() / self.visited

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
            if not np.abs(sample := self._sample()).max() < LARGEST_COST:
                return None
            rule = rule._replace(ceiling=float(sample.max() + 10 * np.ptp(sample)))
        (rows, a, row_cells), (cols, b, col_cells) = _thinned(a, count), _thinned(b, count)
        size = block_size(len(rows), len(cols), self.x.value.dim)
        x, y = Kept(self.x.value.sampled(rows, size)), Kept(self.y.value.sampled(cols, size))
        coarse = ScreenedGeometry(x, y, rule, self.tasks, self.pools)
        bridge = ScreenedGeometry(self.y, x, rule.transposed(), self.tasks, pools=False)
        return Coarser(coarse, a, b, bridge, (row_cells, col_cells))


def _thinned(weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut `count` runs of neighbours: a point drawn from each, their weights, and each point's run."""
    n, count = len(weights), min(count, len(weights))
    starts = np.arange(count) * n // count
    cells = np.repeat(np.arange(count, dtype=np.int32), np.diff(starts, append=n))
    keys = np.random.default_rng(n).exponential(size=n) / weights
    drawn = np.flatnonzero(keys == np.minimum.reduceat(keys, starts)[cells])
    return drawn[np.diff(cells[drawn], prepend=-1) > 0], np.add.reduceat(weights, starts), cells
