"""See whether two clouds lie on one lattice, with the same step along every axis."""

from typing import NamedTuple

import numpy as np

from pins_stream.solver.lattice.neighbours import strides
from pins_stream.solver.masses import Sides

# Points may miss their places by this share of a step, which then enters the gap.
ROUNDING = 1e-11


class Placing(NamedTuple):
    shape: tuple[int, ...]  # of the box around all points
    cells: Sides  # of each source and each target
    step: float  # no two points are nearer than this times the distance between their cells


def place(x: np.ndarray, y: np.ndarray, most_cells: int) -> Placing | None:
    """`x` (m, d) and `y` (n, d) in a box of at most so many cells, if there is one."""
    axes = [np.union1d(p, q) for p, q in zip(x.T, y.T, strict=True)]
    corner, extents = np.array([(axis[0], axis[-1] - axis[0]) for axis in axes]).T
    least = min(np.diff(axis).min(initial=np.inf) for axis in axes)
    if not least <= extents.max() < least * most_cells:
        return None
    step = extents.max() / np.rint(extents.max() / least)
    sizes = np.rint(extents / step) + 1
    offsets = np.concatenate([axis - axis[0] for axis in axes]) / step
    error = np.abs(offsets - np.rint(offsets)).max()
    if error > ROUNDING or sizes.prod() > most_cells:
        return None
    shape = tuple(map(int, sizes))
    source, target = (np.rint((side - corner) / step).astype(np.int64) @ strides(shape) for side in (x, y))
    return Placing(shape, (source, target), float(step * (1 - 2 * len(axes) * error)))
