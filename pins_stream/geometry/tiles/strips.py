"""The geometry of any cost that comes a tile at a time. Every scan is one pass over all pairs."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from pins_stream.geometry.interface import Costs, Geometry, sampled_spread
from pins_stream.geometry.pool import Gaps, PooledGeometry
from pins_stream.geometry.support import Query, Support, stack, with_entries
from pins_stream.geometry.tiles.absorb import ColumnBest, Shortlists
from pins_stream.memory.projection import WAVE, column_entries
from pins_stream.parallel import interrupts
from pins_stream.parallel.blocks import Span, spans
from pins_stream.parallel.executors import Tasks

SAMPLE_SIDE = 64  # a spread needs only its order of magnitude


class Strip(Protocol):
    """A block of rows, as a task receives it. It reads nothing until asked."""

    def tiles(self, cols: list[Span]) -> Iterator[np.ndarray]:
        """A tile of float64 costs for each span."""


class TiledCosts(Costs):
    """Costs that can be cut into strips of rows, and those into tiles."""

    tasks: Tasks
    steps: tuple[int, int]  # a tile's height and width
    chunk_width = 1  # of the stored blocks that tiles are cut from
    may_forbid: bool
    pools = False  # whether memory allows a pool of entries between scans

    @abstractmethod
    def strip(self, rows: Span) -> Strip: ...

    def select(self, rows: np.ndarray, cols: np.ndarray) -> Geometry:
        return TileGeometry(self, rows, cols)


def _scan_strips(
    strips: list[tuple[Strip, Span]],
    cols: list[Span],
    f: np.ndarray,
    g: np.ndarray,
    query: Query,
    groups: int,
) -> tuple[Support, ColumnBest]:
    """`f` has only these strips' rows."""
    pieces, columns, first = [], ColumnBest.empty(groups, len(g)), strips[0][1].start
    for strip, rows in strips:
        lists = Shortlists(rows.start, f[rows.start - first : rows.stop - first], g, query, columns)
        tiles = strip.tiles(cols)
        for span in cols:
            interrupts.check()
            lists.absorb(next(tiles), span.start)
        pieces.append(lists.support())
        del lists, tiles
    return stack(pieces), columns


def _gather_strip(strip: Strip, cols: list[Span], i: np.ndarray, j: np.ndarray) -> np.ndarray:
    out = np.empty(len(i))
    wanted = [span for span in cols if np.any((span.start <= j) & (j < span.stop))]
    for span, tile in zip(wanted, strip.tiles(wanted), strict=True):
        inside = (span.start <= j) & (j < span.stop)
        out[inside] = tile[i[inside], j[inside] - span.start]
        interrupts.check()
    return out


class TileGeometry(PooledGeometry):
    def __init__(self, costs: TiledCosts, rows: np.ndarray, cols: np.ndarray) -> None:
        self.costs, self.rows, self.cols, self.may_forbid = costs, rows, cols, costs.may_forbid
        self.pools = costs.pools
        self.row_spans, self.col_spans = (
            spans(rows, costs.steps[0]),
            spans(cols, costs.steps[1], costs.chunk_width),
        )

    def scan_all(self, g: np.ndarray, query: Query, f: np.ndarray | None) -> Support:
        m, n = self.shape
        query = query._replace(cap=min(query.cap, n))
        offsets = np.zeros(m) if f is None else f
        groups = 1 if f is None else column_entries(query.cap)
        pieces, best, blocks = [], ColumnBest.empty(groups, n), []
        # A task returns something for every column, so it takes as many strips as balance allows.
        strips = [(self.costs.strip(rows), rows) for rows in self.row_spans]
        step = -(-len(strips) // (WAVE * self.costs.tasks.threads))
        for start in range(0, len(strips), step):
            own = strips[start : start + step]
            blocks.append((own, self.col_spans, offsets[own[0][1].start : own[-1][1].stop], g, query, groups))
        for piece, columns in self.costs.tasks.map(_scan_strips, blocks):
            pieces.append(piece)
            best.improve(columns)
        support = stack(pieces)
        if f is None:
            return support
        found = np.nonzero(best.keys < np.inf)
        support = support._replace(column_cutoffs=best.cutoffs(query.noise))
        return with_entries(support, best.rows[found], found[1], best.costs[found], n)

    def scan_part(self, rows: np.ndarray, cols: np.ndarray, g: np.ndarray, query: Query) -> Support:
        return TileGeometry(self.costs, self.rows[rows], self.cols[cols]).scan_all(g, query, None)

    def work(self, gaps: Gaps) -> float:
        """A tile is read whole for any part of it."""
        sides = (gaps.rows, self.row_spans), (gaps.cols, self.col_spans)
        return sum(np.logical_or.reduceat(lacks, [span.start for span in own]).mean() for lacks, own in sides)

    def pair_costs(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        places, blocks = [], []
        for span in self.row_spans:
            inside = np.flatnonzero((span.start <= rows) & (rows < span.stop))
            if len(inside):
                places.append(inside)
                blocks.append(
                    (self.costs.strip(span), self.col_spans, rows[inside] - span.start, cols[inside])
                )
        out = np.empty(len(rows))
        for inside, values in zip(places, self.costs.tasks.map(_gather_strip, blocks), strict=True):
            out[inside] = values
        return out

    def spread(self) -> float:
        """From a few rows spread over the problem, so that sorted data does not mislead."""
        rows, cols = (side[:: len(side) // SAMPLE_SIDE + 1] for side in (self.rows, self.cols))
        sample = TileGeometry(self.costs, rows, cols)
        strips = sample.row_spans[:: len(sample.row_spans) // 3 + 1]
        tiles = (tile for span in strips for tile in self.costs.strip(span).tiles(sample.col_spans))
        return sampled_spread(np.concatenate([tile.ravel() for tile in tiles]))
