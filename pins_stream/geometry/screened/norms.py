"""Lower bounds on a built-in metric's costs, in single precision and in registers.

Points are taken relative to the centre of the columns' block, so the error is small beside the distances
there, wherever the clouds lie. With `u` and `v` so taken, a bound on what `distances.complete` takes is

    factor * (a sum or maximum over the coordinates) + margin(u) + margin(v)

Under L2 that is `|u|^2 + |v|^2 - 2 u.v`. Each margin gives up the worst rounding error of its point.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.base.lanes import LANES, doubled, filled, load, store
from pins_stream.base.metrics import L1, L2, LINF, SQUARED, Form
from pins_stream.geometry import distances
from pins_stream.geometry.distances import accumulate, complete
from pins_stream.geometry.screened.sieve import Exact, Lists, Visit, sift
from pins_stream.geometry.support import Support

# The rows and columns whose sums fill the registers.
HEIGHT, WIDTH = 4, 2 * LANES
_ROUNDOFF = 2.0**-24
# Coordinates are scaled to at most this: far from underflow, and their products' sums far from overflow.
_LARGEST = 2.0**40
_UNDERFLOW = 2.0**-80  # more than it can take from one scaled product


class Panel(NamedTuple):
    """The k columns from `start` on, in blocks of `size`."""

    start: int
    size: int
    names: np.ndarray  # (k,) their indices in the problem
    points: np.ndarray  # (k, d)
    centres: np.ndarray = np.empty(0)  # (blocks, d)
    singles: np.ndarray = np.empty(0)  # (k / WIDTH, d, WIDTH) scaled offsets from the centres
    margins: np.ndarray = np.empty(0)  # (k,) filled out likewise


class Norm(NamedTuple):
    """A metric between embedded points, with the constants of its bound."""

    form: Form
    scale: float
    factor: float
    share: float  # a margin is this share of a point's own total,
    loss: float  # less this

    @classmethod
    def of(cls, form: Form, dim: int, extent: float) -> Norm:
        """No two coordinates differ by more than `extent`."""
        # A sum of d terms errs by at most so many roundoffs of |u| + |v|, or of |u|^2 + |v|^2 under L2.
        scale, error = _LARGEST / extent, 1.01 * float(np.expm1((dim + 4) * _ROUNDOFF))
        factor, share = (-2 / scale**2, 1 - error) if form.norm == L2 else (1 / scale, -error)
        return cls(form, scale, factor, share, dim * _UNDERFLOW * abs(factor))

    @property
    def may_forbid(self) -> bool:
        return False

    def seconds(self, dim: int) -> float:
        """Roughly what a pair takes."""
        return (dim + 8) * (3e-11 if self.form.norm == L2 else 6e-11)

    def transposed(self) -> Norm:
        return self

    def tile(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return distances.tile(self.form, x, y)

    def pair_costs(self, x: np.ndarray, rows: np.ndarray, y: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return distances.pair_costs(self.form, x, rows, y, cols)

    def panel(self, start: int, size: int, names: np.ndarray, points: np.ndarray) -> Panel:
        (k, dim), strips = points.shape, -(-len(points) // WIDTH)
        singles, margins = np.zeros((strips, dim, WIDTH), np.float32), np.zeros(strips * WIDTH)
        panel = Panel(start, size, names, points, np.zeros((-(-k // size), dim)), singles, margins)
        _pack(self, panel, np.empty((1, dim), np.float32))
        return panel

    def visitor(self, lists: Lists, x: np.ndarray, panel: Panel, whole: bool) -> Visit:
        """A `whole` panel has every column."""
        exact = Exact(self.form, x, panel.points, panel.start, not whole)
        offsets, values = np.zeros((HEIGHT, x.shape[1]), np.float32), np.empty((HEIGHT, panel.size))
        work = Work(np.empty(len(x), np.int64), offsets, np.zeros(HEIGHT), values)
        return partial(_visit, self, lists, exact, panel, work)

    def mend(self, support: Support, x: np.ndarray, y: np.ndarray) -> None:
        """Make exact the costs that visiting a whole panel left as bounds."""
        support.costs[:] = self.pair_costs(x, support.entry_rows(), y, support.cols)


class Work(NamedTuple):
    active: np.ndarray  # the rows that a block is within reach of
    offsets: np.ndarray  # (HEIGHT, d) of the rows in hand
    margins: np.ndarray  # (HEIGHT,)
    values: np.ndarray  # (HEIGHT, size)


@subroutine
def _offset(kind: int, norm: Norm, points: np.ndarray, q: int, centre: np.ndarray, out: np.ndarray) -> float:
    """Write a point's scaled offset from the centre, and return its margin."""
    total = 0.0
    for c in range(len(centre)):
        step = points[q, c] - centre[c]
        out[c], total = step * norm.scale, accumulate(L2 if kind == L2 else L1, total, step)
    return norm.share * total - norm.loss


