"""The least budget for each kind of task, from the descriptions of its inputs. Needs no NumPy."""

from collections.abc import Iterable
from dataclasses import replace

from pins_stream.base.errors import BudgetError
from pins_stream.memory.limits import usable_cores
from pins_stream.memory.projection import MemoryPlan, Shape, plan_memory
from pins_stream.memory.runtime import CLIENT_BYTES, RUNTIME_BYTES, STARTING_BYTES, library_bytes
from pins_stream.memory.side_by_side import LanePlan
from pins_stream.memory.sizes import MiB, format_size
from pins_stream.problem.pairs import Pairs
from pins_stream.runner.tasks import SolveTask, StoreTask, TableTask, Task, VerifyTask

# Verifying holds the supervisor, NumPy, SciPy and the readers; vectors and plan entries for each point;
# keys and costs for each pair that a sparse matrix lists; and in each thread two blocks of points, a few
# tiles, and a chunk as read, as decoded and as copied out.
VERIFY_RUNTIME_BYTES = 160 * MiB
VERIFY_POINT_BYTES = 128
VERIFY_LISTED_PAIR_BYTES = 96
VERIFY_THREAD_BYTES = 32 * MiB
VERIFY_CHUNK_COPIES = 3


def plan_solve(
    shape: Shape, budget: int | None, *, on_cluster: bool = False, locations: Iterable[str | None] = ()
) -> MemoryPlan:
    """`plan_memory` for a supervised solve, which may hold clients for a cluster and for its `locations`."""
    extra = CLIENT_BYTES * on_cluster + library_bytes(locations)
    floor = max(plan_memory(shape, None).floor, STARTING_BYTES) + extra
    if budget is not None:
        _require(floor, budget)
    plan = plan_memory(shape, None if budget is None else budget - extra)
    return replace(plan, floor=floor, projected=max(plan.projected, STARTING_BYTES) + extra)


def plan_table(
    pairs: Pairs, budget: int | None, *, on_cluster: bool = False, locations: Iterable[str | None] = ()
) -> LanePlan:
    """The same for a table."""
    extra = CLIENT_BYTES * on_cluster + library_bytes(locations)
    return pairs.plan(budget, max(RUNTIME_BYTES, STARTING_BYTES) + extra)


def verify_threads(shape: Shape, budget: int, locations: Iterable[str | None] = ()) -> int:
    """How many threads can verify within `budget`. Raises `BudgetError` if not even one can."""
    listed = shape.entries or 0
    fixed = (
        VERIFY_RUNTIME_BYTES + VERIFY_POINT_BYTES * (shape.m + shape.n) + VERIFY_LISTED_PAIR_BYTES * listed
    )
    fixed += library_bytes(locations)
    each = VERIFY_THREAD_BYTES + VERIFY_CHUNK_COPIES * shape.chunk_bytes
    _require(fixed + each, budget)
    return min((budget - fixed) // each, usable_cores())


def least_budget(task: Task) -> int:
    """A budget below this is refused whatever the task's inputs are."""
    if isinstance(task, SolveTask | TableTask):
        return plan_solve(Shape(1, 1), None, locations=task.locations).floor
    if isinstance(task, VerifyTask):
        return VERIFY_RUNTIME_BYTES + library_bytes(task.locations)
    return STARTING_BYTES if isinstance(task, StoreTask) else 0


def _require(floor: int, budget: int) -> None:
    if budget < floor:
        given, needed = format_size(budget), format_size(floor)
        raise BudgetError(f"a memory budget of {given} is too small: this problem needs {needed}", floor)
