"""Project a solve's peak memory from its shape, and fit the work to a budget."""

from dataclasses import dataclass

from pins_stream.base.errors import BudgetError
from pins_stream.memory.sizes import MiB, format_size

# The interpreter, its libraries, the loaded kernels and the supervisor.
RUNTIME_BYTES = 200 * MiB


@dataclass(frozen=True)
class Shape:
    """What memory depends on. Points of zero mass may be counted."""

    m: int
    n: int
    dim: int = 0  # 0 for a stored matrix
    metric: str = "sqeuclidean"
    method: str = "pins"
    chunk_bytes: int = 0  # the largest decoded chunk among the stored inputs


@dataclass(frozen=True)
class MemoryPlan:
    """The least budget that works, and the peak projected under the budget given."""

    floor: int
    projected: int


def plan_memory(shape: Shape, budget: int | None, *, whole_process: bool = True) -> MemoryPlan:
    """Fit a solve to `budget`, or raise `BudgetError` with the floor. `None` sets no limit."""
    floor = RUNTIME_BYTES * whole_process + 24 * MiB + 600 * (shape.m + shape.n) + 3 * shape.chunk_bytes
    if budget is not None and budget < floor:
        message = f"a budget of {format_size(budget)} is too small: this problem needs {format_size(floor)}"
        raise BudgetError(message, floor)
    return MemoryPlan(floor, floor)
