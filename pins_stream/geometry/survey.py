"""Passes over each cloud, by block: refuse bad points, find how far they spread and which are copies."""

from collections.abc import Iterator
from hashlib import blake2b
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.base.metrics import SQUARED, Metric
from pins_stream.base.options import CostFunction
from pins_stream.geometry import distances
from pins_stream.memory.projection import LARGEST_COST
from pins_stream.parallel.blocks import aligned, chunk_shape, read

LARGEST_COORDINATE = 1e70  # the tree's fit takes fourth powers
BLOCK_VALUES = 1 << 18
# A tree and screening take equally long at so many points in so many dimensions, and each further
# dimension multiplies the points by the third.
EVEN_POINTS, EVEN_DIM, POINTS_PER_DIM = 4096, 4.0, 32.0
# A dimension is told from so many points' nearest few among a sample.
PROBES, NEIGHBOURS, PROBED = 96, 10, 2048


def _check(block: np.ndarray, start: int, name: str) -> None:
    if not (block.min() > -LARGEST_COORDINATE and block.max() < LARGEST_COORDINATE):
        i, k = np.argwhere(~(np.abs(block) < LARGEST_COORDINATE))[0]
        found = "NaN" if np.isnan(block[i, k]) else block[i, k]
        raise InputError(
            f"{name} has {found} at row {start + i}, column {k}: "
            f"coordinates must be finite, and below {LARGEST_COORDINATE:g} in size"
        )


def _blocks(points: Any) -> Iterator[tuple[int, np.ndarray]]:
    most = max(BLOCK_VALUES // points.shape[1], 1)
    step = min(aligned(most, chunk_shape(points)[0]), 2 * most)
    for start in range(0, points.shape[0], step):
        yield start, np.array(read(points, slice(start, start + step)), np.float64, order="C")


def survey(clouds: dict[str, Any], metric: Metric | CostFunction) -> float:
    """Check each named cloud, and return the most by which two embedded coordinates differ."""
    dim, low, high = 0, np.inf, -np.inf
    for name, points in clouds.items():
        for start, block in _blocks(points):
            _check(block, start, name)
            if isinstance(metric, Metric):
                metric.check(block, start, name)
                block = metric.embed(block)
            dim, low, high = block.shape[1], min(low, block.min()), max(high, block.max())
    if isinstance(metric, Metric) and high > low:
        _, power, radius = metric.form
        if power * np.log((radius or 1) * float(high - low) * dim) > np.log(LARGEST_COST):
            raise InputError(f"these points' distances to the power {power:g} overflow: scale them down")
    return max(float(high - low), 1 / LARGEST_COORDINATE)


def _shadows(points: Any) -> np.ndarray:
    """(n,) a number that equal points share. It gives a quick no for nearly every cloud."""
    direction = np.sin(np.arange(1.0, points.shape[1] + 1))
    return np.concatenate([np.einsum("ij,j->i", block, direction) for _, block in _blocks(points)])


def _marks(points: Any) -> np.ndarray:
    """(n,) a digest that only equal points share."""
    marks = np.empty(points.shape[0], "V16")
    for start, block in _blocks(points):
        marks[start : start + len(block)] = [blake2b(point, digest_size=16).digest() for point in block + 0.0]
    return marks


def first_copies(points: Any) -> np.ndarray | None:
    """(n,) the first point equal to each, or `None` unless at least half of them are copies."""
    if 2 * len(np.unique(_shadows(points))) > points.shape[0]:
        return None
    _, first, kind = np.unique(_marks(points), return_index=True, return_inverse=True)
    return first[kind] if 2 * len(first) <= len(kind) else None


def same_places(x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """For each place that both clouds have, its first point in `x` and in `y`."""
    if not len(np.intersect1d(_shadows(x), _shadows(y))):
        return np.empty(0, np.intp), np.empty(0, np.intp)
    return np.intersect1d(_marks(x), _marks(y), return_indices=True)[1:]


def local_dimension(points: np.ndarray, chosen: np.ndarray) -> float:
    """The dimension that the chosen points fill, told by how fast their neighbours recede."""
    sample = points[np.random.default_rng(0).choice(chosen, min(len(chosen), PROBED), replace=False)]
    if len(sample) <= NEIGHBOURS:
        return 0.0
    squares = distances.tile(SQUARED, sample[:PROBES], sample)
    squares[squares == 0] = np.inf
    nearest = np.partition(squares, NEIGHBOURS - 1, axis=1)[:, :NEIGHBOURS]
    logs = np.log(nearest[np.isfinite(nearest[:, -1])])
    receding = (logs[:, -1:] - logs).sum() / 2
    return min(len(logs) * (NEIGHBOURS - 1) / receding, points.shape[1]) if receding > 0 else points.shape[1]


def suits_a_tree(x: np.ndarray, rows: np.ndarray, y: np.ndarray, cols: np.ndarray) -> bool:
    """A tree's work for a row grows steeply with that dimension, and screening's with the columns."""
    dimension = max(local_dimension(x, rows), local_dimension(y, cols))
    return min(len(rows), len(cols)) >= EVEN_POINTS * POINTS_PER_DIM ** (dimension - EVEN_DIM)
