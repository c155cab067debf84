"""Any costs with a reserve row and column added, which make partial transport a balanced problem.

The reserve column takes, at no cost, what the rows do not send, and the reserve row fills the columns'
spare room. The two may not meet, so their weights fix how much moves between the points. Mass that may
stay for a price is one more row and column, joined to each other at that price and to the reserves for
nothing. These come after the points, reserves first. No matrix is padded: a scan adds their entries.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pins_stream.geometry.interface import Coarser, Costs, Geometry, Merging, Sketch
from pins_stream.geometry.support import COLUMN_ENTRIES, Query, Support

# A row lists the reserve column within so many times a scan's width of its least entry.
REACH = 3.0


class Border(NamedTuple):
    """The costs of k added rows and l added columns, beside m and n points. k and l are 0, 1 or 2."""

    column: np.ndarray  # (m,) of the reserve column
    row: np.ndarray  # (n,) of the reserve row
    corner: np.ndarray  # (k, l)

    @classmethod
    def free(cls, shape: tuple[int, int], corner: np.ndarray) -> Border:
        return cls(np.zeros(shape[0]), np.zeros(shape[1]), corner)

    def transposed(self) -> Border:
        return Border(self.row, self.column, self.corner.T)


class ReservedCosts(Costs):
    def __init__(self, inner: Costs, border: Border) -> None:
        self.inner, self.border = inner, border
        self.shape = inner.shape[0] + border.corner.shape[0], inner.shape[1] + border.corner.shape[1]

    def transposed(self) -> ReservedCosts:
        return ReservedCosts(self.inner.transposed(), self.border.transposed())

    def select(self, rows: np.ndarray, cols: np.ndarray) -> ReservedGeometry:
        """Each side needs a point, and either all that was added to it or none."""
        (m, n), (column, row, corner) = self.inner.shape, self.border
        inner = self.inner.select(rows[rows < m], cols[cols < n])
        corner = corner[np.ix_(rows[rows >= m] - m, cols[cols >= n] - n)]
        geometry = ReservedGeometry(inner, Border(column[inner.rows], row[inner.cols], corner))
        geometry.rows = np.append(inner.rows, rows[rows >= m])
        geometry.cols = np.append(inner.cols, cols[cols >= n])
        return geometry

    def originals(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        rows, cols = (
            None if first is None else np.append(first, np.arange(len(first), count))
            for first, count in zip(self.inner.originals(), self.shape, strict=True)
        )
        return rows, cols


class ReservedGeometry(Geometry):
    def __init__(self, inner: Geometry, border: Border) -> None:
        self.inner, self.border = inner, border
        self.rows, self.cols = (np.arange(size) for size in np.add(inner.shape, border.corner.shape))
        self.exhaustive, self.may_forbid = inner.exhaustive, inner.may_forbid

    def scan(self, g: np.ndarray, query: Query, f: np.ndarray | None = None) -> Support:
        """No added entry is a sample. The added rows keep all of theirs, unless only the least is wanted."""
        (m, n), added_cols = self.inner.shape, self.border.corner.shape[1]
        own = query._replace(cap=max(query.cap - bool(added_cols), 1))
        support = self.inner.scan(g[:n], own, None if f is None else f[:m])
        chosen = support.column_cutoffs if len(support.column_cutoffs) else np.full(n, -np.inf)
        support = support._replace(column_cutoffs=np.append(chosen, np.full(added_cols, np.inf)))
        return self._with_border(support, g, REACH * query.width, only_least=query.cap == 1)

    def _with_border(self, support: Support, g: np.ndarray, reach: float, only_least: bool) -> Support:
        (m, n), (column, _, corner) = self.inner.shape, self.border
        starts, cols, costs, minima = support.starts.astype(np.int64), *support[1:4]
        reduced = column - g[n] if corner.shape[1] else np.full(m, np.inf)
        is_least, listed = reduced < minima, np.diff(starts) > 0
        gains = _near_reserve(reduced, minima, reach)
        if only_least:
            replaced = starts[:-1][is_least & listed]
            cols[replaced], costs[replaced] = n, column[is_least & listed]
            gains &= ~listed
        added = [self._added_row(k, g, only_least) for k in range(len(corner))]
        lengths = np.array([len(own) for own, _, _ in added], np.int64)
        places = np.append(
            np.where(is_least, starts[:-1], starts[1:])[gains], np.full(lengths.sum(), len(cols))
        )
        return Support(
            np.cumsum(np.concatenate([[0], np.diff(starts) + gains, lengths])).astype(np.uint32),
            np.insert(cols, places, np.concatenate([np.full(gains.sum(), n), *(each[0] for each in added)])),
            np.insert(costs, places, np.concatenate([column[gains], *(each[1] for each in added)])),
            np.append(np.minimum(minima, reduced), [each[2] for each in added]),
            np.append(support.cutoffs, np.full(len(added), np.inf)),
            support.column_cutoffs,
        )

    def _added_row(self, k: int, g: np.ndarray, only_least: bool) -> tuple[np.ndarray, np.ndarray, float]:
        """Its columns with the least first, their costs, and that least reduced cost."""
        costs = np.append(
            np.full(self.inner.shape[1], np.inf) if k else self.border.row, self.border.corner[k]
        )
        reduced = costs - g
        cols = np.flatnonzero(reduced < np.inf)
        cols = np.roll(cols, -np.searchsorted(cols, reduced.argmin()))[: 1 if only_least else None]
        return cols, costs[cols], float(reduced.min())

    def pair_costs(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Rounding may use added pairs that no scan lists, so each gets the cost of what it amounts to.

        Mass between the reserves is mass moved in excess, which can be taken back. Mass between a
        point and the priced row or column stays, at the price.
        """
        (m, n), (column, row, corner) = self.inner.shape, self.border
        rows, cols = rows.astype(np.int64), cols.astype(np.int64)
        costs = np.zeros(len(rows))
        points, sent, filled = (rows < m) & (cols < n), (rows < m) & (cols == n), (rows == m) & (cols < n)
        costs[points] = self.inner.pair_costs(rows[points], cols[points])
        costs[sent], costs[filled] = column[rows[sent]], row[cols[filled]]
        if corner.shape == (2, 2):
            costs[((rows > m) | (cols > n)) & (rows != m) & (cols != n)] = corner[1, 1]
        return costs

    def spread(self) -> float:
        return self.inner.spread()

    def links(
        self, support: Support, f: np.ndarray, g: np.ndarray, blur: float
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.inner.links(support, f, g, blur)

    def merging(self, a: np.ndarray, b: np.ndarray) -> Merging | None:
        m, n = self.inner.shape
        inner = self.inner.merging(a[:m], b[:n])
        return inner and ReservedMerging(inner, self.border.corner, (a[m:], b[n:]))

    def coarsen(self, a: np.ndarray, b: np.ndarray) -> Coarser | None:
        (m, n), corner = self.inner.shape, self.border.corner
        if not (link := self.inner.coarsen(a[:m], b[:n])):
            return None

        rows, cols = (
            np.append(cells, np.arange(count, count + added)).astype(cells.dtype)
            for cells, count, added in zip(link.cells, link.geometry.shape, corner.shape, strict=True)
        )
        return link._replace(
            geometry=_reserved(link.geometry, corner),
            a=np.append(link.a, a[m:]),
            b=np.append(link.b, b[n:]),
            bridge=_reserved(link.bridge, corner.T),
            cells=(rows, cols),
        )


class ReservedMerging(Merging):
    """The added rows and columns are cells of their own, which never divide."""

    def __init__(self, inner: Merging, corner: np.ndarray, added: tuple[np.ndarray, np.ndarray]) -> None:
        self._inner, self._corner, self._added = inner, corner, added
        self._follow()

    def _follow(self) -> None:
        inner = self._inner
        self.geometry, self.is_whole = _reserved(inner.geometry, self._corner), inner.is_whole
        self.a, self.b = np.append(inner.a, self._added[0]), np.append(inner.b, self._added[1])

    def _with_added(self, sides: list[np.ndarray], counts: tuple[int, int]) -> list[np.ndarray]:
        """Indices of the inner cells, followed by those of the added ones."""
        return [
            np.append(side, k + np.arange(more))
            for side, k, more in zip(sides, counts, self._corner.shape, strict=True)
        ]

    def refine(self, plan: Sketch, blur: float, most: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
        counts = self._inner.geometry.shape
        parents, lifts = self._inner.refine(plan, blur, most)
        self._follow()
        lifts = [
            np.append(side, np.zeros(more)) for side, more in zip(lifts, self._corner.shape, strict=True)
        ]
        return self._with_added(parents, counts), lifts

    def bridge(self) -> Geometry:
        return _reserved(self._inner.bridge(), self._corner.T)

    def cells(self) -> list[np.ndarray]:
        return self._with_added(self._inner.cells(), self._inner.geometry.shape)

    def restore(self, cells: list[np.ndarray]) -> list[np.ndarray]:
        orders = self._inner.restore(
            [side[: len(side) - more] for side, more in zip(cells, self._corner.shape, strict=True)]
        )
        self._follow()
        return self._with_added(orders, self._inner.geometry.shape)


def _near_reserve(reduced: np.ndarray, minima: np.ndarray, reach: float) -> np.ndarray:
    """(m,) which rows list the reserve column: those that it is within reach of, and its own few best.

    A row's furthest entry says how far its support can be trusted, so a far reserve must not be that.
    """
    if not (allowed := reduced < np.inf).any():
        return allowed
    excess, last = reduced - minima, min(COLUMN_ENTRIES, len(minima)) - 1
    return excess <= max(reach, np.partition(excess, last)[last])


def _reserved(inner: Geometry, corner: np.ndarray) -> ReservedGeometry:
    return ReservedGeometry(inner, Border.free(inner.shape, corner))
