"""Starts jobs as memory allows, each on a thread that supervises its child, and stops them."""

import threading
import time
from collections import deque
from typing import NamedTuple

from pins_server.caps import LOAD_SAMPLES
from pins_server.http.monitoring import Metrics
from pins_server.jobs.admission import Admission
from pins_server.jobs.execution import Run
from pins_server.jobs.warm import WarmStarts, adopt_orphans
from pins_server.records.documents import ACTIVE, Cause, Job, LoadSample, Page, Sample, State, Waiting, now
from pins_server.records.folder import DataFolder
from pins_server.records.queries import Key, Records
from pins_server.refusals import Refusal
from pins_server.settings import WARM_BYTES, Settings
from pins_stream.memory.sizes import format_size

# A child is killed outright, so this is only a bound for a machine that has stalled.
STOP_SECONDS = 20.0

_CAUSES: dict[Cause, str] = {
    "kernels": "waits for the server to compile its kernels",
    "memory": "waits for {budget} of memory, of which {free} is free",
    "place": "waits for a running job to end, as {running} run already",
    "turn": "waits for the jobs ahead of it to start",
}


class Load(NamedTuple):
    running: int
    queued: int
    reserved_bytes: int
    warm_bytes: int


def over_capacity(budget: int, capacity: int, floor: int) -> Refusal:
    what, size = ("this problem needs", floor) if floor > capacity else ("the memory budget is", budget)
    detail = f"{what} {format_size(size)}, and the server's capacity is {format_size(capacity)}"
    return Refusal(422, "over_capacity", detail, required_bytes=floor)


