"""Visit every pair once, a tile at a time, for the plan's costs and each row's least reduced cost."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pins_stream.base.errors import InputError
from pins_stream.results.verification.formulas import Formula
from pins_stream.storage.datasets import Dataset

# Numbers read at once from one input: 8 MiB as float64.
BLOCK_ENTRIES = 1 << 20
# Points in a block at most, so that low dimensions still give every thread some rows.
BLOCK_POINTS = 4096
# Costs held at once by one thread: 1 MiB, which stays in the processor's cache between passes.
TILE_ENTRIES = 1 << 17

# What a visit minimises in each row, from some costs, their rows and their columns. It may overwrite costs.
Measure = Callable[[np.ndarray, Any, Any], np.ndarray]


class Findings(NamedTuple):
    used: np.ndarray  # the cost of each of the plan's entries
    least: np.ndarray  # (m,) of the measure; NaN if any is, and +inf with no allowed pair
    partners: np.ndarray  # (m,) the column where that is
    costs: np.ndarray  # (m,) of that pair, unless the measure overwrote it

    @classmethod
    def none(cls, plan: sparse.csr_array) -> "Findings":
        m = plan.shape[0]
        return cls(np.full(plan.nnz, np.inf), np.full(m, np.inf), np.zeros(m, np.intp), np.full(m, np.inf))


class Pairs(ABC):
    """The pairs of a problem."""

    shape: tuple[int, int]
    formula: Formula | None = None  # stored costs have none

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @abstractmethod
    def visit(self, plan: sparse.csr_array, measure: Measure) -> Findings:
        """Price the entries of `plan` (m, n), and measure every pair."""


class _TiledPairs(Pairs):
    """Costs that are made or read in blocks. Each band of rows is one thread's task."""

    def __init__(self, block: tuple[int, int], threads: int, report: Callable[[float], None] | None) -> None:
        self._block = block
        self._threads = threads
        self._report = report

    @abstractmethod
    def _tiles(self, rows: slice) -> Iterator[tuple[int, int, np.ndarray]]:
        """Float64 tiles that cover these rows, each after its first row and column. Ours to overwrite."""

    def visit(self, plan: sparse.csr_array, measure: Measure) -> Findings:
        def visit_band(rows: slice) -> None:
            with np.errstate(invalid="ignore", over="ignore"):
                for tile in self._tiles(rows):
                    _visit_tile(*tile, plan, measure, found)

        bands, found = _spans(self.shape[0], self._block[0]), Findings.none(plan)
        with ThreadPoolExecutor(self._threads) as pool:
            for done, _ in enumerate(pool.map(visit_band, bands), 1):
                if self._report:
                    self._report(done / len(bands))
        return found


class PointPairs(_TiledPairs):
    """Two sets of points or grids, under a metric."""

    formula: Formula

    def __init__(
        self,
        source: Dataset,
        target: Dataset,
        formula: Formula,
        threads: int,
        report: Callable[[float], None] | None,
    ) -> None:
        dim = source.info.dim
        if target.info.dim != dim:
            raise InputError(f"the source has {dim} coordinates but the target has {target.info.dim}")
        if formula.metric == "great_circle" and dim != 2:
            raise InputError(
                f"the result is for latitudes and longitudes, but these points have {dim} columns"
            )
        points = max(1, min(BLOCK_POINTS, BLOCK_ENTRIES // dim))
        super().__init__((points, points), threads, report)
        self.shape = (source.info.count, target.info.count)
        self._source, self._target, self.formula = source, target, formula

    def _tiles(self, rows: slice) -> Iterator[tuple[int, int, np.ndarray]]:
        x = self._points(self._source, rows)
        for columns in _spans(self.shape[1], self._block[1]):
            y = self._points(self._target, columns)
            for part in _spans(len(x), TILE_ENTRIES // len(y)):
                yield rows.start + part.start, columns.start, self.formula.costs(x[part], y)

    def _points(self, dataset: Dataset, span: slice) -> np.ndarray:
        if dataset.kind == "grid":
            points = np.column_stack(np.unravel_index(np.arange(span.start, span.stop), dataset.shape))
        else:
            points = dataset.data[span]
        return self.formula.prepared(np.asarray(points, dtype=np.float64))


class MatrixPairs(_TiledPairs):
    """A dense matrix, read in whole chunks whatever their shape."""

    def __init__(self, costs: Any, threads: int, report: Callable[[float], None] | None) -> None:
        m, n = self.shape = tuple(costs.shape)
        height, width = getattr(costs, "chunks", (1, n))
        width = min(n, width * max(1, BLOCK_ENTRIES // (height * width)))
        height = min(m, height * max(1, BLOCK_ENTRIES // (height * width)))
        super().__init__((height, width), threads, report)
        self._costs = costs

    def _tiles(self, rows: slice) -> Iterator[tuple[int, int, np.ndarray]]:
        for columns in _spans(self.shape[1], self._block[1]):
            block = self._costs[rows, columns]
            for part in _spans(len(block), TILE_ENTRIES // block.shape[1]):
                yield rows.start + part.start, columns.start, np.array(block[part], np.float64, order="C")


class ListedPairs(Pairs):
    """A sparse matrix, whose stored entries are the only pairs allowed."""

    def __init__(self, costs: Any) -> None:
        self.shape = costs.shape
        self._listed = sparse.coo_array(costs, dtype=np.float64, copy=True)
        self._listed.sum_duplicates()  # which also sorts by row, then column

    @property
    def count(self) -> int:
        return self._listed.nnz

    def visit(self, plan: sparse.csr_array, measure: Measure) -> Findings:
        listed, found = self._listed, Findings.none(plan)
        if listed.nnz:
            keys, wanted = (np.ravel_multi_index(each.coords, self.shape) for each in (listed, plan.tocoo()))
            places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            found.used[:] = np.where(keys[places] == wanted, listed.data[places], np.inf)
            measured = measure(listed.data.copy(), listed.row, listed.col)
            np.minimum.at(found.least, listed.row, measured)
            attained = measured == found.least[listed.row]
            found.partners[listed.row[attained]] = listed.col[attained]
            found.costs[listed.row[attained]] = listed.data[attained]
        return found


def _visit_tile(
    top: int, left: int, tile: np.ndarray, plan: sparse.csr_array, measure: Measure, found: Findings
) -> None:
    height, width = tile.shape
    bounds = plan.indptr[top : top + height + 1]
    entries = slice(bounds[0], bounds[-1])
    rows = np.repeat(np.arange(height), np.diff(bounds))
    columns = plan.indices[entries] - left
    inside = (columns >= 0) & (columns < width)
    found.used[entries][inside] = tile[rows[inside], columns[inside]]
    measured = measure(tile, np.arange(top, top + height)[:, None], slice(left, left + width))
    partners = measured.argmin(axis=1)  # a NaN wins
    least, so_far = measured[np.arange(height), partners], found.least[top : top + height]
    better = (least < so_far) | np.isnan(least)
    so_far[better], found.partners[top : top + height][better] = least[better], left + partners[better]
    found.costs[top : top + height][better] = tile[better, partners[better]]


def _spans(count: int, step: int) -> list[slice]:
    step = max(1, step)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
