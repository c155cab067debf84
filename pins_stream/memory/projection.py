"""Project a solve's peak memory from its shape, and fit the work to a budget.

Four names, one meaning each. The *budget* is what the user allows. The *floor* is the least budget
that works. The *projected* peak is an upper bound for the work as fitted, whatever the data, and
the *peak* is what was measured: peak <= projected <= budget. Enforcing is the supervisor's job.
"""

import math
import os
from dataclasses import dataclass

from pins_stream.base.errors import BudgetError
from pins_stream.memory.sizes import MiB, format_size

# The interpreter, its libraries, the loaded kernels and the supervisor.
RUNTIME_BYTES = 200 * MiB
# Stacks, allocator slack and the arrays of a problem too small for the terms below to matter.
WORKING_BYTES = 8 * MiB
# For each point: weights, orders, potentials and Newton's vectors, or the simplex's tree.
POINT_BYTES = 220
# For each entry of a support: two copies while it is joined, or one with its mass and its factor.
ENTRY_BYTES = 44
# A row's shortlist in a tiled scan, for each entry that it may keep.
SHORTLIST_BYTES = 48

# Up to this dimension a tree prunes well enough to beat visiting every pair.
TREE_DIM = 6
TREE_BLOCK_ROWS = 1 << 15
# Costs below minus this are refused, so that sums of them stay finite.
LARGEST_COST = 1e290
# Less work than this, in pairs times coordinates or in points, is over before threads would pay.
THREADED_WORK = 1 << 26
THREADED_POINTS = 6000

# From the roomiest way to work down to the floor: entries per row, a tile's entries, bytes of points per task.
_RUNGS = (
    (32, 1 << 20, 96 * MiB),
    (32, 1 << 19, 72 * MiB),
    (24, 1 << 19, 56 * MiB),
    (20, 1 << 18, 40 * MiB),
    (16, 1 << 18, 24 * MiB),
    (12, 1 << 17, 16 * MiB),
    (8, 1 << 17, 8 * MiB),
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


def _fit(shape: Shape, rung: tuple[int, int, int], threads: int, base: int) -> MemoryPlan:
    row_entries, tile_entries, block_bytes = rung
    larger, smaller = max(shape.m, shape.n), min(shape.m, shape.n)
    entries = support_entries(larger, smaller, row_entries)
    state = POINT_BYTES * (shape.m + shape.n) + ENTRY_BYTES * entries

    point_bytes = 16 * max(shape.dim, 1)  # as read, in double and in single precision
    side = math.isqrt(tile_entries)
    block = (
        max(min(side // 2, 3 * block_bytes // (4 * point_bytes)), 1),
        max(min(side // 2, block_bytes // (4 * point_bytes)), 1),
    )
    single_tile = (
        shape.m * shape.n <= tile_entries
        and (shape.m + shape.n) * point_bytes <= block_bytes
        and shape.dim <= 512
    )
    if shape.has_tree:
        state += 40 * shape.dim * (shape.m + shape.n)
        task = 2 * shape.chunk_bytes // threads
    elif shape.entries is not None:
        task = 64 * shape.entries // threads
    else:
        task = 3 * shape.chunk_bytes + 100 * larger + 24 * min(tile_entries, shape.m * shape.n)
        if shape.dim:
            task += point_bytes * (min(block[0], larger) + min(block[1], larger))
        else:  # a tile is never less than a chunk, nor a strip less than a chunk's height
            task += 4 * shape.chunk_bytes
            state += SHORTLIST_BYTES * entries
    projected = base + WORKING_BYTES + state + threads * task
    return MemoryPlan(0, projected, threads, row_entries, entries // 2 + 16, tile_entries, block, single_tile)


def plan_memory(shape: Shape, budget: int | None, *, whole_process: bool = True) -> MemoryPlan:
    """Fit a solve to `budget`, or raise `BudgetError` with the floor. `None` sets no limit."""
    base = RUNTIME_BYTES if whole_process else 0
    floor = _fit(shape, _RUNGS[-1], 1, base).projected
    if budget is not None and budget < floor:
        message = f"a budget of {format_size(budget)} is too small: this problem needs {format_size(floor)}"
        raise BudgetError(message, floor)
    if shape.has_tree:
        large = shape.m + shape.n >= THREADED_POINTS
    else:
        large = shape.m * shape.n * max(shape.dim, 16) >= THREADED_WORK
    threads = usable_cores() if large else 1
    while True:
        for rung in _RUNGS:
            plan = _fit(shape, rung, threads, base)
            if budget is None or plan.projected <= budget:
                return MemoryPlan(**{**vars(plan), "floor": floor})
        threads //= 2
