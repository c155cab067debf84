"""What a scan leaves for the next: a lower bound for each block of pairs, which holds for any cost.

Between scans the potentials move alike across a block of neighbours, so most blocks stay out of reach.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# More than the rounding of the few sums that a term takes part in.
_ROUNDING = 2e-15
_HIGHEST = 1e300  # in place of +inf, which no sum may meet beside -inf


def _lowered(values: np.ndarray) -> np.ndarray:
    values = np.minimum(values, _HIGHEST)
    return values - _ROUNDING * np.abs(values)


class RowBounds(NamedTuple):
    """For some rows and one `g`: in column block J, `C_ij - g_j >= blocks[owners[i], J] + f[i]`."""

    blocks: np.ndarray
    owners: np.ndarray
    f: np.ndarray

    def fill(self, rows: slice, lows: np.ndarray) -> np.ndarray:
        """Write these rows' bounds as `lows` (blocks, rows), and return the blocks, most promising first."""
        owners = self.owners[rows]
        own = self.blocks[owners[:1] if owners[0] == owners[-1] else owners].T
        np.add(own, self.f[rows], out=lows)
        return np.argsort(own.min(axis=1))


class BlockBounds(NamedTuple):
    """`C_ij - f_i - g_j >= slack[i // size, j // size]` for every pair."""

    size: int
    slack: np.ndarray
    f: np.ndarray  # finite, as is g
    g: np.ndarray

    def transposed(self) -> BlockBounds:
        return BlockBounds(self.size, self.slack.T, self.g, self.f)

    def under(self, g: np.ndarray, parts: list[np.ndarray]) -> list[RowBounds]:
        """The bounds for a new `g`, for each array of ascending rows."""
        shifts = _lowered(np.minimum.reduceat(self.g - g, np.arange(0, len(g), self.size)))
        bounds = []
        for rows in parts:
            blocks, owners = np.unique(rows // self.size, return_inverse=True)
            bounds.append(RowBounds(_lowered(self.slack[blocks]) + shifts, owners, _lowered(self.f[rows])))
        return bounds


def reference(minima: np.ndarray) -> np.ndarray:
    """The `f` that slack is measured from."""
    return np.where(np.isfinite(minima), minima, 0.0)
