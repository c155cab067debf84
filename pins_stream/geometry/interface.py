"""What the solver may ask of a cost. Point clouds, tiles and lists of pairs each answer their own way."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from pins_stream.geometry.support import Query, Support

SPREAD_SAMPLE = 1021  # a spread needs only its order of magnitude
# No step between sorted costs is this large a factor unless it is meant as a barrier.
BARRIER = 1e9


class Sketch(NamedTuple):
    """An iterate between cells."""

    support: Support
    mass: np.ndarray  # (entries,)
    slack: np.ndarray  # (entries,) how much cheaper each would have to be to hold all of its lighter end


class Merging(ABC):
    """A geometry with its points merged into cells, which divide as the plan sharpens.

    Lists have an array for the rows, then one for the columns.
    """

    geometry: Geometry  # of the cells
    a: np.ndarray
    b: np.ndarray
    is_whole = False  # whether each point is a cell, in its own place; then the above are out of date

    @abstractmethod
    def refine(self, plan: Sketch, blur: float, most: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Divide the cells that are too coarse for an entropic `blur`, or into points if over `most` result.

        Returns each new cell's parent, and how much higher its potential is.
        """

    @abstractmethod
    def bridge(self) -> Geometry:
        """Its rows are the columns' points, and its columns are the rows' cells."""

    @abstractmethod
    def cells(self) -> list[np.ndarray]:
        """The cell of each point."""

    @abstractmethod
    def restore(self, cells: list[np.ndarray]) -> list[np.ndarray]:
        """Take the cells that `cells` once gave, and return the order that they are now in."""


class Coarser(NamedTuple):
    """A smaller problem that approximates a geometry."""

    geometry: Geometry
    a: np.ndarray
    b: np.ndarray
    bridge: Geometry  # its rows are the finer columns, and its columns are the coarse rows
    cells: tuple[np.ndarray, np.ndarray]  # the coarse row of each finer row, and likewise for columns


class Geometry(ABC):
    """The costs between some of a problem's sources (rows) and targets (columns)."""

    rows: np.ndarray  # (m,) each row's index in the problem
    cols: np.ndarray  # (n,)
    # Whether a scan visits every pair, so that the number of scans decides the time.
    exhaustive: bool
    may_forbid = False  # whether a cost can be +inf
    on_a_line = False  # whether both sides are sorted along one axis, under a convex cost

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.cols)

    @abstractmethod
    def scan(self, g: np.ndarray, query: Query, f: np.ndarray | None = None) -> Support:
        """Each row's exact `min_j (C_ij - g_j)` and its entries near that minimum.

        Given `f` (m,), each column also keeps an entry of least `C_ij - f_i`, or a few, unless the rows'
        entries already cover it. Where pairs may be forbidden, `g_j = -inf` leaves column j out.
        """

    @abstractmethod
    def pair_costs(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The costs of the pairs `(rows[k], cols[k])`, with +inf for a forbidden one."""

    @abstractmethod
    def spread(self) -> float:
        """Roughly how much costs vary. It only sets the first proximal step."""

    def coarsen(self, a: np.ndarray, b: np.ndarray) -> Coarser | None:
        return None

    def merging(self, a: np.ndarray, b: np.ndarray) -> Merging | None:
        """Where there is one, it serves in place of `coarsen`."""
        return None

    def links(
        self, support: Support, f: np.ndarray, g: np.ndarray, blur: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rows and columns of pairs that a scan left out, but that tie its groups of entries together.

        All of the arguments may run on past this geometry's rows and columns.
        """
        return np.empty(0, np.int64), np.empty(0, np.int64)

    def transform(self, g: np.ndarray) -> Support:
        """The c-transform of `g` as `minima`, with the entry that attains each."""
        return self.scan(g, Query(width=0.0, cap=1, noise=0.0))


class Costs(ABC):
    """A whole problem's costs, in the user's order."""

    shape: tuple[int, int]

    @abstractmethod
    def transposed(self) -> Costs:
        """The same costs with sources and targets exchanged."""

    @abstractmethod
    def select(self, rows: np.ndarray, cols: np.ndarray) -> Geometry:
        """The geometry of these ascending indices, in whatever order it scans fastest."""

    def originals(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """For each row, and each column, the first with the same costs, if that is known and halves them."""
        return None, None


def sampled_spread(sample: np.ndarray) -> float:
    """The spread of a sample of costs, without the huge values that stand in for +inf."""
    sample = sample[:: len(sample) // SPREAD_SAMPLE + 1]
    values = np.unique(sample[np.isfinite(sample)])
    if len(values) < 2:
        return 0.0
    if len(values) > 2:
        middle = values[np.argmin(np.abs(values))]
        offsets = np.sort(np.abs(values - middle))[1:]
        barrier = np.flatnonzero(offsets[1:] > BARRIER * np.maximum(offsets[:-1], abs(middle)))
        if len(barrier):
            return float(offsets[barrier[-1]])
    return float(values[-1] - values[0])
