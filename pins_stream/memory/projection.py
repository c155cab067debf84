"""Project a solve's peak memory from its shape, and fit the work to a budget.

Four names, one meaning each. The *budget* is what the user allows. The *floor* is the least budget
that works. The *projected* peak is an upper bound for the work as fitted, whatever the data, and
the *peak* is what was measured: peak <= projected <= budget. Enforcing is the supervisor's job.
"""

import math
import os
from dataclasses import dataclass, replace
from typing import NamedTuple

from pins_stream.base.errors import BudgetError
from pins_stream.memory.sizes import MiB, format_size

# The interpreter, its libraries, the loaded kernels and the supervisor.
RUNTIME_BYTES = 160 * MiB
# What a library's first call loads: the kernels and Dask.
LOADING_BYTES = 34 * MiB
# Allocator slack, and the arrays of a problem too small for the terms below to matter.
WORKING_BYTES = 10 * MiB
# For each point: weights, orders, potentials and Newton's vectors, or the simplex's tree.
POINT_BYTES = 230
# For each coordinate under a tree: as given, embedded, sorted, coarsened and bounded.
COORDINATE_BYTES = 28
# For each entry of a support: with its mass and its share of the preconditioner, or as a rounded plan.
ENTRY_BYTES = 52
# For each pair that a sparse matrix lists: as given, checked, selected and transposed.
LISTED_BYTES = 72
# In a tiled scan: a row's shortlist, for each entry that it may keep, and each entry that a column keeps.
SHORTLIST_BYTES, COLUMN_BYTES = 48, 20
# A tile as read, as converted, and the last one until it is freed.
TILE_BYTES = 24
# For each coordinate of a block of points: as read, in double and in single precision.
BLOCK_BYTES = 20
# A stored chunk as fetched, as decoded and as copied out, and a block of a matrix that is held meanwhile.
CHUNK_COPIES = 4
# A thread's stack and allocator arena, and the buffers of its matrix products.
THREAD_BYTES = 4 * MiB

# Tasks per thread in flight: enough to even out their lengths, few enough to bound waiting results.
WAVE = 4
# Up to this dimension a tree prunes well enough to beat visiting every pair.
TREE_DIM = 6
TREE_BLOCK_ROWS = 1 << 15
# Costs below minus this are refused, so that sums of them stay finite.
LARGEST_COST = 1e290
# Less work than this, in pairs times coordinates or in points, is over before threads would pay.
THREADED_WORK = 1 << 26
THREADED_POINTS = 6000

# Costs in more dimensions than this come faster from a matrix product each time than from differences once.
SINGLE_TILE_DIM = 512
# The most rows or columns in a tile made from points, which then stays in a core's cache.
BLOCK_POINTS = 512


class Sizing(NamedTuple):
    """One way to size the work."""

    row_entries: int
    tile_entries: int
    block_bytes: int  # of points held by one task


# From the roomiest down to the floor. Each step costs time, never accuracy.
SIZINGS = (
    Sizing(32, 1 << 20, 112 * MiB),
    Sizing(32, 1 << 19, 80 * MiB),
    Sizing(24, 1 << 19, 64 * MiB),
    Sizing(20, 1 << 18, 48 * MiB),
    Sizing(16, 1 << 18, 32 * MiB),
    Sizing(12, 1 << 17, 16 * MiB),
    Sizing(8, 1 << 17, 8 * MiB),
)


@dataclass(frozen=True)
class Shape:
    """What memory depends on. Points of zero mass may be counted."""

    m: int
    n: int
    dim: int = 0  # 0 for a stored matrix
    metric: str = "sqeuclidean"  # or "custom"
    method: str = "pins"
    chunk_bytes: int = 0  # the largest decoded chunk among the stored inputs
    entries: int | None = None  # the allowed pairs of a sparse matrix

    @property
    def has_tree(self) -> bool:
        return 0 < self.dim <= TREE_DIM and self.metric != "custom" and self.method == "pins"


