"""Every pair's exact cost, in blocks small enough to stay in a core's cache while they are worked on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pins_stream.base.metrics import Form, Metric
from pins_stream.geometry import distances
from pins_stream.geometry.points import PointCosts
from pins_stream.geometry.tiles.matrix import MatrixCosts
from pins_stream.geometry.tiles.strips import Strip, TileGeometry
from pins_stream.memory.projection import TREE_DIM, MemoryPlan
from pins_stream.parallel.blocks import Span, read
from pins_stream.parallel.executors import Tasks

T = TypeVar("T")

# A block of costs and one of masses fill a megabyte of level-2 cache.
BLOCK_ENTRIES = 1 << 16
# Several milliseconds of work, which repays handing a band to Dask.
BAND_ENTRIES = 1 << 21


class Block(NamedTuple):
    rows: slice  # within its band
    cols: slice
    costs: np.ndarray  # C-contiguous; it may be the user's own memory


def _row_ranges(height: int, width: int, entries: int) -> list[slice]:
    step = max(entries // width, 1)
    return [slice(low, min(low + step, height)) for low in range(0, height, step)]


class PointBand(NamedTuple):
    """Some rows against every column, for points of low dimension, which are held in memory."""

    rows: slice
    form: Form
    x: np.ndarray
    y: np.ndarray  # in Fortran order, the one that a tile is made from

    @property
    def whole_rows(self) -> bool:
        return True

    def blocks(self) -> Iterator[Block]:
        for rows in _row_ranges(len(self.x), len(self.y), BLOCK_ENTRIES):
            yield Block(rows, slice(0, len(self.y)), distances.tile(self.form, self.x[rows], self.y))


class TileBand(NamedTuple):
    """A strip of any tiled cost."""

    rows: slice
    strip: Strip
    cols: list[Span]

    @property
    def whole_rows(self) -> bool:
        return len(self.cols) == 1

    def blocks(self) -> Iterator[Block]:
        for span, tile in zip(self.cols, self.strip.tiles(self.cols), strict=True):
            height, width = tile.shape
            for rows in _row_ranges(height, width, BLOCK_ENTRIES):
                yield Block(rows, slice(span.start, span.stop), tile[rows])


Band = PointBand | TileBand


class Bands:
    """The costs between the ascending `rows` and `cols` of a problem, as one task for each band of rows."""

    def __init__(
        self, costs: PointCosts | MatrixCosts, rows: np.ndarray, cols: np.ndarray, plan: MemoryPlan
    ) -> None:
        m, n = self.shape = len(rows), len(cols)
        self.tasks = costs.tasks
        self.geometry = TileGeometry(costs, rows, cols)
        self.parts: list[Band]
        if (
            isinstance(costs, PointCosts)
            and isinstance(costs.metric, Metric)
            and costs.x.shape[1] <= TREE_DIM
        ):
            x, y = (
                costs.metric.embed(read(points, slice(None))[index])
                for points, index in ((costs.x, rows), (costs.y, cols))
            )
            form, y = costs.metric.form, np.asfortranarray(y)
            self.parts = [PointBand(part, form, x[part], y) for part in _row_ranges(m, n, BAND_ENTRIES)]
            self.tiles_held = 0
            return
        self.parts, self.tiles_held = _tile_bands(self.geometry), 2  # one, and the next while it is read
        if plan.single_tile:  # make it once, not once a pass
            values = np.empty(self.shape)
            for band in self.parts:
                for block in band.blocks():
                    values[band.rows][block.rows, block.cols] = block.costs
            self.geometry = TileGeometry(MatrixCosts(values, plan, Tasks()), np.arange(m), np.arange(n))
            self.parts, self.tiles_held = _tile_bands(self.geometry), 1

    def map(
        self, function: Callable[..., T], arguments: Callable[[slice], tuple[Any, ...]]
    ) -> Iterator[tuple[slice, T]]:
        """Each band's rows and `function(band, *arguments(rows))`, in order.

        A wave's arguments are made once the results before it have been taken, and may depend on them.
        """
        wave = self.tasks.threads
        for start in range(0, len(self.parts), wave):
            bands = self.parts[start : start + wave]
            results = self.tasks.map(function, [(band, *arguments(band.rows)) for band in bands])
            yield from zip((band.rows for band in bands), results, strict=True)

    def extremes(self) -> tuple[float, float]:
        """The least cost and the greatest."""
        lows, highs = zip(*(pair for _, pair in self.map(_extremes, lambda rows: ())), strict=True)
        return min(lows), max(highs)

    def row_minima(self, g: np.ndarray) -> np.ndarray:
        """(m,) the c-transform of `g` (n,)."""
        return self.geometry.transform(g).minima

    def column_minima(self, f: np.ndarray) -> np.ndarray:
        """(n,) the c-transform of `f` (m,)."""
        geometry = self.geometry
        flipped: Any = geometry.costs.transposed()
        return TileGeometry(flipped, geometry.cols, geometry.rows).transform(f).minima


def _tile_bands(geometry: TileGeometry) -> list[Band]:
    return [
        TileBand(slice(span.start, span.stop), geometry.costs.strip(span), geometry.col_spans)
        for span in geometry.row_spans
    ]


def _extremes(band: Band) -> tuple[float, float]:
    lows, highs = zip(*((block.costs.min(), block.costs.max()) for block in band.blocks()), strict=True)
    return float(min(lows)), float(max(highs))
