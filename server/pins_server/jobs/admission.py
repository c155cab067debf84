"""Admission by memory: which waiting jobs may start. Holds no lock and starts nothing."""


class Admission:
    """A first-come queue in front of a fixed amount of memory.

    Nothing overtakes the head of the queue, even if it would fit. That idles some memory, and is
    what keeps a stream of small jobs from starving a large one.
    """

    def __init__(self, capacity: int, max_running: int) -> None:
        self.capacity, self._max_running = capacity, max_running
        self.waiting: dict[str, int] = {}  # budgets by job, oldest first
        self.running: dict[str, int] = {}

    @property
    def reserved(self) -> int:
        return sum(self.running.values())

    def enqueue(self, job_id: str, budget: int) -> None:
        if budget > self.capacity:
            raise ValueError("a job larger than the capacity would block the queue for ever")
        self.waiting[job_id] = budget

    def admit(self) -> list[str]:
        """Move every job that may start now from `waiting` to `running`, and return them."""
        admitted = []
        for job_id, budget in list(self.waiting.items()):
            if len(self.running) >= self._max_running or self.reserved + budget > self.capacity:
                break
            self.running[job_id] = self.waiting.pop(job_id)
            admitted.append(job_id)
        return admitted

    def remove(self, job_id: str) -> None:
        self.waiting.pop(job_id, None)
        self.running.pop(job_id, None)
