"""Costs by formulas that are not the product's."""

import numpy as np
from scipy.spatial.distance import cdist

SCIPY_METRICS = ("sqeuclidean", "euclidean", "cityblock", "chebyshev", "cosine")


def reference_costs(x, y, metric, power=None):
    if metric != "great_circle":
        return cdist(x, y, metric) ** (power or 1)
    (lat, lon), (other, across) = np.radians(x).T[:, :, None], np.radians(y).T
    north = np.cos(lat) * np.sin(other) - np.sin(lat) * np.cos(other) * np.cos(across - lon)
    up = np.sin(lat) * np.sin(other) + np.cos(lat) * np.cos(other) * np.cos(across - lon)
    return (6371.0088 * np.arctan2(np.hypot(north, np.cos(other) * np.sin(across - lon)), up)) ** (power or 1)
