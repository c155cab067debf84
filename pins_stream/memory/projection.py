"""Project a solve's peak memory from its shape, and fit the work to a budget.

Four names, one meaning each. The *budget* is what the user allows. The *floor* is the least budget
that works. The *projected* peak is an upper bound for the work as fitted, whatever the data, and
the *peak* is what was measured: peak <= projected <= budget. Enforcing is the supervisor's job.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from pins_stream.base.errors import BudgetError
from pins_stream.memory.limits import usable_cores
from pins_stream.memory.runtime import LINEAR_ALGEBRA_BYTES, LOADING_BYTES, RUNTIME_BYTES, ZARR_BYTES
from pins_stream.memory.sizes import MiB, format_size

# Allocator slack, and the arrays of a problem too small for the terms below to matter.
WORKING_BYTES = 10 * MiB
# For each point: weights, orders, potentials and Newton's vectors, or the simplex's tree.
POINT_BYTES = 230
# For each coordinate under a tree: as given, embedded, sorted, coarsened and bounded.
COORDINATE_BYTES = 28
# For each entry of a support: with its mass and its share of the preconditioner, or as a rounded plan.
ENTRY_BYTES = 52
# For each entry that is kept from one scan to the next.
POOL_BYTES = 12
# For each pair that a sparse matrix lists: as given, checked, selected and transposed.
LISTED_BYTES = 72
# In a tiled scan: a row's shortlist, for each entry that it may keep, and each entry that a column keeps.
SHORTLIST_BYTES, COLUMN_BYTES = 48, 20
# A tile as read, as converted, and the last one until it is freed.
TILE_BYTES = 24
# For each coordinate of a block of points: as read, in double and in single precision.
BLOCK_BYTES = 20
# For each coordinate of clouds that are held for screening: in double and single precision, on all levels.
HELD_BYTES = 17
# For each of their points: its index and margin, and its share of the blocks' bounds and of a scan's copies.
HELD_POINT_BYTES = 96
# In a task on held clouds, for each column: its block's bounds for the rows in hand.
BOUND_BYTES = 24
# A stored chunk as fetched, as decoded and as copied out, and a block of a matrix that is held meanwhile.
CHUNK_COPIES = 4
# A thread's stack and allocator arena, and the buffers of its matrix products.
THREAD_BYTES = 4 * MiB

# Tasks per thread in flight: enough to even out their lengths, few enough to bound waiting results.
WAVE = 4
# Up to the first dimension a tree always beats screening. Up to the second the points decide, if the
# budget has room for either.
SURE_TREE_DIM, TREE_DIM = 4, 6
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
# Screening takes columns this many at a time. Points too long for that get exact tiles.
PANEL_STEP = 16
# Dask's workers pause at 0.8 of their memory limit.
WORKER_SHARE = 0.75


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
ROW_ENTRIES = SIZINGS[0].row_entries
# Even the floor has room for so many more entries, four to a row and one to a column at a time. They cost
# 13 MiB at most, or 25 for a matrix, and small samples of crowded rows take many times as long.
SPARE_ENTRIES = 1 << 18


class Worker(NamedTuple):
    """A cluster's worker, before a solve."""

    limit: int | None
    rss: int
    threads: int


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
    screens: bool = False  # whether clouds under no tree are screened, rather than tiled
    held_bytes: int = 0  # for screened clouds that are sorted in memory; 0 if they are read for each scan
    pools: bool = False  # whether screened clouds keep a scan's entries for the next
    task_bytes: int = 0
    worker_room: float = math.inf  # what the tightest worker has left beside its tasks


