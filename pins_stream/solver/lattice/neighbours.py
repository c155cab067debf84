"""A box of cells as a graph, whose shortest paths are the `cityblock` or the `chebyshev` distance."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel


class Edges(NamedTuple):
    """Edges of length 1. Cells are numbered in C order, and an edge belongs to its lower cell."""

    offsets: np.ndarray  # (directions,) from a cell's number to its neighbour's
    present: np.ndarray  # (cells,) uint16, with bit k set unless direction k leaves the box

    @classmethod
    def of(cls, shape: tuple[int, ...], diagonals: bool) -> Edges:
        moves = [move for move in product((-1, 0, 1), repeat=len(shape)) if move > (0,) * len(shape)]
        moves = [move for move in moves if diagonals or move.count(0) == len(shape) - 1]
        present = np.zeros(shape, np.uint16)
        for k, move in enumerate(moves):
            present[tuple(slice(int(step < 0), -1 if step > 0 else None) for step in move)] |= 1 << k
        return cls(np.array(moves) @ strides(shape), present.ravel())

    def transform(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each cell v, the least `values[w] + distance(v, w)` over all cells w, and that w."""
        minima, nearest = values.astype(np.float64), np.arange(len(values), dtype=np.int32)
        _transform(self, minima, nearest)
        return minima, nearest


def strides(shape: tuple[int, ...]) -> np.ndarray:
    """(d,) how a step along each axis changes a cell's number."""
    return np.cumprod([1, *shape[:0:-1]])[::-1]


@kernel
def _transform(edges: Edges, minima: np.ndarray, nearest: np.ndarray) -> None:
    """Two sweeps are exact, since a shortest path may take all of its ascending steps first."""
    for ascending in (True, False):
        for place in range(len(minima)):
            cell = place if ascending else len(minima) - 1 - place
            for k, offset in enumerate(edges.offsets):
                v, w = (cell + offset, cell) if ascending else (cell, cell + offset)
                if edges.present[cell] >> k & 1 and minima[w] + 1 < minima[v]:
                    minima[v], nearest[v] = minima[w] + 1, nearest[w]
