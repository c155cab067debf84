"""Kinds of input that users bring. `make(kind, n, seed)` gives the keywords of `pins_stream.solve`."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

Keywords = dict[str, Any]


def great_circle(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A cost that a user might write: angles between rows of latitude and longitude, in radians."""
    north, east = (np.sin(np.subtract.outer(x[:, axis], y[:, axis]) / 2) ** 2 for axis in (0, 1))
    return 2 * np.arcsin(np.sqrt(north + np.outer(np.cos(x[:, 0]), np.cos(y[:, 0])) * east))


def _blobs(n: int, random: Generator, centres: np.ndarray, spread: Any, evenness: float = 0) -> np.ndarray:
    """Gaussian blobs, in equal shares or in shares from a Dirichlet law with parameter `evenness`."""
    shares = random.dirichlet([evenness] * len(centres)) if evenness else None
    members = centres[random.choice(len(centres), size=n, p=shares)]
    return members + spread * random.normal(size=members.shape)


def _uniform(n: int, random: Generator) -> Keywords:
    return {side: random.random((n, 2)) for side in "xy"}


def _clusters(n: int, random: Generator) -> Keywords:
    """Twelve tight clusters that both sides share, in different proportions."""
    centres = random.normal(scale=10, size=(12, 2))
    return {side: _blobs(n, random, centres, 0.1, evenness=1) for side in "xy"}


def _moons(n: int, random: Generator) -> Keywords:
    """Two interleaved half circles against a ring of eight blobs."""
    moons = np.exp(1j * np.pi * random.random(n))
    flipped = random.integers(2, size=n) == 1
    moons[flipped] = 1 + 0.5j - moons[flipped]
    x = random.normal(np.column_stack([moons.real, moons.imag]), 0.05)
    ring = 5 * np.exp(0.25j * np.pi * random.integers(8, size=n))
    return {"x": x, "y": random.normal(np.column_stack([ring.real, ring.imag]), 0.3)}


def _heavy_tails(n: int, random: Generator) -> Keywords:
    return {side: random.standard_cauchy((n, 2)) for side in "xy"}


def _w1(n: int, random: Generator) -> Keywords:
    return {"x": random.normal(size=(n, 2)), "y": random.random((n, 2)), "metric": "euclidean"}


def _six_d(n: int, random: Generator) -> Keywords:
    return {side: random.normal(size=(n, 6)) for side in "xy"}


def _cells(n: int, random: Generator) -> Keywords:
    """Fifteen cell types in 30 principal components of falling variance, with a batch effect."""
    spread = np.arange(1, 31) ** -0.7
    types = random.normal(scale=4 * spread, size=(15, 30))
    x, y = (_blobs(n, random, types, spread, evenness=2) for _ in range(2))
    return {"x": x, "y": y + 0.3 * spread}


def _embeddings(n: int, random: Generator) -> Keywords:
    """Single-precision vectors of 512 numbers: a signal of rank 32, and noise."""
    keywords: Keywords = {"metric": "cosine"}
    for side in "xy":
        signal = random.normal(size=(n, 32)) @ random.normal(size=(32, 512))
        keywords[side] = random.normal(signal).astype(np.float32)
    return keywords


def _function(n: int, random: Generator) -> Keywords:
    sides = {side: _blobs(n, random, random.normal(scale=0.3, size=(30, 2)), 0.03) for side in "xy"}
    return {**sides, "metric": great_circle}


def sparse_assignment(n: int, seed: int | Generator = 0, degree: int = 10) -> sparse.csr_array:
    """Uniform costs on `degree` random pairs a row. Each row's first pair is from a perfect matching."""
    random = np.random.default_rng(seed)
    cols = random.integers(n, size=(n, degree))
    cols[:, 0] = random.permutation(n)
    rows = np.arange(cols.size) // degree
    return sparse.csr_array((random.random(cols.size), (rows, cols.ravel())), shape=(n, n))


def _unit_vectors(degrees: np.ndarray) -> np.ndarray:
    latitude, longitude = np.deg2rad(degrees.T)
    radius = np.cos(latitude)
    return np.column_stack([radius * np.cos(longitude), radius * np.sin(longitude), np.sin(latitude)])


def _real(kind: str, data: Path | str | None) -> Keywords:
    if kind == "photos":
        photos = import_module("skimage.data")
        return {"x": photos.astronaut().reshape(-1, 3), "y": photos.coffee().reshape(-1, 3)}
    name = kind.removesuffix("-w1") + ".npz"
    if data is None:
        raise ValueError(f"{kind} is real data: name the folder that holds {name}")
    with np.load(Path(data) / name) as arrays:
        if kind == "cytometry":
            return dict(arrays)
        x, y = _unit_vectors(arrays["towns"]), _unit_vectors(arrays["airports"])
        metric = "euclidean" if kind.endswith("-w1") else "sqeuclidean"
        return {"x": x, "y": y, "a": arrays["population"], "metric": metric}


GENERATED: dict[str, Callable[[int, Generator], Keywords]] = {
    "uniform": _uniform,
    "clusters": _clusters,
    "moons": _moons,
    "heavy-tails": _heavy_tails,
    "w1": _w1,
    "six-d": _six_d,
    "cells": _cells,
    "embeddings": _embeddings,
    "function": _function,
    "sparse": lambda n, random: {"cost": sparse_assignment(n, random)},
}
FROM_FILES = ("towns", "towns-w1", "cytometry")
REAL = (*FROM_FILES, "photos")


def make(kind: str, n: int = 0, seed: int = 0, data: Path | str | None = None) -> Keywords:
    """A problem of `n` points a side. Real data comes whole if `n` is 0, and otherwise as a sample.

    `data` is the folder of `towns.npz` (`towns` and `airports` in degrees of latitude and longitude, and
    `population`) and of `cytometry.npz` (`x` and `y`). `photos` needs scikit-image.
    """
    random = np.random.default_rng(seed)
    if kind in GENERATED:
        return GENERATED[kind](n, random)
    if kind not in REAL:
        raise ValueError(f"no kind is called {kind!r}: choose from {', '.join([*GENERATED, *REAL])}")
    keywords = _real(kind, data)
    for points, weights in ("xa", "yb"):
        if 0 < n < len(keywords[points]):
            kept = random.choice(len(keywords[points]), size=n, replace=False)
            keywords |= {name: keywords[name][kept] for name in (points, weights) if name in keywords}
    return keywords
