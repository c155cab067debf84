"""Passes over the matrix `X_ij = exp(u_i + v_j - t C_ij)`, which is made a block at a time and never held.

This is a chunked log-sum-exp whose shift is the potentials themselves: near a solution they keep every
sum within range, which saves a search for each row's maximum. A caller that gets a sum outside
`in_range` shifts by a c-transform and asks again.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pins_stream.base.jit import kernel_exact
from pins_stream.solver.paper.bands import Band, Bands, Block

# Exponents are clipped to this size. `exp` is several times slower where it underflows, and the
# product of two clipped values is still a normal number.
CLIP = 300.0
# Between this and its inverse, a sum owes nothing to clipped entries.
TRUSTED = 1e-100
# Above every entry that was clipped from below. Those count as zero wherever they meet a cost.
NEGLIGIBLE = 1e-120


class Gibbs(NamedTuple):
    t: float
    u: np.ndarray  # (m,)
    v: np.ndarray  # (n,)

    def of_rows(self, rows: slice) -> Gibbs:
        return self._replace(u=self.u[rows])


class Products(NamedTuple):
    rows: np.ndarray  # X q
    cols: np.ndarray  # X' p
    cost: float  # p' (X * C) q, or 0 if it was not asked for


class Masses(NamedTuple):
    """Entries of X."""

    rows: np.ndarray
    cols: np.ndarray
    mass: np.ndarray

    @classmethod
    def joined(cls, pieces: list[Masses]) -> Masses:
        return cls(*(np.concatenate(parts) for parts in zip(*pieces, strict=True)))

    def largest(self, count: int) -> Masses:
        if len(self.mass) <= count:
            return self
        chosen = np.argpartition(self.mass, -count)[-count:]
        return Masses(*(part[chosen] for part in self))


def in_range(sums: np.ndarray) -> bool:
    return bool(sums.min() > TRUSTED and sums.max() < 1 / TRUSTED)


@kernel_exact
def _exponents(costs: np.ndarray, t: float, u: np.ndarray, v: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(u)):
        u_i, row, into = u[i], costs[i], out[i]
        for j in range(len(v)):
            exponent = (u_i + v[j]) - t * row[j]
            exponent = exponent if exponent > -CLIP else -CLIP
            into[j] = exponent if exponent < CLIP else CLIP


def masses(band: Band, x: Gibbs, least: float = 0.0) -> Iterator[tuple[Block, np.ndarray]]:
    """Each block of the band, whose rows `x` is for, and its entries of X with those below `least` as 0.

    The next block overwrites them.
    """
    u, v, buffer = np.array(x.u), np.array(x.v), np.empty(0)  # a worker's arrays may be read-only
    for block in band.blocks():
        if buffer.size < block.costs.size:
            buffer = np.empty(block.costs.size)
        values = buffer[: block.costs.size].reshape(block.costs.shape)
        _exponents(block.costs, float(x.t), u[block.rows], v[block.cols], values)
        np.exp(values, out=values)
        if least:
            values *= values >= least
        yield block, values


def _multiply_band(
    band: Band, x: Gibbs, p: np.ndarray | None, q: np.ndarray | None, least: float, priced: bool
) -> Products:
    rows = np.zeros(0 if q is None else (len(x.u), *q.shape[1:]))
    cols = np.zeros(0 if p is None else (len(x.v), *p.shape[1:]))
    cost = 0.0
    for block, values in masses(band, x, max(least, NEGLIGIBLE * priced)):
        if q is not None:
            rows[block.rows] += values @ q[block.cols]
        if p is not None:
            cols[block.cols] += values.T @ p[block.rows]
        if priced and p is not None and q is not None:
            values *= block.costs
            cost += p[block.rows] @ (values @ q[block.cols])
    return Products(rows, cols, cost)


def _balance_band(band: Band, x: Gibbs, a: np.ndarray, priced: bool) -> Products:
    if not band.whole_rows:  # a row's sum is known only after its last tile
        ones = np.ones(len(x.v))
        rows = _multiply_band(band, x, None, ones, 0.0, False).rows
        return _multiply_band(band, x, a / rows, ones, 0.0, priced)._replace(rows=rows)
    rows, cols, cost = np.empty(len(a)), np.zeros(len(x.v)), 0.0
    ones = np.ones(len(x.v))
    for block, values in masses(band, x):
        sums = rows[block.rows] = values @ ones
        scales = a[block.rows] / sums
        cols += scales @ values
        if priced:
            values *= values >= NEGLIGIBLE
            cost += scales @ np.vecdot(values, block.costs)
    return Products(rows, cols, cost)


def _added(results: Iterator[tuple[slice, Products]]) -> Products:
    _, (first, cols, cost) = next(results)
    rows = [first]
    for _, more in results:
        rows.append(more.rows)
        cols, cost = cols + more.cols, cost + more.cost
    return Products(np.concatenate(rows), cols, float(cost))


def multiply(
    bands: Bands,
    x: Gibbs,
    p: np.ndarray | None,
    q: np.ndarray | None,
    *,
    least: float = 0.0,
    priced: bool = False,
) -> Products:
    """`X q` and `X' p` in one pass, for `p` (m,) or (m, k) and `q` (n,) or (n, k). `None` skips a side."""
    return _added(
        bands.map(
            _multiply_band, lambda rows: (x.of_rows(rows), p if p is None else p[rows], q, least, priced)
        )
    )


def balance(bands: Bands, x: Gibbs, a: np.ndarray, priced: bool) -> Products:
    """X's row sums, then the column sums and the cost that it has once its rows are scaled to `a`."""
    return _added(bands.map(_balance_band, lambda rows: (x.of_rows(rows), a[rows], priced)))


