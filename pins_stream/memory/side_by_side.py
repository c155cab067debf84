"""Fit many solves to one budget: how many run side by side, and what each may use. Needs no NumPy."""

import math
from dataclasses import dataclass, replace

from pins_stream.base.errors import BudgetError
from pins_stream.memory.limits import usable_cores
from pins_stream.memory.projection import TREE_DIM, WORKER_SHARE, MemoryPlan, Shape, Worker, plan_memory
from pins_stream.memory.runtime import LINEAR_ALGEBRA_BYTES, LOADING_BYTES
from pins_stream.memory.sizes import MiB, format_size

# A small problem keeps the costs of up to so many pairs. Beyond that, it makes each row when it needs it.
KEPT_PAIRS = 1 << 20
# The points of a batch of small problems, with their copies.
BATCH_BYTES = 2 * MiB


@dataclass(frozen=True)
class LanePlan:
    """A *lane* is a thread that solves one problem after another."""

    floor: int
    projected: int
    lanes: int
    lane_bytes: int
    held_bytes: int  # for inputs that stay in memory between their pairs

    def for_one(self, shape: Shape, busy_lanes: int) -> MemoryPlan:
        """The plan of one solve, which shares the cores with so many."""
        plan = plan_memory(shape, self.lane_bytes, whole_process=False)
        return replace(plan, threads=max(min(plan.threads, usable_cores() // busy_lanes), 1))

    def on_workers(self, largest: Shape, workers: dict[str, Worker]) -> tuple["LanePlan", int]:
        """The plan within each worker's own limit, and how many problems may be on their way at once."""
        lane_bytes, least = self.lane_bytes, _least_lane(largest)
        for name, (limit, rss, threads) in workers.items():
            room = int((WORKER_SHARE * limit - rss - LOADING_BYTES) / threads) if limit else lane_bytes
            if limit and room < least:
                needed = format_size(math.ceil(limit + (least - room) * threads / WORKER_SHARE))
                raise BudgetError(
                    f"the Dask worker {name} has a memory limit of {format_size(limit)}, and needs {needed} "
                    "for a pair on each thread: raise its limit, or give it fewer threads"
                )
            lane_bytes = min(lane_bytes, room)
        # Points under a tree travel with their task, and are copied twice on the way.
        sent = 24 * (min(largest.dim, TREE_DIM) + 1) * (largest.m + largest.n) + BATCH_BYTES
        count = min(sum(worker.threads for worker in workers.values()), self.lanes * self.lane_bytes // sent)
        return replace(self, lane_bytes=lane_bytes), max(count, 1)


def _least_lane(largest: Shape) -> int:
    """Enough for the general solver, and for a batch of small problems."""
    general, tiny = (plan_memory(shape, None, whole_process=False).floor for shape in (largest, Shape(1, 1)))
    return max(general, tiny + 8 * min(largest.m * largest.n, KEPT_PAIRS))


def plan_lanes(largest: Shape, count: int, fixed: int, holdable: int, budget: int | None) -> LanePlan:
    """Plan `count` solves up to the `largest`, beside `fixed` bytes. Raises `BudgetError` below the floor.

    Memory goes first to more lanes, then to roomier ones, and last to the `holdable` bytes of input.
    """
    fixed, least = fixed + LINEAR_ALGEBRA_BYTES * (largest.method != "pins"), _least_lane(largest)
    if budget is not None and budget < fixed + least:
        given, needed = format_size(budget), format_size(fixed + least)
        raise BudgetError(f"a memory budget of {given} is too small: this work needs {needed}", fixed + least)
    lanes, room = max(min(usable_cores(), count), 1), None
    if budget is not None:
        lanes = min(lanes, (budget - fixed) // least)
        room = (budget - fixed) // lanes
    lane_bytes = max(plan_memory(largest, room, whole_process=False).projected, least)
    working = fixed + lanes * lane_bytes
    held = holdable if budget is None else min(holdable, budget - working)
    return LanePlan(fixed + least, working + held, lanes, lane_bytes, held)
