"""The one object that stands for a problem. Making, checking and planning for it need no NumPy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from pins_stream.base.errors import InputError
from pins_stream.base.metrics import METRICS, Metric
from pins_stream.base.options import CostFunction, Options
from pins_stream.memory.projection import Shape
from pins_stream.storage.datasets import DatasetInfo


class Input(NamedTuple):
    """One side of a problem, or its cost matrix."""

    name: str  # as messages call it
    info: DatasetInfo
    values: Any = None  # an array or a `Dataset`; `None` where only the size matters


@dataclass(frozen=True)
class Problem:
    """A source and a target, or a cost matrix, with the options. A mismatch is an `InputError`."""

    inputs: tuple[Input, ...]
    options: Options  # checked
    weights: tuple[Any, Any] = (None, None)  # as given; `None` for an input's own, or else uniform

    def __post_init__(self) -> None:
        for name, info, _ in self.inputs:
            if (info.kind == "matrix") != self.is_matrix:
                needed = "a cost matrix" if self.is_matrix else "points or a grid"
                raise InputError(f"{name} is {info.read_as}, but must be {needed}")
        source, target = self.inputs[0], self.inputs[-1]
        if source.info.dim != target.info.dim:
            raise InputError(
                f"{source.name} has {source.info.dim} dimensions and {target.name} has {target.info.dim}"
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
