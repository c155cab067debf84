"""Costs less a constant for each row and each column, which changes no optimal plan of a balanced problem.

The constants come off each cost as it is read, before a potential can be lost beside it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pins_stream.geometry.interface import Costs
from pins_stream.geometry.listed import ListedCosts
from pins_stream.geometry.reserves import Border, ReservedCosts
from pins_stream.geometry.tiles.strips import Strip, TiledCosts
from pins_stream.parallel.blocks import Span


def are_given(costs: Costs) -> bool:
    """Whether these costs are a matrix's or a function's, or made by `less`, and not a built-in metric's."""
    if isinstance(costs, ReservedCosts):
        return are_given(costs.inner)
    return isinstance(costs, ListedCosts) or (isinstance(costs, TiledCosts) and costs.may_forbid)


def less(costs: Costs, f: np.ndarray, g: np.ndarray) -> Costs:
    """`C_ij - (f_i + g_j)`, for listed or tiled costs, a metric's included, with or without reserves."""
    if isinstance(costs, ReservedCosts):
        (m, n), (column, row, corner) = costs.inner.shape, costs.border
        reserve_f, reserve_g = f[m : m + 1].sum(), g[n : n + 1].sum()  # 0 if there is none
        border = Border(
            column - (f[:m] + reserve_g), row - (reserve_f + g[:n]), corner - (f[m:, None] + g[n:])
        )
        return ReservedCosts(less(costs.inner, f[:m], g[:n]), border)
    if isinstance(costs, ListedCosts):
        matrix = costs.matrix.copy()
        matrix.data -= np.repeat(f, np.diff(matrix.indptr)) + g[matrix.indices]
        return ListedCosts(matrix)
    assert isinstance(costs, TiledCosts)
    return _OffsetCosts(costs, f, g)


class _OffsetStrip(NamedTuple):
    inner: Strip
    f: np.ndarray  # of its own rows
    g: np.ndarray

    def tiles(self, cols: list[Span]) -> Iterator[np.ndarray]:
        tiles = self.inner.tiles(cols)
        for span in cols:
            values = self.f[:, None] + self.g[span.stored][span.keep]
            yield np.subtract(next(tiles), values, out=values)


class _OffsetCosts(TiledCosts):
    may_forbid = True

    def __init__(self, inner: TiledCosts, f: np.ndarray, g: np.ndarray) -> None:
        self.inner, self.f, self.g = inner, f, g
        self.shape, self.tasks = inner.shape, inner.tasks
        self.steps, self.chunk_width = inner.steps, inner.chunk_width

    def transposed(self) -> Costs:
        return less(self.inner.transposed(), self.g, self.f)

    def strip(self, rows: Span) -> _OffsetStrip:
        return _OffsetStrip(self.inner.strip(rows), self.f[rows.stored][rows.keep], self.g)

    def originals(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        return self.inner.originals()
