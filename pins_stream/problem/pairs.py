"""The problems of a table: each item against each other. Checking and planning need no NumPy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

from pins_stream.base.errors import InputError, PinsError
from pins_stream.base.options import Options, is_partial
from pins_stream.memory.projection import Shape
from pins_stream.memory.side_by_side import LanePlan, plan_lanes
from pins_stream.problem.definition import Input, Problem
from pins_stream.storage.datasets import DatasetInfo

# For each cell: its value, bound, gap and status, and a byte while they are counted.
CELL_BYTES = 26
# For each item: its description, its name and the objects that stand for it.
ITEM_BYTES = 4096

Sort = tuple[str, int, tuple[str, ...]]


@dataclass(frozen=True)
class Pairs:
    """An item that cannot be paired with the rest is an `InputError` that names it."""

    items: tuple[Input, ...]  # the rows
    others: tuple[Input, ...] | None  # the columns; `None` for the items again
    options: Options  # checked
    warnings: tuple[str, ...] = field(init=False)  # the items' own, and those of their pairing
    # The sorts of row and column that pair up each other's coordinates in another order than their own.
    crossed: frozenset[tuple[Sort, Sort]] = field(init=False)

    def __post_init__(self) -> None:
        if not (self.items and self.columns):
            raise InputError(f"{'others' if self.items else 'items'} is empty: a table needs at least one")
        warnings: dict[str, None] = {}
        crossed, own_orders = set(), {}
        for item in (*self.items, *(self.others or ())):
            try:
                alone = Problem((item, item), self.options)
                _ = alone.shape
            except InputError as error:
                raise about(item.name, error) from None
            warnings |= dict.fromkeys(alone.warnings)
            own_orders[sort_of(item)] = alone.orders[0]
        sources, targets = (
            {sort_of(item): item for item in side[::-1]} for side in (self.items, self.columns)
        )
        for sorts in product(reversed(sources), reversed(targets)):
            problem = Problem((sources[sorts[0]], targets[sorts[1]]), self.options)
            warnings |= dict.fromkeys(problem.warnings)
            if problem.orders != (own_orders[sorts[0]], own_orders[sorts[1]]):
                crossed.add(sorts)
        object.__setattr__(self, "warnings", tuple(warnings))
        object.__setattr__(self, "crossed", frozenset(crossed))

    @property
    def columns(self) -> tuple[Input, ...]:
        return self.items if self.others is None else self.others

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.items), len(self.columns)

    @property
    def is_symmetric(self) -> bool:
        """The built-in metrics are. Nothing is known of a user's function."""
        return self.others is None and isinstance(self.options["metric"], str)

    @property
    def has_zero_diagonal(self) -> bool:
        """Staying put costs nothing, and potentials of zero prove that nothing costs less."""
        return self.is_symmetric and not is_partial(self.options)

    @property
    def count(self) -> int:
        """The pairs to solve."""
        k, columns = self.shape
        return k * (k + 1) // 2 - k * self.has_zero_diagonal if self.is_symmetric else k * columns

    @cached_property
    def largest(self) -> Shape:
        """No pair needs more memory than one of this shape."""
        sides = tuple(max(side, key=lambda each: each.info.count) for side in (self.items, self.columns))
        chunk_bytes = max(each.info.chunk_bytes for each in (*self.items, *self.columns))
        return replace(Problem(sides, self.options).shape, chunk_bytes=chunk_bytes)

    def held_bytes(self, item: Input) -> int:
        """To keep an item in memory, both as it was read and as the small solver takes it."""
        return 16 * item.info.count * (max(item.info.dim, self.largest.dim) + 1)

    def plan(self, budget: int | None, beside: int) -> LanePlan:
        """Fit the table to a budget that must also cover `beside` bytes, or raise `BudgetError`."""
        every, (k, columns) = (*self.items, *(self.others or ())), self.shape
        fixed = beside + CELL_BYTES * k * columns + ITEM_BYTES * len(every)
        return plan_lanes(self.largest, self.count, fixed, sum(map(self.held_bytes, every)), budget)


def sort_of(item: Input) -> Sort:
    """Items of one sort pair with any other in the same way."""
    return item.info.kind, item.info.dim or item.info.shape[1], tuple(item.info.columns)


def about(name: str, error: PinsError) -> PinsError:
    """The error, made to name the item if it does not."""
    if name not in str(error):
        error.args = (f"{name}: {error}", *error.args[1:])
    return error


def labelled(inputs: Sequence[Any], names: Sequence[str]) -> tuple[Input, ...]:
    """A table's items under these names, from datasets or from their descriptions alone."""
    return tuple(
        Input(name, each) if isinstance(each, DatasetInfo) else Input(name, each.info, each)
        for name, each in zip(names, inputs, strict=True)
    )
