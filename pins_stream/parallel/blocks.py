"""Blocks of an array that may be in memory, in a store or in Dask, read only when a task needs them."""

import sys
from typing import Any, NamedTuple

import numpy as np


def read(array: Any, index: Any) -> np.ndarray:
    block = array[index]
    return np.asarray(_compute(block) if hasattr(block, "compute") else block)


def _compute(block: Any) -> Any:
    """Part of a Dask array, made right here unless it was persisted on a cluster."""
    distributed = sys.modules.get("distributed")
    if not (distributed and distributed.futures_of(block)):
        return block.compute(scheduler="synchronous")
    try:
        distributed.get_worker()
    except ValueError:
        return block.compute()
    with distributed.worker_client() as client:  # frees this task's thread while it waits
        return client.compute(block, sync=True)


def as_doubles(array: np.ndarray) -> np.ndarray:
    """The one kind of array that kernels are compiled for. Any other would compile them again."""
    return np.require(array, np.float64, ("C", "W", "A"))


class Slab:
    """Part of an array for one task. Sent to a worker, it carries a store's address or just that part."""

    def __init__(self, array: Any, index: Any = slice(None)) -> None:
        in_memory = isinstance(array, np.ndarray)
        self.array = array[index] if in_memory else array
        self.index: Any = ... if in_memory else index

    def read(self) -> np.ndarray:
        return read(self.array, self.index)


class Span(NamedTuple):
    """A stretch of a stored axis, and the selected indices that fall in it."""

    stored: slice
    keep: np.ndarray | slice  # within the stretch
    start: int  # where these come among all that are selected
    stop: int


def spans(selected: np.ndarray, step: int, chunk: int = 1) -> list[Span]:
    """Cut ascending indices at every multiple of `step`, leaving out the empty stretches.

    A `chunk` longer than that is cut from its own start, so that no span lies in two.
    """
    stretch = selected // step if chunk <= step else selected - selected % chunk % step
    starts = np.flatnonzero(np.diff(stretch, prepend=-1)).tolist()
    result = []
    for start, stop in zip(starts, [*starts[1:], len(selected)], strict=True):
        low, high = int(selected[start]), int(selected[stop - 1]) + 1
        keep = slice(None) if high - low == stop - start else selected[start:stop] - low
        result.append(Span(slice(low, high), keep, start, stop))
    return result


def chunk_shape(array: Any) -> tuple[int, ...]:
    """The block that is decoded to read any one element of it."""
    if isinstance(array, np.ndarray):
        return (1,) * array.ndim
    return tuple(getattr(array, "chunksize", None) or array.chunks)


def chunk_bytes(array: Any) -> int:
    if isinstance(array, np.ndarray):
        return 0
    return int(np.prod(np.minimum(chunk_shape(array), array.shape))) * array.dtype.itemsize


def aligned(wanted: int, chunk: int) -> int:
    """The largest whole number of chunks within `wanted`, and at least one."""
    return max(wanted // chunk, 1) * chunk
