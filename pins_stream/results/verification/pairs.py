"""Visit every pair once, a tile at a time, for the plan's cost and the potentials' worst excess."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from pins_stream.base.errors import InputError
from pins_stream.storage.datasets import Dataset

# Numbers read at once from one input: 8 MiB as float64.
BLOCK_ENTRIES = 1 << 20
# Points in a block at most, so that low dimensions still give every thread some rows.
BLOCK_POINTS = 4096
# Costs held at once by one thread: 1 MiB, which stays in the processor's cache between passes.
TILE_ENTRIES = 1 << 17
# A cosine distance is a difference from 1, so two correct formulas differ by a few units in its last place.
COSINE_NOISE = 2e-15


class Findings(NamedTuple):
    """What a visit to some pairs found."""

    value: float  # the sum of mass times cost
    excess: float  # the largest f[i] + g[j] - C[i, j]
    pair: tuple[int, int]  # where that is


class Pairs(ABC):
    """The pairs of a problem."""

    shape: tuple[int, int]
    noise = 0.0  # how far two correct ways to compute a cost may differ, beyond relative rounding

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @abstractmethod
    def visit(self, plan: sparse.csr_array, f: np.ndarray, g: np.ndarray) -> Findings:
        """Price `plan` (m, n), and test `f` (m,) and `g` (n,) against every pair."""


class _TiledPairs(Pairs):
    """Costs that are made or read in blocks. Each band of rows is one thread's task."""

    def __init__(self, block: tuple[int, int], threads: int, report: Callable[[float], None] | None) -> None:
        self._block = block
        self._threads = threads
        self._report = report

    @abstractmethod
    def _tiles(self, rows: slice) -> Iterator[tuple[int, int, np.ndarray]]:
        """Float64 tiles that cover these rows, each after its first row and column. Ours to overwrite."""

    def visit(self, plan: sparse.csr_array, f: np.ndarray, g: np.ndarray) -> Findings:
        def visit_band(rows: slice) -> Findings:
            return _combine([_visit_tile(*tile, plan, f, g) for tile in self._tiles(rows)])

        bands = _spans(self.shape[0], self._block[0])
        found = []
        with ThreadPoolExecutor(self._threads) as pool:
            for findings in pool.map(visit_band, bands):
                found.append(findings)
                if self._report:
                    self._report(len(found) / len(bands))
        return _combine(found)


class PointPairs(_TiledPairs):
    """Two sets of points or grids, under a metric."""

    def __init__(
        self,
        source: Dataset,
        target: Dataset,
        metric: str,
        threads: int,
        report: Callable[[float], None] | None,
    ) -> None:
        dim = source.info.dim
        if target.info.dim != dim:
            raise InputError(f"the source has {dim} coordinates but the target has {target.info.dim}")
        points = max(1, min(BLOCK_POINTS, BLOCK_ENTRIES // dim))
        super().__init__((points, points), threads, report)
        self.shape = (source.info.count, target.info.count)
        self.noise = COSINE_NOISE if metric == "cosine" else 0.0
        self._source, self._target, self._metric = source, target, metric

    def _tiles(self, rows: slice) -> Iterator[tuple[int, int, np.ndarray]]:
        x = self._points(self._source, rows)
        for columns in _spans(self.shape[1], self._block[1]):
            y = self._points(self._target, columns)
            for part in _spans(len(x), TILE_ENTRIES // len(y)):
                yield rows.start + part.start, columns.start, cdist(x[part], y, self._metric)

    def _points(self, dataset: Dataset, span: slice) -> np.ndarray:
        if dataset.kind == "grid":
            cells = np.unravel_index(np.arange(span.start, span.stop), dataset.shape)
            return np.column_stack(cells).astype(np.float64)
        points = np.asarray(dataset.data[span], dtype=np.float64)
        if self._metric == "cosine":  # the angle is the same, and `cdist` would overflow on a long vector
            with np.errstate(invalid="ignore"):
                return points / np.abs(points).max(axis=1, keepdims=True)
        return points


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

    def visit(self, plan: sparse.csr_array, f: np.ndarray, g: np.ndarray) -> Findings:
        listed, used = self._listed, plan.tocoo()
        if not listed.nnz:
            return Findings(math.inf, -math.inf, (0, 0))
        keys, wanted = (np.ravel_multi_index(each.coords, self.shape) for each in (listed, used))
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        costs = np.where(keys[places] == wanted, listed.data[places], np.inf)
        excess = f[listed.row] + g[listed.col] - listed.data
        worst = excess.argmax()
        pair = (int(listed.row[worst]), int(listed.col[worst]))
        return Findings(float(used.data @ costs), float(excess[worst]), pair)


def _visit_tile(
    top: int, left: int, tile: np.ndarray, plan: sparse.csr_array, f: np.ndarray, g: np.ndarray
) -> Findings:
    height, width = tile.shape
    bounds = plan.indptr[top : top + height + 1]
    entries = slice(bounds[0], bounds[-1])
    rows = np.repeat(np.arange(height), np.diff(bounds))
    columns = plan.indices[entries] - left
    inside = (columns >= 0) & (columns < width)
    value = float(plan.data[entries][inside] @ tile[rows[inside], columns[inside]])
    tile -= g[left : left + width]
    excess = f[top : top + height] - tile.min(axis=1)
    row = int(excess.argmax())  # a NaN wins, here and in `argmin`
    return Findings(value, float(excess[row]), (top + row, left + int(tile[row].argmin())))


def _combine(found: list[Findings]) -> Findings:
    worst = found[int(np.argmax([findings.excess for findings in found]))]
    return worst._replace(value=float(np.sum([findings.value for findings in found])))


def _spans(count: int, step: int) -> list[slice]:
    step = max(1, step)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
