"""What the stages of one solve share: its options, its memory plan, its clock and its counts."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np

from pins_stream.base.options import Options
from pins_stream.base.progress import Checkpoints, Progress
from pins_stream.geometry.interface import Geometry
from pins_stream.geometry.support import Query, Support
from pins_stream.memory.projection import MemoryPlan


class Run:
    def __init__(self, options: Options, plan: MemoryPlan, checkpoints: Checkpoints) -> None:
        self.options, self.plan, self.checkpoints = options, plan, checkpoints
        self.started = time.perf_counter()
        self.steps = 0  # outer steps, those before a checkpoint included
        self.side_names = ("source", "target")  # of the solver's rows and columns
        self.stats: dict[str, float] = defaultdict(int)
        self.trace: list[dict[str, float]] = []

    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def asks_for_pins(self) -> bool:
        """Whether an option speaks of PINS's iterate, which no other route has."""
        return self.options["rtol"] is not None or self.options["max_outer"] is not None

    def out_of_time(self) -> bool:
        return self.options["time_limit"] is not None and self.seconds() >= self.options["time_limit"]

    def at_limit(self) -> bool:
        most = self.options["max_outer"]
        return self.out_of_time() or (most is not None and self.steps >= most)

    def report(self, stage: str, gap: float | None = None, detail: str = "") -> None:
        if self.options["progress"]:
            self.options["progress"](Progress(stage, self.steps, gap, detail))

    @contextmanager
    def again(self, **changes: Any) -> Iterator[None]:
        """A further solve on the same clock, with these options. Checkpoints belong to the first."""
        options, checkpoints = self.options, self.checkpoints
        self.options, self.checkpoints = cast(Options, options | changes), Checkpoints()
        try:
            yield
        finally:
            self.options, self.checkpoints = options, checkpoints

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.stats[f"{phase}_seconds"] += time.perf_counter() - start
        self.stats[f"{phase}_calls"] += 1

    def scan(self, geometry: Geometry, g: np.ndarray, query: Query, f: np.ndarray | None = None) -> Support:
        with self.timed("scan"):
            return geometry.scan(g, query, f)