class Scheduler:
    """Holds every job that has not ended, and any whose end a full disk has kept out of the database."""

    def __init__(self, settings: Settings, data: DataFolder, records: Records, metrics: Metrics) -> None:
        self._settings, self._data, self._records, self._metrics = settings, data, records, metrics
        self._lock = threading.Lock()  # never held across reading or writing
        self._admission = Admission(settings.capacity, settings.max_running, WARM_BYTES * adopt_orphans())
        self._warm = WarmStarts()
        self._runs: dict[str, Run] = {}
        self._waits: dict[str, tuple[int, Cause]] = {}  # each waiting job's place, and what it waits for
        self._open = False
        self.loads: deque[LoadSample] = deque(maxlen=LOAD_SAMPLES)

    def recover(self) -> None:
        for job in self._records.active_jobs():
            run = self._runs[job.id] = Run(job, self._settings, self._data, self._records)
            run.recover()
            budget, capacity = job.memory.budget_bytes, self._settings.capacity
            if run.job.state in ACTIVE and budget > capacity:
                run.fail(over_capacity(budget, capacity, job.memory.floor_bytes))
            if run.job.state in ACTIVE:
                self._admission.enqueue(job.id, budget, job.short)
            else:
                self._retire(run)

    def open(self) -> None:
        """Let jobs start. Until now they only queue. Returns once they would start warm."""
        with self._lock:
            self._open = True
            self._dispatch()
        self._warm.wait_until_loaded()

    def close(self) -> None:
        """Stop the running jobs and leave them queued, to resume under the next server."""
        with self._lock:
            self._open = False
            running = [self._runs[job_id] for job_id in self._admission.running]
            for run in running:
                run.interrupt.set()
            self._warm.keep(False)
        for run in running:
            run.ended.wait(STOP_SECONDS)

    def tick(self) -> None:
        """Act on what time alone changes, and take a sample of the load."""
        with self._lock:
            self._dispatch()
        load = self.load()
        reserved, rss = load.reserved_bytes + load.warm_bytes, self.jobs_rss() + self._warm.rss()
        self.loads.append(LoadSample(time=now(), reserved_bytes=reserved, rss_bytes=rss))

    def add(self, job: Job, key: Key | None) -> Job:
        """Record a job and queue it. Returns it as it was accepted."""
        run = Run(job, self._settings, self._data, self._records)
        # Listed first, so that whoever finds the job in the database can also watch it.
        self._runs[job.id] = run
        try:
            self._records.add_job(job, key)
        except BaseException:
            del self._runs[job.id]
            raise
        with self._lock:
            if not run.cancelled:
                self._admission.enqueue(job.id, job.memory.budget_bytes, job.short)
                self._dispatch()
        return self.placed(job)

    def cancel(self, job_id: str) -> None:
        """Return once the job has ended, in whatever way."""
        with self._lock:
            if (run := self._runs.get(job_id)) is None:
                return
            idle = not run.cancelled and run.job.state == "queued" and job_id not in self._admission.running
            run.cancelled = True
            if idle:
                self._admission.remove(job_id)
        run.interrupt.set()
        if idle:
            run.finish(state="cancelled")
            self._retire(run)
        run.ended.wait(STOP_SECONDS)
        if run.job.state in ACTIVE:
            raise Refusal(503, "busy", "the job has not stopped yet: try again")

    def forget(self, job_id: str) -> None:
        self._runs.pop(job_id, None)

    def record_late(self) -> None:
        """Try again to record the ends that found the disk full."""
        for run in self.runs():
            if run.ended.is_set() and run.job.state not in ACTIVE and not run.recorded:
                run.record(run.job)
                if run.recorded:
                    self.forget(run.job.id)

    def run(self, job_id: str) -> Run | None:
        return self._runs.get(job_id)

    def runs(self) -> list[Run]:
        return list(self._runs.copy().values())

    def job(self, job_id: str) -> Job:
        run = self.run(job_id)
        return self.placed(run.job) if run else self._records.job(job_id)

    def jobs(self, limit: int, cursor: str | None, state: State | None, search: str | None) -> Page[Job]:
        """The database's page, which is one moment's, with live figures for the jobs that ran then."""
        live = {run.job.id: run.job for run in self.runs() if run.job.state == "running" or not run.recorded}
        page = self._records.jobs(limit, cursor, state, search)
        page.items = [live.get(job.id, job) if job.state == "running" else job for job in page.items]
        page.items = list(map(self.placed, page.items))
        return page

    def placed(self, job: Job) -> Job:
        """The job with its place in the queue, if it waits."""
        if job.state != "queued" or (wait := self._waits.get(job.id)) is None:
            return job
        (position, cause), load = wait, self.load()
        free = self._settings.capacity - load.reserved_bytes - load.warm_bytes
        sizes = {"budget": format_size(job.memory.budget_bytes), "free": format_size(free)}
        detail = _CAUSES[cause].format(running=load.running, **sizes)
        return job.model_copy(update={"waiting": Waiting(position=position, cause=cause, detail=detail)})

    def samples(self, job_id: str) -> list[Sample]:
        run = self.run(job_id)
        return list(run.history.samples) if run else self._records.samples(job_id)

    def load(self) -> Load:
        with self._lock:
            queue = self._admission
            return Load(len(queue.running), len(queue.waiting), queue.reserved, queue.warm_reserved)

    def jobs_rss(self) -> int:
        return sum(run.job.memory.rss_bytes for run in self.runs())

    def _dispatch(self) -> None:
        if self._open:
            admitted = self._admission.admit(time.monotonic())
            self._warm.keep(self._admission.warm_reserved > 0)
            for job_id in admitted:
                threading.Thread(target=self._work, args=[self._runs[job_id]], daemon=True).start()
        self._tell_the_waiting()

    def _tell_the_waiting(self) -> None:
        earlier = self._waits
        self._waits = {
            job_id: (position, self._admission.cause(job_id) if self._open else "kernels")
            for position, job_id in enumerate(self._admission.waiting, 1)
        }
        for job_id, wait in self._waits.items():
            if wait != earlier.get(job_id):
                self._runs[job_id].wake_watchers()

    def _work(self, run: Run) -> None:
        try:
            run.execute(self._warm.start)
        finally:
            self._retire(run)

    def _retire(self, run: Run) -> None:
        if run.job.state not in ACTIVE:
            self._metrics.job_ended(run.job)
        with self._lock:
            self._admission.remove(run.job.id)
            if run.job.state not in ACTIVE and run.recorded:
                self.forget(run.job.id)
            self._dispatch()
        run.ended.set()
