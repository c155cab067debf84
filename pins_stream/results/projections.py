"""How points are laid on a plane, for `plot` and the service's page alike. It needs no Matplotlib."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

# Numbers read at once, and the most points from each side that the principal axes are fitted to.
BLOCK_NUMBERS = 1 << 19
FITTED_POINTS = 1000


class Principal(NamedTuple):
    places: list[np.ndarray]  # for each side, (count, 2): along the first axis, then the second
    share: float  # of the variance, that those two hold


def on_principal_axes(*sides: Any) -> Principal:
    """On the two directions along which a sample of the sides varies most. Each is (count, d), sliceable."""
    sample = np.concatenate([_sample(side, min(FITTED_POINTS, _height(side) + 1)) for side in sides])
    centre = sample.mean(axis=0)
    sample -= centre
    _, spreads, directions = np.linalg.svd(sample / (abs(sample).max() or 1.0), full_matrices=False)
    share = (spreads[:2] ** 2).sum() / (spreads**2).sum() if spreads.any() else 1.0
    places = [
        np.concatenate([(block - centre) @ directions[:2].T for _, block in _blocks(side)]) for side in sides
    ]
    return Principal(places, float(share))


def on_first_axes(points: Any) -> np.ndarray:
    """The first two coordinates of (count, d) sliceable points, or the only one."""
    return np.concatenate([block[:, :2].copy() for _, block in _blocks(points)])


def on_one_map(x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """(latitude, longitude) with longitudes from -180, or from 0 where that halves the map's width."""
    latitudes, longitudes = np.vstack([x, y]).T
    atlantic, pacific = (longitudes + 180) % 360 - 180, longitudes % 360
    places = np.c_[latitudes, pacific if np.ptp(pacific) < np.ptp(atlantic) / 2 else atlantic]
    return np.split(places, [len(x)])


def _height(points: Any) -> int:
    return max(1, BLOCK_NUMBERS // points.shape[1])


def _blocks(points: Any) -> Iterator[tuple[int, np.ndarray]]:
    """Each block of the points, after the index of its first."""
    height = _height(points)
    return ((at, np.asarray(points[at : at + height], float)) for at in range(0, points.shape[0], height))


def _sample(points: Any, most: int) -> np.ndarray:
    chosen = np.zeros(points.shape[0], bool)
    chosen[np.random.default_rng(0).permutation(len(chosen))[:most]] = True
    return np.concatenate([block[chosen[at : at + len(block)]] for at, block in _blocks(points)])
