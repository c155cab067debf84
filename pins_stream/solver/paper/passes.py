"""The sums of an iterate: streamed, or rescaled from an earlier iterate where that fits in memory.

Within an outer step `t` is fixed, so iterates differ only by scalings of their rows and columns. An
iterate is kept if all pairs fit in one tile, or if the entries that matter fit in a tile's memory.
Every method shares this, and a smaller budget only means more streamed passes.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pins_stream.memory.projection import ENTRY_BYTES, TILE_BYTES, WORKING_BYTES
from pins_stream.solver.paper import gibbs
from pins_stream.solver.paper.bands import Bands
from pins_stream.solver.paper.gibbs import Gibbs, Products
from pins_stream.solver.run import Run

# A kept iterate stands in for others whose potentials are within this distance of its own, in logs.
SPARSE_REACH = 4.0
DENSE_REACH = 40.0  # limited only by the clipping of exponents
# An entry below this share of both its row's and its column's weight is dropped. Within reach, all
# that is dropped stays far below the marginal tolerance.
DROPPED_SHARE = math.exp(-34)
# Keeping costs about three passes, so wait until the potentials move by less than this share of the reach.
SETTLED = 1 / 8
# Above this share of the pairs, a dense product beats a sparse one; above the other, streaming is as fast.
DENSE_FROM, STREAM_FROM = 1 / 5, 1 / 2
# A sparse entry, and what more it takes while its band is being gathered.
SPARSE_BYTES, GATHERING_BYTES = 12, 24


class Kept(NamedTuple):
    x: Gibbs
    reach: float
    pieces: list[tuple[slice, Any, Any]]  # rows, their entries, and the transpose of those

    def column_scales(self, x: Gibbs) -> tuple[np.ndarray, float] | None:
        """`exp(v - kept v - shift)` and the shift that centres it, if `v` is within reach."""
        change = x.v - self.x.v
        low, high = change.min(), change.max()
        if x.t != self.x.t or not high - low <= self.reach:
            return None
        change -= (low + high) / 2
        return np.exp(change, out=change), (low + high) / 2


class Passes:
    """The weights `a` (m,) and `b` (n,) are positive, and each sums to 1."""

    def __init__(self, bands: Bands, a: np.ndarray, b: np.ndarray, run: Run) -> None:
        self.bands, self.a, self.b, self.run = bands, a, b, run
        self.pairs = len(a) * len(b)
        self._kept: Kept | None = None
        self._too_dense_at = 0.0  # a value of t
        tiles = (TILE_BYTES - 8 * bands.tiles_held) * min(run.plan.tile_entries, self.pairs)
        # These methods build no support, which leaves the memory that was planned for one.
        self.room = tiles + ENTRY_BYTES * run.plan.factor_entries + WORKING_BYTES // 2

    def forget(self) -> None:
        self._kept = None

    def keep(self, x: Gibbs, moved: float) -> None:
        """Keep this nearly feasible iterate, if that will pay. Its potentials last moved so far, in logs."""
        if x.t == self._too_dense_at or (self._kept and self._kept.column_scales(x)):
            return
        self.forget()
        if moved > SETTLED * SPARSE_REACH:
            return
        bands, whole = self.bands, self.run.plan.single_tile
        self.run.stats["streamed_passes"] += 1
        at_once = min(bands.tasks.threads / len(bands.parts), 1)
        fitting = self.room / (SPARSE_BYTES + GATHERING_BYTES * at_once)
        entries = int(min(fitting, (DENSE_FROM if whole else STREAM_FROM) * self.pairs))
        pieces: Any = gibbs.truncated(bands, x, DROPPED_SHARE * self.a, DROPPED_SHARE * self.b, entries)
        reach = SPARSE_REACH
        if pieces is None and whole:
            self.run.stats["streamed_passes"] += 1
            reach, pieces = DENSE_REACH, [gibbs.dense(band, x.of_rows(band.rows)) for band in bands.parts]
        if pieces is None:
            self._too_dense_at = x.t
        else:
            parts = [(band.rows, piece, piece.T) for band, piece in zip(bands.parts, pieces, strict=True)]
            self._kept = Kept(x, reach, parts)

    def balanced(self, x: Gibbs, priced: bool) -> tuple[Gibbs, np.ndarray, float]:
        """`x` with its rows matched to `a`; its column sums then; and its cost, if `priced`."""
        kept = self._kept
        if kept and not priced and (scaled := kept.column_scales(x)):
            self.run.stats["kept_passes"] += 1
            q, shift = scaled
            p, cols = np.empty(len(self.a)), np.zeros(len(self.b))
            for rows, entries, transposed in kept.pieces:
                p[rows] = self.a[rows] / (entries @ q)
                cols += transposed @ p[rows]
            return x._replace(u=kept.x.u + (np.log(p) - shift)), cols * q, 0.0
        self.run.stats["streamed_passes"] += 1
        with np.errstate(all="ignore"):
            sums = gibbs.balance(self.bands, x, self.a, priced)
        if not gibbs.in_range(sums.rows):
            self.run.stats["streamed_passes"] += 2
            x = x._replace(u=x.t * self.bands.row_minima(x.v / x.t))
            sums = gibbs.balance(self.bands, x, self.a, priced)
        return x._replace(u=x.u + np.log(self.a / sums.rows)), sums.cols, sums.cost

    def sums(self, x: Gibbs, priced: bool = False) -> Products:
        """The row sums, the column sums, and the cost if `priced`."""
        kept = self._kept
        if kept and not priced and (scaled := kept.column_scales(x)):
            q, shift = scaled
            change = x.u - kept.x.u + shift
            if np.abs(change).max() <= kept.reach:
                self.run.stats["kept_passes"] += 1
                p, rows, cols = np.exp(change), np.empty(len(self.a)), np.zeros(len(self.b))
                for part, entries, transposed in kept.pieces:
                    rows[part] = entries @ q
                    cols += transposed @ p[part]
                return Products(rows * p, cols * q, 0.0)
        return self.multiply(x, np.ones(len(self.a)), np.ones(len(self.b)), priced=priced)

    def multiply(
        self, x: Gibbs, p: np.ndarray | None, q: np.ndarray | None, least: float = 0.0, priced: bool = False
    ) -> Products:
        self.run.stats["streamed_passes"] += 1
        return gibbs.multiply(self.bands, x, p, q, least=least, priced=priced)

    def residual(self, sums: Products) -> float:
        """By how much the marginals miss the weights, in all."""
        return float(np.abs(sums.rows - self.a).sum() + np.abs(sums.cols - self.b).sum())
