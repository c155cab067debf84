"""One pass over each cloud, by block: refuse bad points, and find where the points lie."""

from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.geometry import metrics
from pins_stream.geometry.blocks import aligned, chunk_shape, read
from pins_stream.geometry.products import Frame

LARGEST_COORDINATE = 1e70  # the tree's fit takes fourth powers
BLOCK_VALUES = 1 << 18


def _check(block: np.ndarray, start: int, name: str, metric: str) -> None:
    if not (block.min() > -LARGEST_COORDINATE and block.max() < LARGEST_COORDINATE):
        i, k = np.argwhere(~(np.abs(block) < LARGEST_COORDINATE))[0]
        found = "NaN" if np.isnan(block[i, k]) else block[i, k]
        raise InputError(
            f"{name} has {found} at row {start + i}, column {k}: "
            f"coordinates must be finite, and below {LARGEST_COORDINATE:g} in size"
        )
    if metric == "cosine" and not block.any(axis=1).all():
        row = start + np.argmin(block.any(axis=1))
        raise InputError(f"{name} has a zero vector at row {row}, for which the cosine cost is undefined")


def survey(clouds: dict[str, Any], metric: str) -> Frame:
    """Check each named cloud, and return the frame around them all."""
    total, count, low, high = np.zeros(1), 0, np.inf, -np.inf
    for name, points in clouds.items():
        most = max(BLOCK_VALUES // points.shape[1], 1)
        step = min(aligned(most, chunk_shape(points)[0]), 2 * most)
        for start in range(0, points.shape[0], step):
            block = read(points, slice(start, start + step)).astype(np.float64)
            _check(block, start, name, metric)
            block = metrics.embed(block, metric)
            total = total + np.einsum("ij->j", block) if total.size in (1, block.shape[1]) else np.zeros(1)
            count, low, high = count + len(block), min(low, block.min()), max(high, block.max())
    return Frame(total / count, max(float(high - low), 1 / LARGEST_COORDINATE))
