"""One side's points for screening: sorted and held in memory, or read from where they lie for each scan."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.metrics import Metric
from pins_stream.geometry.screened.functions import Function
from pins_stream.geometry.screened.norms import Norm, Panel
from pins_stream.geometry.screened.ordering import sort_in_place
from pins_stream.parallel import interrupts
from pins_stream.parallel.blocks import aligned, as_doubles, chunk_shape, read, spans

Rule = Norm | Function


class ReadSide(NamedTuple):
    array: Any  # in memory or stored
    names: np.ndarray  # its selected rows, ascending
    metric: Metric | None  # `None` takes points as they are
    rule: Rule
    height: int  # the most points that are taken at once as rows,
    size: int  # and as columns

    def _blocks(self, names: np.ndarray) -> Iterator[np.ndarray]:
        """These rows as stored, `size` at a time. A chunk of whole rows is decoded once."""
        tall, wide = chunk_shape(self.array)
        stride = aligned(self.size, tall) if wide >= self.array.shape[1] else self.size
        rest = np.empty((0, self.array.shape[1]), self.array.dtype)
        for span in spans(names, stride):
            interrupts.check()
            block = read(self.array, span.stored)[span.keep]
            rest = np.concatenate([rest, block]) if len(rest) else block
            del block
            while len(rest) >= self.size or (len(rest) and span.stop == len(names)):
                yield rest[: self.size]
                rest = rest[self.size :]
            rest = rest.copy()  # which lets the chunk go

    def _embedded(self, block: np.ndarray) -> np.ndarray:
        return self.metric.embed(block) if self.metric else as_doubles(block)

    def points(self, places: np.ndarray) -> np.ndarray:
        """(k, d) the embedded points at these ascending places."""
        out = np.empty((len(places), self.dim))
        for k, block in enumerate(self._blocks(self.names[places])):
            out[k * self.size : (k + 1) * self.size] = self._embedded(block)
        return out

    @property
    def dim(self) -> int:
        return self.metric.embedded_dim(self.array.shape[1]) if self.metric else self.array.shape[1]

    def panels(self) -> Iterator[Panel]:
        for k, block in enumerate(self._blocks(self.names)):
            start = k * self.size
            yield self.rule.panel(
                start, self.size, self.names[start : start + self.size], self._embedded(block)
            )

    def sampled(self, places: np.ndarray, size: int) -> ReadSide:
        return self._replace(names=self.names[places])

    def sorted(self, size: int) -> HeldSide:
        points = self.points(np.arange(len(self.names)))
        return HeldSide(
            self.rule, self.rule.panel(0, size, self.names[sort_in_place(points)], points), self.height
        )


class HeldSide(NamedTuple):
    rule: Rule
    panel: Panel
    rows: int  # the most points that may be taken at once

    @property
    def names(self) -> np.ndarray:
        return self.panel.names

    @property
    def size(self) -> int:
        return self.panel.size

    @property
    def height(self) -> int:
        """Whole blocks, as many as the memory plan allows for."""
        return self.size * max(self.rows // self.size, 1)

    @property
    def dim(self) -> int:
        return self.panel.points.shape[1]

    def points(self, places: np.ndarray) -> np.ndarray:
        return self.panel.points.take(places, axis=0)

    def panels(self) -> Iterator[Panel]:
        yield self.panel

    def sampled(self, places: np.ndarray, size: int) -> HeldSide:
        return HeldSide(
            self.rule, self.rule.panel(0, size, self.names[places], self.points(places)), self.rows
        )


Side = ReadSide | HeldSide