def column_entries(row_entries: int) -> int:
    """The most entries that a column adds to a support whose rows keep so many."""
    return max(row_entries // 4, 4)


def support_entries(m: int, n: int, row_entries: int) -> int:
    """The most entries in a support of m rows and n columns."""
    return min(m * row_entries + n * column_entries(row_entries), m * n)


def _runtime_bytes(shape: Shape) -> int:
    """What a supervised process holds before any data, with the libraries that only some problems load."""
    is_stored_matrix = not shape.dim and shape.chunk_bytes > 0
    needs = ZARR_BYTES * is_stored_matrix + LINEAR_ALGEBRA_BYTES * (shape.method != "pins")
    return RUNTIME_BYTES + needs


def _fit(shape: Shape, sizing: Sizing, threads: int, base: int, holds: bool = False) -> MemoryPlan:
    larger, smaller, pairs = max(shape.m, shape.n), min(shape.m, shape.n), shape.m * shape.n
    pooling = sizing is not SIZINGS[-1]
    if shape.method == "pins" and shape.entries is None:
        spared = SIZINGS[-1].row_entries + 4 * (SPARE_ENTRIES // (5 * larger))
        sizing = sizing._replace(row_entries=max(sizing.row_entries, min(spared, ROW_ENTRIES)))
    entries = support_entries(larger, smaller, sizing.row_entries)
    total = base + WORKING_BYTES + POINT_BYTES * (shape.m + shape.n) + ENTRY_BYTES * entries

    # Every strip reads all of the columns' points, so its own rows get most of a block's room.
    points = sizing.block_bytes // (BLOCK_BYTES * max(shape.dim, 1))
    side = min(math.isqrt(sizing.tile_entries), BLOCK_POINTS)
    height, width = (max(min(side, share), 1) for share in (points * 3 // 4, points // 4))
    single_tile = (
        pairs <= sizing.tile_entries and shape.m + shape.n <= points and shape.dim <= SINGLE_TILE_DIM
    )

    may_screen = shape.dim > SURE_TREE_DIM * shape.has_tree and shape.method == "pins" and not single_tile
    holds = holds and may_screen
    streams = may_screen and shape.metric != "custom" and points >= 2 * PANEL_STEP and holds >= shape.has_tree
    pools = (holds or streams) and pooling
    if streams:
        width = max(width - width % PANEL_STEP, PANEL_STEP)
        height = min(2 * sizing.tile_entries // BLOCK_POINTS, points - width, points * 3 // 4)
    held = holds * (HELD_BYTES * shape.dim + HELD_POINT_BYTES) * (shape.m + shape.n)
    total += held + POOL_BYTES * entries * pools

    task = THREAD_BYTES
    if shape.has_tree:
        total += COORDINATE_BYTES * shape.dim * (shape.m + shape.n) + CHUNK_COPIES * shape.chunk_bytes
    if shape.entries is not None:
        total += LISTED_BYTES * shape.entries
    elif holds or not shape.has_tree:
        if not streams:
            # Either side may be the columns, but the larger only if it is not much the larger.
            columns = min(larger, 2 * smaller) * column_entries(sizing.row_entries)
            task += TILE_BYTES * min(sizing.tile_entries, pairs) + (WAVE + 1) * COLUMN_BYTES * columns
        rows = max(height, holds * BLOCK_POINTS // 2)
        in_hand = shape.m + shape.n if single_tile else min(rows, larger) + min(width, larger)
        task += CHUNK_COPIES * shape.chunk_bytes + BLOCK_BYTES * shape.dim * in_hand
        task += holds * BOUND_BYTES * larger
        # A strip of a matrix is as tall as its chunks, which may be all of it.
        task += SHORTLIST_BYTES * rows * sizing.row_entries if shape.dim else 0
        total += 0 if shape.dim else SHORTLIST_BYTES * entries
    sizes = sizing.row_entries, entries // 2 + 16, sizing.tile_entries, (height, width)
    screening = holds or streams, held, pools
    return MemoryPlan(0, total + threads * task, threads, *sizes, single_tile, *screening, task)


def _choices(shape: Shape, threads: int, base: int) -> Iterator[MemoryPlan]:
    """From the fastest down. Sorted clouds save more time than roomy supports do."""
    for holds in (True, False):
        for sizing in SIZINGS:
            yield _fit(shape, sizing, threads, base, holds)


def plan_memory(
    shape: Shape, budget: int | None, *, whole_process: bool = True, first_call: bool = False
) -> MemoryPlan:
    """Fit a solve to `budget`, or raise `BudgetError` with the floor. `None` sets no limit.

    Unless `whole_process`, the budget bounds what a library call adds, which for the `first_call` in a
    process includes what it loads.
    """
    base = _runtime_bytes(shape) if whole_process else LOADING_BYTES * first_call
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
        for plan in _choices(shape, threads, base):
            if budget is None or plan.projected <= budget:
                return replace(plan, floor=floor)
        threads //= 2


def fit_workers(shape: Shape, plan: MemoryPlan, workers: dict[str, Worker]) -> MemoryPlan:
    """Shrink a plan until its tasks fit each worker's own limit, or raise `BudgetError` with the worker."""
    limited = {name: worker for name, worker in workers.items() if worker.limit}
    if not limited or (shape.has_tree and not plan.held_bytes) or shape.entries is not None:  # on the driver
        return plan

    def room(worker: Worker, choice: MemoryPlan) -> float:
        # Held clouds arrive as a message, and are copied out of it.
        needed = worker.rss + LOADING_BYTES + worker.threads * choice.task_bytes + 2 * choice.held_bytes
        return WORKER_SHARE * (worker.limit or 0) - needed

    for choice in _choices(shape, plan.threads, 0):
        left, name = min((room(worker, choice), name) for name, worker in limited.items())
        if left >= 0 and _within(choice, plan):
            return replace(choice, floor=plan.floor, projected=plan.projected, worker_room=left)
    limit = limited[name].limit or 0
    raise BudgetError(
        f"the Dask worker {name} has a memory limit of {format_size(limit)}, and needs "
        f"{format_size(math.ceil(limit - left / WORKER_SHARE))}: raise its limit, or give it fewer threads"
    )


def _within(plan: MemoryPlan, other: MemoryPlan) -> bool:
    sizes = "row_entries", "tile_entries", "held_bytes"
    return all(getattr(plan, size) <= getattr(other, size) for size in sizes)
