"""Which waiting jobs may start, and why the others wait. Holds no lock and starts nothing."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import count

from pins_server.records.documents import Cause
from pins_stream.memory.projection import Shape

# A job is short if it has at most this many points under a tree, or else pairs times coordinates.
SHORT_POINTS = 10_000
SHORT_WORK = 1 << 27
# Reading a cost takes as long as computing one from this many coordinates.
LEAST_DIM = 16
# A job that has run for longer than this is long, whatever its size promised.
SHORT_SECONDS = 2.0


def is_short(shape: Shape, solves: int = 1) -> bool:
    """Whether so many solves of this size should be over in a second or two."""
    if shape.has_tree:
        return solves * (shape.m + shape.n) <= SHORT_POINTS
    work = solves * (shape.entries or shape.m * shape.n) * max(shape.dim, LEAST_DIM)
    return shape.method == "pins" and work <= SHORT_WORK


@dataclass
class Claim:
    arrival: int
    budget: int
    short: bool
    started: float = 0.0


class Admission:
    """A queue in front of a fixed amount of memory, and of `max_running` places.

    1. Jobs start in the order of their arrival, each once it has memory and a place.
    2. While only long jobs run, a short one has an extra place.
    3. A short job that fits passes the others, as long as the first in line is kept out by long jobs that
       came before it. Those are finitely many, and when they have gone nothing passes: no job starves.
    4. The warm process holds `warm_bytes` whenever there is room. It gives way to a job that needs that
       room, unless a short job runs, whose end will soon make some.
    """

    def __init__(self, capacity: int, max_running: int, warm_bytes: int = 0) -> None:
        self.capacity, self._max_running, self._warm_bytes = capacity, max_running, warm_bytes
        self.waiting: dict[str, Claim] = {}  # by job, oldest first
        self.running: dict[str, Claim] = {}
        self.warm_reserved = 0
        self._arrivals = count()

    @property
    def reserved(self) -> int:
        """The running jobs' budgets. With `warm_reserved`, they never pass the capacity."""
        return sum(claim.budget for claim in self.running.values())

    def enqueue(self, job_id: str, budget: int, short: bool = False) -> None:
        if budget > self.capacity:
            raise ValueError("a job larger than the capacity would block the queue for ever")
        self.waiting[job_id] = Claim(next(self._arrivals), budget, short)

    def remove(self, job_id: str) -> None:
        self.waiting.pop(job_id, None)
        self.running.pop(job_id, None)

    def admit(self, now: float) -> list[str]:
        """Move every job that may start now from `waiting` to `running`, and return them."""
        for claim in self.running.values():
            claim.short &= now - claim.started <= SHORT_SECONDS
        if self.reserved + self._warm_bytes <= self.capacity:
            self.warm_reserved = self._warm_bytes
        admitted = []
        while job_id := self._next(self.capacity - self.warm_reserved) or self._next_in_the_warm_room():
            self.running[job_id] = claim = self.waiting.pop(job_id)
            claim.started = now
            admitted.append(job_id)
        return admitted

    def cause(self, job_id: str) -> Cause:
        """What a job that `admit` has left waiting waits for."""
        room = self.capacity - self.warm_reserved
        return self._lack(self.waiting[job_id], self.running.values(), room) or "turn"

    def _next(self, room: int) -> str | None:
        running = self.running.values()
        for place, (job_id, claim) in enumerate(self.waiting.items()):
            if (place == 0 or claim.short) and not self._lack(claim, running, room):
                return job_id
            if place == 0 and not self._may_be_passed(claim):
                break
        return None

    def _next_in_the_warm_room(self) -> str | None:
        if any(claim.short for claim in self.running.values()):
            return None
        if job_id := self._next(self.capacity):
            self.warm_reserved = 0
        return job_id

    def _may_be_passed(self, first: Claim) -> bool:
        ahead = [each for each in self.running.values() if not each.short and each.arrival < first.arrival]
        return self._lack(first, ahead, self.capacity) is not None

    def _lack(self, claim: Claim, beside: Collection[Claim], room: int) -> Cause | None:
        if sum(each.budget for each in beside) + claim.budget > room:
            return "memory"
        extra = claim.short and not any(each.short for each in beside)
        return "place" if len(beside) >= self._max_running + extra else None