@dataclass(frozen=True)
class MemoryPlan:
    """The least budget that works, the peak projected under the budget given, and the sizes that give it."""

    floor: int
    projected: int
    threads: int
    row_entries: int  # the most that a row of a support keeps
    factor_entries: int  # the most edges, and terms, in the preconditioner
    tile_entries: int
    block_points: tuple[int, int]  # the rows and columns of a tile that is made from points
    single_tile: bool  # whether all pairs fit in one tile


def column_entries(row_entries: int) -> int:
    """The most entries that a column adds to a support whose rows keep so many."""
    return max(row_entries // 4, 4)


def support_entries(m: int, n: int, row_entries: int) -> int:
    """The most entries in a support of m rows and n columns."""
    return min(m * row_entries + n * column_entries(row_entries), m * n)


def usable_cores() -> int:
    if chosen := os.environ.get("PINS_STREAM_THREADS", "").strip():
        return max(int(chosen), 1) if chosen.isdigit() else 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _fit(shape: Shape, sizing: Sizing, threads: int, base: int) -> MemoryPlan:
    larger, smaller, pairs = max(shape.m, shape.n), min(shape.m, shape.n), shape.m * shape.n
    entries = support_entries(larger, smaller, sizing.row_entries)
    total = base + WORKING_BYTES + POINT_BYTES * (shape.m + shape.n) + ENTRY_BYTES * entries

    # Every strip reads all of the columns' points, so its own rows get most of a block's room.
    points = sizing.block_bytes // (BLOCK_BYTES * max(shape.dim, 1))
    side = min(math.isqrt(sizing.tile_entries), BLOCK_POINTS)
    height, width = (max(min(side, share), 1) for share in (points * 3 // 4, points // 4))
    single_tile = (
        pairs <= sizing.tile_entries and shape.m + shape.n <= points and shape.dim <= SINGLE_TILE_DIM
    )

    task = THREAD_BYTES
    if shape.has_tree:
        total += COORDINATE_BYTES * shape.dim * (shape.m + shape.n) + CHUNK_COPIES * shape.chunk_bytes
    elif shape.entries is not None:
        total += LISTED_BYTES * shape.entries
    else:
        # Either side may be the columns, but the larger only if it is not much the larger.
        columns = min(larger, 2 * smaller) * column_entries(sizing.row_entries)
        task += CHUNK_COPIES * shape.chunk_bytes + TILE_BYTES * min(sizing.tile_entries, pairs)
        task += (WAVE + 1) * COLUMN_BYTES * columns
        held = shape.m + shape.n if single_tile else min(height, larger) + min(width, larger)
        task += BLOCK_BYTES * shape.dim * held
        # A strip of a matrix is as tall as its chunks, which may be all of it.
        total += SHORTLIST_BYTES * (threads * height * sizing.row_entries if shape.dim else entries)
    sizes = sizing.row_entries, entries // 2 + 16, sizing.tile_entries, (height, width)
    return MemoryPlan(0, total + threads * task, threads, *sizes, single_tile)


def plan_memory(
    shape: Shape, budget: int | None, *, whole_process: bool = True, first_call: bool = False
) -> MemoryPlan:
    """Fit a solve to `budget`, or raise `BudgetError` with the floor. `None` sets no limit.

    Unless `whole_process`, the budget bounds what a library call adds, which for the `first_call` in a
    process includes what it loads.
    """
    base = RUNTIME_BYTES if whole_process else LOADING_BYTES * first_call
    floor = _fit(shape, SIZINGS[-1], 1, base).projected
    if budget is not None and budget < floor:
        message = f"a budget of {format_size(budget)} is too small: this problem needs {format_size(floor)}"
        raise BudgetError(message, floor)
    if shape.has_tree:
        large = shape.m + shape.n >= THREADED_POINTS
    else:
        large = shape.m * shape.n * max(shape.dim, 16) >= THREADED_WORK
    threads = usable_cores() if large else 1
    while True:
        for sizing in SIZINGS:
            plan = _fit(shape, sizing, threads, base)
            if budget is None or plan.projected <= budget:
                return replace(plan, floor=floor)
        threads //= 2
