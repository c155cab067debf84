"""The least budget for each kind of task, from the descriptions of its inputs. Needs no NumPy."""

import os
from dataclasses import replace

from pins_stream.base.errors import BudgetError
from pins_stream.memory.projection import RUNTIME_BYTES, MemoryPlan, Shape, plan_memory
from pins_stream.memory.side_by_side import LanePlan
from pins_stream.memory.sizes import MiB, format_size
from pins_stream.problem.pairs import Pairs
from pins_stream.runner.tasks import SolveTask, TableTask, Task, VerifyTask

# What importing `distributed` and connecting add to the driver.
CLIENT_BYTES = 32 * MiB

# Verifying holds the supervisor, NumPy, SciPy and the readers; vectors and plan entries for each point;
# keys and costs for each pair that a sparse matrix lists; and in each thread two blocks of points, a few
# tiles, and a chunk as read, as decoded and as copied out.
VERIFY_RUNTIME_BYTES = 160 * MiB
VERIFY_POINT_BYTES = 128
VERIFY_LISTED_PAIR_BYTES = 96
VERIFY_THREAD_BYTES = 32 * MiB
VERIFY_CHUNK_COPIES = 3


def plan_solve(shape: Shape, budget: int | None, *, on_cluster: bool = False) -> MemoryPlan:
    """`plan_memory` for a supervised solve, whose driver may also hold a cluster's client."""
    extra = CLIENT_BYTES * on_cluster
    floor = plan_memory(shape, None).floor + extra
    if budget is not None:
        _require(floor, budget)
    plan = plan_memory(shape, None if budget is None else budget - extra)
    return replace(plan, floor=floor, projected=plan.projected + extra)


def plan_table(pairs: Pairs, budget: int | None, *, on_cluster: bool = False) -> LanePlan:
    """The same for a table."""
    return pairs.plan(budget, RUNTIME_BYTES + CLIENT_BYTES * on_cluster)


def verify_threads(shape: Shape, budget: int) -> int:
    """How many threads can verify within `budget`. Raises `BudgetError` if not even one can."""
    listed = shape.entries or 0
    fixed = (
        VERIFY_RUNTIME_BYTES + VERIFY_POINT_BYTES * (shape.m + shape.n) + VERIFY_LISTED_PAIR_BYTES * listed
    )
    each = VERIFY_THREAD_BYTES + VERIFY_CHUNK_COPIES * shape.chunk_bytes
    _require(fixed + each, budget)
    return min((budget - fixed) // each, os.cpu_count() or 1)


def least_budget(task: Task) -> int:
    """A budget below this is refused whatever the task's inputs are."""
    if isinstance(task, SolveTask | TableTask):
        return plan_memory(Shape(1, 1), None).floor
    return VERIFY_RUNTIME_BYTES if isinstance(task, VerifyTask) else 0


def _require(floor: int, budget: int) -> None:
    if budget < floor:
        given, needed = format_size(budget), format_size(floor)
        raise BudgetError(f"a memory budget of {given} is too small: this problem needs {needed}", floor)
