"""Fit many solves to one budget: how many run side by side, and what each may use. Needs no NumPy."""

from dataclasses import dataclass, replace

from pins_stream.base.errors import BudgetError
from pins_stream.memory.projection import MemoryPlan, Shape, plan_memory, usable_cores
from pins_stream.memory.sizes import format_size

# A small problem keeps the costs of up to so many pairs. Beyond that, it makes each row when it needs it.
KEPT_PAIRS = 1 << 20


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


def plan_lanes(largest: Shape, count: int, fixed: int, holdable: int, budget: int | None) -> LanePlan:
    """Plan `count` solves up to the `largest`, beside `fixed` bytes. Raises `BudgetError` below the floor.

    Memory goes first to more lanes, then to roomier ones, and last to the `holdable` bytes of input.
    """

    def lane(room: int | None) -> MemoryPlan:
        return plan_memory(largest, room, whole_process=False)

    small = plan_memory(Shape(1, 1), None, whole_process=False).floor
    least = max(lane(None).floor, small + 8 * min(largest.m * largest.n, KEPT_PAIRS))
    if budget is not None and budget < fixed + least:
        given, needed = format_size(budget), format_size(fixed + least)
        raise BudgetError(f"a memory budget of {given} is too small: this work needs {needed}", fixed + least)
    lanes, room = max(min(usable_cores(), count), 1), None
    if budget is not None:
        lanes = min(lanes, (budget - fixed) // least)
        room = (budget - fixed) // lanes
    lane_bytes = max(lane(room).projected, least)
    working = fixed + lanes * lane_bytes
    held = holdable if budget is None else min(holdable, budget - working)
    return LanePlan(fixed + least, working + held, lanes, lane_bytes, held)
