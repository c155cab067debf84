"""Seeded clouds and weights of the kinds that trouble a solver."""

import numpy as np

CLOUDS = ("normal", "uniform", "lattice", "copies", "clusters", "far", "constant", "line")
WEIGHTS = ("uniform", "random", "counts", "skewed", "zeros", "one heavy")


def cloud(kind: str, count: int, dim: int, random: np.random.Generator) -> np.ndarray:
    points = random.normal(size=(count, dim))
    if kind == "uniform":
        return random.random((count, dim)) * 3
    if kind == "lattice":
        return random.integers(1, 40, size=(count, dim)).astype(float)
    if kind == "copies":
        return points[random.integers(min(count, 9), size=count)]
    if kind == "clusters":
        points = 100 * points[random.integers(min(count, 5), size=count)] + 0.01 * points
        points[:2] *= 1000
    if kind == "line":
        return points[:, :1] * np.arange(1, dim + 1) + 0.5
    return {"far": points + 1e6, "constant": np.ones_like(points)}.get(kind, points)


def weights(kind: str, count: int, random: np.random.Generator) -> np.ndarray | None:
    if kind == "uniform":
        return None
    if kind == "counts":
        return random.integers(1, 5, size=count)
    values = np.exp(8 * random.normal(size=count)) if kind == "skewed" else random.random(count)
    if kind == "zeros":
        values[1:][random.random(count - 1) < 0.4] = 0
    if kind == "one heavy":
        values[0] = count
    return values


METRICS = ("sqeuclidean", "euclidean", "cityblock", "chebyshev", "cosine")  # those that take any points