@kernel
def _pack(norm: Norm, panel: Panel, offsets: np.ndarray) -> None:
    points = panel.points
    for block, centre in enumerate(panel.centres):
        start, stop = block * panel.size, min((block + 1) * panel.size, len(points))
        share = 1 / (stop - start)
        for q in range(start, stop):
            for c in range(len(centre)):
                centre[c] += (points[q, c] - points[start, c]) * share
        for c in range(len(centre)):
            centre[c] += points[start, c]
        for q in range(start, stop):
            panel.margins[q] = _offset(norm.form.norm, norm, points, q, centre, offsets[0])
            for c in range(len(centre)):
                panel.singles[q // WIDTH, c, q % WIDTH] = offsets[0, c]


@subroutine
def _take(kind: int, totals: tuple, u: float, left: float, right: float) -> tuple:
    """One coordinate into a row's two vectors of totals."""
    if kind == L2:
        return totals[0] + left * u, totals[1] + right * u
    return accumulate(kind, totals[0], left - u), accumulate(kind, totals[1], right - u)


@subroutine
def _fill(kind: int, norm: Norm, panel: Panel, start: int, width: int, work: Work) -> None:
    """The bounds on the totals of the rows in hand, for the panel's columns from `start` on."""
    u, dim, zero = work.offsets, work.offsets.shape[1], filled(np.float32(0))
    for k in range(0, width, WIDTH):
        t0 = t1 = t2 = t3 = (zero, zero)
        for c in range(dim):
            at = (start + k) * dim + c * WIDTH
            left, right = load(panel.singles, at), load(panel.singles, at + LANES)
            t0, t1 = _take(kind, t0, u[0, c], left, right), _take(kind, t1, u[1, c], left, right)
            t2, t3 = _take(kind, t2, u[2, c], left, right), _take(kind, t3, u[3, c], left, right)
        _keep(norm, panel, start, k, t0, work, 0)
        _keep(norm, panel, start, k, t1, work, 1)
        _keep(norm, panel, start, k, t2, work, 2)
        _keep(norm, panel, start, k, t3, work, 3)


@subroutine
def _keep(norm: Norm, panel: Panel, start: int, k: int, totals: tuple, work: Work, place: int) -> None:
    at, own = place * panel.size + k, work.margins[place]
    store(work.values, at, doubled(totals[0]) * norm.factor + (load(panel.margins, start + k) + own))
    store(
        work.values,
        at + LANES,
        doubled(totals[1]) * norm.factor + (load(panel.margins, start + k + LANES) + own),
    )


@subroutine
def _bound(
    kind: int, norm: Norm, x: np.ndarray, rows: np.ndarray, panel: Panel, block: int, width: int, work: Work
) -> None:
    for place, i in enumerate(rows):
        work.margins[place] = _offset(kind, norm, x, i, panel.centres[block], work.offsets[place])
    _fill(kind, norm, panel, block * panel.size, width, work)


@kernel
def _visit(
    norm: Norm,
    lists: Lists,
    exact: Exact,
    panel: Panel,
    work: Work,
    first: int,
    order: np.ndarray,
    lows: np.ndarray,
) -> int:
    form, values, limits, pairs = norm.form, work.values, lists.limits[first:], 0
    for block in order:
        start, count = block * panel.size, 0
        width = min(panel.size, len(panel.margins) - start)
        for k in range(lows.shape[1]):
            work.active[count] = first + k
            count += not lows[block, k] > limits[k]
        pairs += count * width
        for done in range(0, count, HEIGHT):
            rows = work.active[done : min(done + HEIGHT, count)]
            # Constant norms give each metric its own loop.
            if form.norm == L2:
                _bound(L2, norm, exact.x, rows, panel, block, width, work)
            elif form.norm == L1:
                _bound(L1, norm, exact.x, rows, panel, block, width, work)
            else:
                _bound(LINF, norm, exact.x, rows, panel, block, width, work)
            for place, i in enumerate(rows):
                at = place * panel.size
                if form != SQUARED:
                    for k in range(at, at + width, LANES):
                        store(values, k, complete(form, max(load(values, k), 0.0)))
                lows[block, i - first] = sift(lists, i, values, at, panel.start + start, width, exact)
    return pairs
