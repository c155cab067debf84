"""The cost of a pair under each metric, from SciPy's `cdist` and not from the solver's kernels."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

EARTH_KILOMETRES = 6371.0088
# How far two correct formulas may differ whatever the distance: a cosine distance is a difference from 1,
# and an arc lies between two rounded points of the unit sphere.
_NOISE = {"cosine": 2e-15, "great_circle": 2e-15 * EARTH_KILOMETRES}


class Formula(NamedTuple):
    metric: str
    power: float

    def prepared(self, points: np.ndarray) -> np.ndarray:
        """(k, d) float64 points as `costs` takes them."""
        if self.metric == "cosine":  # the angle is the same, and `cdist` would overflow on a long vector
            with np.errstate(invalid="ignore"):
                return points / np.abs(points).max(axis=1, keepdims=True)
        if self.metric == "great_circle":
            latitude = np.radians(np.where(np.abs(points[:, :1]) <= 90, points[:, :1], np.nan))
            longitude = np.radians(np.fmod(points[:, 1:], 360))
            eastward = np.hstack([np.sin(longitude), np.cos(longitude)])
            return np.hstack([np.sin(latitude), np.cos(latitude) * eastward])
        return points

    def costs(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(len(x), len(y)) between prepared points."""
        if self.metric == "great_circle":  # the chords to a point and to its antipode meet at a right angle
            tile = cdist(x, y)
            np.arctan2(tile, cdist(x, -y), out=tile)
            tile *= 2 * EARTH_KILOMETRES
        else:
            tile = cdist(x, y, self.metric)
        return tile if self.power == 1 else np.power(tile, self.power, out=tile)

    def noise(self, costs: np.ndarray) -> np.ndarray:
        """How far another correct formula may be from each of these costs, beyond relative rounding."""
        noise = _NOISE.get(self.metric, 0.0)
        return noise * self.power * (costs ** (1 / self.power) + noise) ** (self.power - 1)
