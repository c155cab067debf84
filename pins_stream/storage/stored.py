"""The interface of an array that stays on disk, and the arithmetic of its chunks."""

from __future__ import annotations

import itertools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pins_stream.storage.locations import shown
from pins_stream.storage.metadata import ArrayHeader

Region = tuple[slice, ...]  # a slice of step 1 for each axis, within bounds


def whole(shape: Sequence[int]) -> Region:
    return tuple(slice(0, size) for size in shape)


def extent(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)


def relative(region: Region, origin: Sequence[int]) -> Region:
    """The same region, counted from `origin`."""
    return tuple(slice(span.start - at, span.stop - at) for span, at in zip(region, origin, strict=True))


def corner(region: Region) -> tuple[int, ...]:
    return tuple(span.start for span in region)


def window(values: np.ndarray, region: Region, part: Region) -> np.ndarray:
    """The view of `part` in an array that holds `region`."""
    return values[relative(part, corner(region))] if region else values


def split(region: Region, steps: Sequence[int]) -> Iterator[Region]:
    """Cut a region wherever an index is a multiple of its axis's step."""
    if not all(extent(region)):
        return iter(())
    axes = [
        [
            slice(max(at, s.start), min(at + step, s.stop))
            for at in range(s.start // step * step, s.stop, step)
        ]
        for s, step in zip(region, steps, strict=True)
    ]
    return itertools.product(*axes)


class StoredArray(ABC):
    """A read-only array that is read by block, from any thread, and pickles as its location.

    Indexing takes slices, integers and, on the first axis, an array of row numbers. It returns a
    new C-order array in native byte order. Nothing is cached or memory-mapped, so reads that
    line up with `chunks` are the cheapest.
    """

    def __init__(self, location: str, header: ArrayHeader) -> None:
        self.location = location
        self.shape = header.shape
        self.dtype = np.dtype(header.dtype)
        self.chunks = tuple(max(1, size) for size in header.chunks)
        self.chunk_bytes = header.chunk_bytes

    @abstractmethod
    def _read(self, region: Region, out: np.ndarray) -> None:
        """Fill the C-order array `out` with a region that is not empty."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"StoredArray({shown(self.location)!r}, shape={self.shape}, dtype={self.dtype})"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        keys = list(key) if isinstance(key, tuple) else [key]
        if keys and isinstance(keys[0], np.ndarray | list):
            return self._take(np.asarray(keys[0]), keys[1:])
        gap = next((at for at, item in enumerate(keys) if item is Ellipsis), len(keys))
        given = keys[:gap] + keys[gap + 1 :]
        if len(given) > self.ndim:
            raise IndexError(f"too many indices for shape {self.shape}")
        keys[gap : gap + 1] = [slice(None)] * (self.ndim - len(given))
        spans: list[slice] = []
        picks: list[slice | int] = []
        for item, size in zip(keys, self.shape, strict=True):
            if not isinstance(item, slice):
                index = range(size)[operator.index(item)]
                spans.append(slice(index, index + 1))
                picks.append(0)
                continue
            indices = range(size)[item]
            first, last = sorted((indices[0], indices[-1])) if indices else (0, -1)
            spans.append(slice(first, last + 1))
            picks.append(slice(None, None, indices.step))
        out = np.empty(extent(tuple(spans)), self.dtype)
        if out.size:
            self._read(tuple(spans), out)
        return np.asarray(out[tuple(picks)], order="C")

    def _take(self, rows: np.ndarray, rest: list[Any]) -> np.ndarray:
        """Gather rows in any order, reading each chunk that holds one of them once."""
        if rows.size and (rows.ndim != 1 or rows.dtype.kind not in "iu"):
            raise IndexError("rows are chosen by a 1-D array of integers")
        if rows.size and not (rows.min() >= 0 and rows.max() < len(self)):
            raise IndexError(f"row numbers must be from 0 to {len(self) - 1}")
        out = np.empty((len(rows), *self[0:0, *rest].shape[1:]), self.dtype)
        if not out.size:
            return out
        order = np.argsort(rows, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(rows[order] // self.chunks[0])) + 1):
            first, last = int(rows[group[0]]), int(rows[group[-1]])
            if self.ndim == 2 and not rest:  # by tile, since a band of tall chunks may be large
                for _, columns in split(whole((1, self.shape[1])), self.chunks):
                    out[group, columns] = self[first : last + 1, columns][rows[group] - first]
            else:
                out[group] = self[first : last + 1, *rest][rows[group] - first]
        return out
