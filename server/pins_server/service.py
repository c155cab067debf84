"""The service behind the routes: opens the data folder, accepts jobs, and keeps house."""

import asyncio
import hashlib
import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from pins_server.caps import LARGE_JSON_AT_ONCE, LOAD_SECONDS
from pins_server.http.monitoring import Metrics
from pins_server.jobs.errands import Readers
from pins_server.jobs.placing import save_inline
from pins_server.jobs.request import JobRequest
from pins_server.jobs.resolving import Resolved, Resolver
from pins_server.jobs.scheduler import Scheduler, over_capacity
from pins_server.logs import log, log_exception
from pins_server.records.database import Database
from pins_server.records.documents import Estimate, Job, Memory, new_id, now
from pins_server.records.folder import DataFolder
from pins_server.records.queries import Key, Records
from pins_server.refusals import Refusal, distinct
from pins_server.settings import Settings
from pins_stream.base.errors import BudgetError, PinsError, StorageError
from pins_stream.memory.sizes import MiB
from pins_stream.runner import Cancelled, ensure_kernels
from pins_stream.storage.locations import remove_folder

# Between rounds of retention, and between tries at compiling.
HOUSEKEEPING_SECONDS = 30.0
# About as long as a small job takes to free a place in the queue.
RETRY_AFTER_SECONDS = 5
# A budget that the server chooses is rounded up to this, which leaves the projection some slack.
BUDGET_STEP = 64 * MiB


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.stopping = threading.Event()
        self.not_ready: str | None = "the kernels are being compiled, once; jobs wait in the queue"
        self.metrics = Metrics()
        self.large_requests = asyncio.Semaphore(LARGE_JSON_AT_ONCE)
        self.large_answer = asyncio.Lock()
        self._submitting = threading.Lock()
        self._threads = [
            threading.Thread(target=work, daemon=True) for work in (self._keep_house, self._tick)
        ]
        with ExitStack() as opened:
            self.data = DataFolder(settings.data_dir)
            opened.callback(self.data.close)
            database = Database(self.data.database)
            opened.callback(database.close)
            self.records = Records(database)
            self.data.sweep(*self.records.all_ids())
            self.scheduler = Scheduler(settings, self.data, self.records, self.metrics)
            self.scheduler.recover()
            self._opened = opened.pop_all()
        self.readers = Readers(settings, self.data, self.records, self.stopping)
        self._resolver = Resolver(settings, self.data, self.records)
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """End every child and event stream. Requests that are under way can still finish."""
        self.stopping.set()
        for thread in self._threads:
            thread.join()
        self.scheduler.close()
        for run in self.scheduler.runs():
            run.wake_watchers()

    def close(self) -> None:
        self.stop()
        self._opened.close()

    def estimate(self, request: JobRequest) -> Estimate:
        return self._estimate(self._resolver.resolve(request), request.budget)

    def _estimate(self, resolved: Resolved, budget: int | None) -> Estimate:
        unlimited, capacity = resolved.plan(None, self.settings), self.settings.capacity
        if budget is None:
            ample = math.ceil(unlimited.projected / BUDGET_STEP) * BUDGET_STEP
            budget = max(min(ample, capacity), unlimited.floor)
        projected = None
        with suppress(BudgetError):
            projected = resolved.plan(budget, self.settings).projected
        return Estimate(
            shape=resolved.size,
            floor_bytes=unlimited.floor,
            budget_bytes=budget,
            projected_bytes=projected,
            capacity_bytes=capacity,
            fits=projected is not None and budget <= capacity,
            warnings=distinct(resolved.work.warnings),
        )

    def submit(self, request: JobRequest, key_text: str | None) -> Job:
        """Accept a job durably, or return the one that an earlier request made under the same key."""
        if request.shape:
            raise Refusal(422, "bad_input", "a shape can be estimated, but a job needs its inputs")
        key = None
        if key_text is not None:
            asked = request.model_dump_json(exclude_defaults=True)
            key = Key(key_text, hashlib.sha256(asked.encode()).hexdigest())
        with self._submitting:
            if key and (earlier := self.records.made_under(key, "jobs")):
                return self.scheduler.job(earlier)
            resolved = self._resolver.resolve(request)
            memory = self._admissible(resolved, request.budget)
            job = Job(
                id=new_id(),
                name=request.name,
                inputs=resolved.inputs,
                options=request.options,
                memory=memory,
                warnings=distinct(resolved.work.warnings),
                short=resolved.short,
                created_at=now(),
            )
            folder = self.data.job(job.id)
            try:
                save_inline(resolved.inline, folder)
                job = self.scheduler.add(job, key)
            except (PinsError, Refusal):
                remove_folder(folder.root)
                raise
        log("job accepted", job=job.id, budget_bytes=memory.budget_bytes, shape=resolved.size)
        return job

    def _admissible(self, resolved: Resolved, budget: int | None) -> Memory:
        estimate = self._estimate(resolved, budget)
        budget, floor, capacity = estimate.budget_bytes, estimate.floor_bytes, estimate.capacity_bytes
        if max(budget, floor) > capacity:
            raise over_capacity(budget, capacity, floor)
        plan = resolved.plan(budget, self.settings)
        queued = self.scheduler.load().queued
        if queued >= self.settings.max_queue:
            detail = f"the queue is full, at {queued} jobs: try again later"
            raise Refusal(429, "queue_full", detail, headers={"Retry-After": str(RETRY_AFTER_SECONDS)})
        return Memory(budget_bytes=budget, floor_bytes=floor, projected_bytes=plan.projected)

    def delete_job(self, job_id: str) -> None:
        job = self.scheduler.job(job_id)
        self.scheduler.cancel(job.id)
        _delete(partial(self.records.delete_job, job.id), self.data.job(job.id).root)
        self.scheduler.forget(job.id)
        log("job deleted", job=job.id)

    def delete_dataset(self, dataset_id: str) -> None:
        dataset = self.records.dataset(dataset_id)
        _delete(partial(self.records.delete_dataset, dataset.id), self.data.dataset(dataset.id))
        log("dataset deleted", dataset=dataset_id)

    def _tick(self) -> None:
        while not self.stopping.wait(LOAD_SECONDS):
            try:
                self.scheduler.tick()
            except Exception:
                log_exception("scheduling failed")

    def _keep_house(self) -> None:
        while not self.stopping.is_set():
            try:
                if self.not_ready:
                    self._compile()
                self.scheduler.record_late()
                self._expire(time.time() - self.settings.retention)
            except Cancelled:
                return
            except Exception:
                log_exception("housekeeping failed")
            self.stopping.wait(min(HOUSEKEEPING_SECONDS, self.settings.retention))

    def _compile(self) -> None:
        try:
            ensure_kernels(lambda message: log("compiling", detail=message), self.stopping)
        except Cancelled:
            raise
        except PinsError as error:
            self.not_ready = f"the kernels could not be compiled: {error}"
            log("not ready", logging.ERROR, detail=self.not_ready)
        else:
            self.scheduler.open()
            self.not_ready = None
            log("ready")

    def _expire(self, moment: float) -> None:
        for job_id in self.records.jobs_finished_before(moment):
            with suppress(Refusal):  # its owner got there first
                self.delete_job(job_id)
        for dataset_id in self.records.datasets_idle_since(moment):
            with suppress(Refusal):
                self.delete_dataset(dataset_id)


def _delete(delete_record: Callable[[], None], folder: Path) -> None:
    """The record goes first, since files without one are swept at the next start."""
    try:
        delete_record()
    except StorageError:  # the disk is so full that only the files can make room for it
        remove_folder(folder)
        delete_record()
    remove_folder(folder)
