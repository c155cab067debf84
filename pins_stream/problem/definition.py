"""The one object that stands for a problem. Making, checking and planning for it need no NumPy."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from pins_stream.base.errors import InputError
from pins_stream.base.metrics import METRICS, GreatCircle, Metric
from pins_stream.base.options import CostFunction, Options
from pins_stream.memory.projection import Shape
from pins_stream.problem import pairing
from pins_stream.storage.datasets import Dataset, DatasetInfo, HeldDataset


class Input(NamedTuple):
    """One side of a problem, or its cost matrix."""

    name: str  # as messages call it
    info: DatasetInfo
    values: Any = None  # an array or a `Dataset`; `None` where only the size matters

    def with_columns(self, order: pairing.Order) -> Input:
        """Those columns of its points, which only a dataset has names for."""
        if order is None or order == tuple(range(self.info.dim)):
            return self
        info, given = self.info.with_columns(order), self.values
        if given is None:
            return Input(self.name, info)
        from pins_stream.storage.views import chosen_columns

        return Input(
            self.name, info, HeldDataset(info, chosen_columns(given.data, order), given.weights, given)
        )

    def as_side(self) -> Input:
        """A sparse file is read as costs unless it is told otherwise, but as a side it can only be points."""
        if self.info.kind != "matrix" or self.info.entries is None:
            return self
        kept = tuple(each for each in self.info.warnings if each != self.info.assumption)
        info = replace(self.info, kind="points", warnings=kept)
        if (given := self.values) is None:
            return Input(self.name, info)
        return Input(self.name, info, HeldDataset(info, Dataset(given.location, info).data, origin=given))


@dataclass(frozen=True)
class Problem:
    """A source and a target, or a cost matrix, with the options. A mismatch is an `InputError`.

    Once it is made, the k-th column of its source meets the k-th of its target: see `pairing`.
    """

    inputs: tuple[Input, ...]
    options: Options  # checked
    weights: tuple[Any, Any] = (None, None)  # as given; `None` for an input's own, or else uniform
    warnings: tuple[str, ...] = field(init=False)  # its inputs' own, and those of their pairing
    orders: tuple[pairing.Order, pairing.Order] = field(init=False)  # the columns taken from each side

    def __post_init__(self) -> None:
        inputs = self.inputs if self.is_matrix else tuple(each.as_side() for each in self.inputs)
        sides = [(each.name, each.info.columns) for each in inputs]
        found = (
            pairing.Pairing() if self.is_matrix else pairing.pair(sides, isinstance(self.metric, GreatCircle))
        )
        own = [
            warning
            for each, picked in zip(inputs, found.picked, strict=False)
            for warning in each.info.warnings
            if not (picked and warning == each.info.assumption)
        ]
        object.__setattr__(self, "inputs", tuple(map(Input.with_columns, inputs, found.orders)))
        object.__setattr__(self, "warnings", tuple(dict.fromkeys([*own, *found.warnings])))
        object.__setattr__(self, "orders", found.orders)
        for name, info, _ in self.inputs:
            if (info.kind == "matrix") != self.is_matrix:
                needed = "a cost matrix" if self.is_matrix else "points or a grid"
                raise InputError(f"{name} is {info.read_as}, but must be {needed}")
        source, target = self.inputs[0], self.inputs[-1]
        if source.info.dim != target.info.dim:
            raise InputError(
                f"{source.name} has {source.info.dim} dimensions and {target.name} has {target.info.dim}"
                + pairing.difference(sides)
            )

    @property
    def is_matrix(self) -> bool:
        return len(self.inputs) == 1

    @property
    def metric(self) -> Metric | CostFunction:
        metric = self.options["metric"]
        return metric if callable(metric) else METRICS[metric].raised(self.options["power"])

    @cached_property
    def shape(self) -> Shape:
        """What its memory depends on."""
        source, target = self.inputs[0].info, self.inputs[-1].info
        metric, method = self.options["metric"], self.options["method"]
        if self.is_matrix:  # a sparse one is held whole, not read by chunk
            m, n = source.shape
            return Shape(
                m, n, 0, "matrix", method, source.chunk_bytes * (source.entries is None), source.entries
            )
        name, chunk_bytes = (
            "custom" if callable(metric) else metric,
            max(source.chunk_bytes, target.chunk_bytes),
        )
        dim = self.metric.embedded_dim(source.dim) if isinstance(self.metric, Metric) else source.dim
        return Shape(source.count, target.count, dim, name, method, chunk_bytes)


def named(*inputs: Any) -> tuple[Input, ...]:
    """The inputs of a command or a job, from datasets or from their descriptions alone."""
    names = ("the cost",) if len(inputs) == 1 else ("the source", "the target")
    return tuple(
        Input(name, each) if isinstance(each, DatasetInfo) else Input(name, each.info, each)
        for name, each in zip(names, inputs, strict=True)
    )