def _chosen(block: Block, values: np.ndarray, mask: np.ndarray) -> Masses:
    places = np.flatnonzero(mask).astype(np.int32)
    i, j = np.divmod(places, np.int32(values.shape[1]))
    return Masses(i + block.rows.start, j + block.cols.start, values.ravel()[places])


def _no_masses() -> Masses:
    return Masses(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))


def _heaviest_in_band(band: Band, x: Gibbs, count: int, floor: float) -> Masses:
    best = _no_masses()
    for block, values in masses(band, x):
        if (more := _chosen(block, values, values > floor)).mass.size:
            best = Masses.joined([best, more]).largest(count)
            floor = best.mass.min() if len(best.mass) == count else floor
    return best._replace(rows=best.rows + band.rows.start)


def heaviest(bands: Bands, x: Gibbs, count: int) -> tuple[Masses, float]:
    """The `count` largest entries, or all that are not negligible, and a bound on the others."""
    best = _no_masses()

    def floor() -> float:
        return float(best.mass.min()) if len(best.mass) == count else NEGLIGIBLE

    for _, more in bands.map(_heaviest_in_band, lambda rows: (x.of_rows(rows), count, floor())):
        best = Masses.joined([best, more]).largest(count)
    return best, floor()


def _truncate_band(
    band: Band, x: Gibbs, row_floors: np.ndarray, col_floors: np.ndarray, density: float
) -> sparse.csr_array | None:
    shape = len(x.u), len(x.v)
    pieces, room = [], density * shape[0] * shape[1]
    for block, values in masses(band, x):
        matter = (values >= row_floors[block.rows, None]) | (values >= col_floors[block.cols])
        pieces.append(_chosen(block, values, matter))
        if (room := room - len(pieces[-1].mass)) < 0:
            return None
    rows, cols, mass = Masses.joined(pieces)
    del pieces
    return sparse.csr_array((mass, (rows, cols)), shape=shape)


def truncated(
    bands: Bands, x: Gibbs, row_floors: np.ndarray, col_floors: np.ndarray, entries: int
) -> list[sparse.csr_array] | None:
    """For each band, the entries that reach their row's floor or their column's.

    `None` as soon as a band has more than its share of `entries`.
    """
    density, pieces = entries / (bands.shape[0] * bands.shape[1]), []
    for _, piece in bands.map(
        _truncate_band, lambda rows: (x.of_rows(rows), row_floors[rows], col_floors, density)
    ):
        if piece is None:
            return None
        pieces.append(piece)
    return pieces


def dense(band: Band, x: Gibbs, least: float = 0.0) -> np.ndarray:
    """All of a band's entries, for a band that is known to be small."""
    out = np.empty((len(x.u), len(x.v)))
    for block, values in masses(band, x, least):
        out[block.rows, block.cols] = values
    return out
