"""A table's items, each checked and prepared once, and kept in memory if the budget has room for it."""

from __future__ import annotations

from dataclasses import replace
from hashlib import blake2b
from typing import Any

import numpy as np

from pins_stream.base.errors import PinsError
from pins_stream.base.metrics import Metric
from pins_stream.base.options import Options
from pins_stream.geometry.survey import BLOCK_VALUES, survey
from pins_stream.parallel.blocks import read
from pins_stream.problem import coercion, contents
from pins_stream.problem.definition import Input, Problem
from pins_stream.problem.pairs import about
from pins_stream.storage.datasets import Dataset, HeldDataset


class Item:
    """Making one raises an `InputError` that names it, if no solve could take it."""

    def __init__(self, side: Input, weights: Any, options: Options, hold: bool) -> None:
        self.name, self.weights = side.name, weights
        self._side, self._options, self._holds = side, options, hold
        self._cloud: tuple[np.ndarray, np.ndarray] | None = None
        try:
            if hold:
                self._side = self.loaded()
            alone = self._alone()
            self.live = int(np.count_nonzero(contents.weights(alone)[0]))  # points with mass
            survey({side.name: contents.points(alone.inputs[0])}, alone.metric)
        except PinsError as error:
            raise about(side.name, error) from None

    def opened(self) -> Input:
        """A stored dataset is opened afresh, since it keeps the weights that are read from it."""
        side = self._side
        is_stored = type(side.values) is Dataset
        return side._replace(values=Dataset(side.values.location, side.info)) if is_stored else side

    def loaded(self) -> Input:
        """The same in memory, unless its points are sparse."""
        side = self.opened()
        if side.info.entries is not None:
            return side
        info, array = replace(side.info, chunk_bytes=0), coercion.load(contents.values(side))
        return Input(
            side.name, info, HeldDataset(info, array, side.values.weights if info.weighted else None)
        )

    def cloud(self) -> tuple[np.ndarray, np.ndarray]:
        """The embedded points that have mass, and their weights."""
        if self._cloud is not None:
            return self._cloud
        alone = self._alone()
        assert isinstance(alone.metric, Metric)
        weights, points = contents.weights(alone)[0], contents.points(alone.inputs[0])
        live = np.flatnonzero(weights)
        cloud = alone.metric.embed(read(points, live)), weights[live]
        self._cloud = cloud if self._holds else None
        return cloud

    def digest(self) -> bytes:
        """Of its numbers, however they are stored."""
        alone = self._alone()
        points = contents.points(alone.inputs[0])
        digest = blake2b(repr((points.shape, tuple(self._side.info.columns))).encode())
        digest.update(np.ascontiguousarray(contents.weights(alone)[0]).data)
        step = BLOCK_VALUES // points.shape[1] + 1
        for start in range(0, points.shape[0], step):
            digest.update(np.ascontiguousarray(read(points, slice(start, start + step)), np.float64).data)
        return digest.digest()

    def _alone(self) -> Problem:
        """The item against itself."""
        side = self.opened()
        return Problem((side, side), self._options, (self.weights, self.weights))
