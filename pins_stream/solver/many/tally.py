"""How far many pairs have got, and how long the rest will take."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from pins_stream.base.progress import Progress

REPORT_SECONDS = 0.1


class Count(NamedTuple):
    done: int
    total: int
    gap: float | None  # the largest so far
    remaining_seconds: float | None

    def progress(self) -> Progress:
        detail = f"{self.done:,} of {self.total:,} pairs"
        if self.remaining_seconds is not None and self.done < self.total:
            seconds = self.remaining_seconds
            detail += (
                f", about {seconds / 60:.0f} min left" if seconds > 150 else f", about {seconds:.0f} s left"
            )
        return Progress("pairs", self.done, self.gap, detail)


def effort(points: Any) -> Any:
    """Roughly how a solve's time grows with its points, for a count of them or an array of counts."""
    return points**1.5


class Tally:
    """Reports at the start, at the end, and a few times a second between."""

    def __init__(
        self, total: int, done: int, effort_left: float, report: Callable[[Count], None] | None
    ) -> None:
        self._count, self._report = Count(done, total, None, None), report or (lambda count: None)
        self._left, self._spent = effort_left, 0.0
        self._started = self._due = time.monotonic()
        self._report(self._count)

    def add(self, pairs: int, effort_spent: float, gap: float) -> None:
        now, (done, total, worst, _) = time.monotonic(), self._count
        self._left, self._spent = max(self._left - effort_spent, 0.0), self._spent + effort_spent
        remaining = (now - self._started) * self._left / self._spent if self._spent else None
        self._count = Count(done + pairs, total, max(gap, worst or 0.0), remaining)
        if now >= self._due or done + pairs == total:
            self._due = now + REPORT_SECONDS
            self._report(self._count)


def to_callback(progress: Callable[[Progress], None] | None) -> Callable[[Count], None] | None:
    return None if progress is None else lambda count: progress(count.progress())
