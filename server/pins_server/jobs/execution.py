"""One job from the queue to its end: its attempts, its live figures and those who watch them."""

import json
import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pins_server.jobs.history import History
from pins_server.jobs.placing import task_of
from pins_server.logs import log, log_exception
from pins_server.records.documents import ACTIVE, Job, Progress, Result, Sample, TableResult, now
from pins_server.records.folder import DataFolder
from pins_server.records.queries import Records
from pins_server.refusals import Refusal, as_refusal, distinct
from pins_server.settings import Settings
from pins_stream.base.errors import PinsError, StorageError
from pins_stream.memory.supervisor import Start
from pins_stream.runner import Cancelled, Crashed, run_task
from pins_stream.storage.locations import join, remove_folder, resolve

# A kill loses this much of the history at most. Each save is an fsync.
SAVE_SECONDS = 2.0
# A job that resumes with its time used up still has to round and certify its plan.
LEAST_TIME_LIMIT = 1e-3
# At the operator's cap a job is asked to stop, and has this share of it, or these seconds, to do that.
GRACE_SHARE, GRACE_SECONDS = 0.1, 3.0


class Run:
    """`job` is replaced whole on every change, so other threads read it without a lock."""

    def __init__(self, job: Job, settings: Settings, data: DataFolder, records: Records) -> None:
        self.job = job
        self.history = History(records.samples(job.id))
        self.watchers: set[Callable[[], object]] = set()
        self.interrupt = threading.Event()  # by a user if `cancelled`, otherwise by a shutdown
        self.cancelled = False
        self.recorded = True
        self.ended = threading.Event()
        self._settings, self._data, self._records = settings, data, records
        self._folder = data.job(job.id)
        self._clock_start = self._saved_at = 0.0

    def recover(self) -> None:
        """Take up a job that an earlier server left. If it was running, that server was killed."""
        if (saved := self._saved_result()) is not None:
            self.finish(state="succeeded", result=saved)
        elif self.job.state == "running" and self._may_retry(Crashed("the server was killed while it ran")):
            self._move(state="queued")

    def execute(self, start: Start) -> None:
        """Run until the job ends, or until a shutdown puts it back in the queue."""
        try:
            while (result := self._saved_result()) is None:
                try:
                    result = self._as_result(self._attempt(start))
                    break
                except Crashed as crash:
                    if self.interrupt.is_set():  # a service manager signals the whole tree at once
                        raise Cancelled from crash
                    if not self._may_retry(crash):
                        return
            self.finish(state="succeeded", result=result)
        except Cancelled:
            if self.cancelled:
                self.finish(state="cancelled")
            else:
                self._move(state="queued")
        except Exception as error:
            if not isinstance(error, PinsError | Refusal):
                log_exception("job error", job=self.job.id)
            self.fail(error)

    def fail(self, error: Exception) -> None:
        self.finish(state="failed", error=as_refusal(error).problem)

    def finish(self, **changes: Any) -> None:
        if result := changes.get("result"):
            self._measure(
                peak_rss_bytes=max(self.job.memory.peak_rss_bytes, result.peak_rss_bytes),
                worker_rss_bytes=self.job.memory.worker_rss_bytes | result.worker_rss_bytes,
            )
            self._sample(gap=result.gap, always=True)
        else:
            remove_folder(self._folder.result)
        self._remove_scratch()
        remove_folder(self._folder.work)
        self._move(finished_at=now(), **changes)

    def record(self, job: Job) -> None:
        """Write `job` to the database, and note in `recorded` whether the disk had room."""
        try:
            self._records.save_job(job, self.history.samples)
            self.recorded = True
        except StorageError as error:
            log("job not recorded", logging.ERROR, job=job.id, detail=str(error))
            self.recorded = False

    def _move(self, **changes: Any) -> None:
        """Change the job's state: on disk first, and only then for those who ask."""
        memory = self.job.memory.model_copy(update={"rss_bytes": 0})
        job = self.job.model_copy(update={"memory": memory, **changes})
        self.record(job)
        self._publish(job)
        outcome = job.result or job.error
        figures = outcome.model_dump(include={"value", "gap", "status", "code", "detail"}) if outcome else {}
        level = logging.WARNING if job.error else logging.INFO
        log(f"job {job.state}", level, job=job.id, attempts=job.attempts, seconds=job.seconds, **figures)

    def _may_retry(self, crash: Crashed) -> bool:
        crashes = self.job.crashes + 1
        self.job = self.job.model_copy(update={"crashes": crashes})
        log("job crashed", logging.WARNING, job=self.job.id, crashes=crashes, detail=str(crash))
        if crashes >= self._settings.max_tries:
            self.fail(Crashed(f"gave up after {crashes} tries that crashed. The last time, {crash}"))
        return self.job.state in ACTIVE

    def _as_result(self, summary: dict[str, Any]) -> Result | TableResult:
        return TableResult.model_validate(summary) if self.job.is_table else Result.model_validate(summary)

    def _saved_result(self) -> Result | TableResult | None:
        """The result of an attempt that died between writing it and saying so."""
        with suppress(OSError, ValueError):  # there is none, or a damaged one that solving again replaces
            return self._as_result(json.loads(self._folder.summary(self.job).read_bytes()))
        return None

    def _attempt(self, start: Start) -> dict[str, Any]:
        job = self.job
        self._move(state="running", attempts=job.attempts + 1, started_at=job.started_at or now())
        self._saved_at = time.monotonic()
        self._clock_start = self._saved_at - job.seconds
        self._remove_scratch()
        options: dict[str, Any] = job.options | {"store": self._scratch()}
        limit = min(options["time_limit"] or math.inf, self._settings.max_time)
        if math.isfinite(limit) and not job.is_table:  # a table's limit is for each pair
            options["time_limit"] = max(limit - job.seconds, LEAST_TIME_LIMIT)
        task = task_of(
            job,
            self._data,
            self._settings.store and self._scratch(),
            options=options,
            out=str(self._folder.result),
            checkpoint_path=str(self._folder.work / "checkpoint.zarr"),
            scheduler=self._settings.scheduler,
        )
        budget = job.memory.budget_bytes
        return run_task(task, budget, self._on_event, self.interrupt, [self._data.lock], start=start)

    def _scratch(self) -> str:
        shared = self._settings.store
        return join(resolve(shared), self.job.id) if shared else str(self._folder.work / "scratch")

    def _remove_scratch(self) -> None:
        try:
            remove_folder(self._scratch())
        except Exception:  # a remote store fails in its own ways, and leftovers must not cost a result
            log_exception("scratch not removed", job=self.job.id)

    def _on_event(self, event: dict[str, Any]) -> None:
        changes: dict[str, Any] = {"seconds": round(time.monotonic() - self._clock_start, 3)}
        match event["event"]:
            case "started":
                log("job process", job=self.job.id, pid=event["pid"])
            case "notice":
                log("job notice", job=self.job.id, detail=event["message"])
                changes["warnings"] = distinct([*self.job.warnings, event["message"]])
            case "rss":
                peak = max(self.job.memory.peak_rss_bytes, event["peak_rss_bytes"])
                self._measure(rss_bytes=event["rss_bytes"], peak_rss_bytes=peak)
            case "planned":
                self._measure(floor_bytes=event["floor_bytes"], projected_bytes=event["projected_bytes"])
            case "workers":
                peaks = self.job.memory.worker_rss_bytes
                higher = {
                    worker: max(rss, peaks.get(worker, 0)) for worker, rss in event["rss_bytes"].items()
                }
                self._measure(worker_rss_bytes=peaks | higher)
            case "progress":
                known = event["gap"] is not None and math.isfinite(event["gap"])
                earlier = self.job.progress and self.job.progress.gap
                changes["progress"] = Progress.model_validate(
                    event | {"gap": event["gap"] if known else earlier}
                )
            case "checkpoint":
                changes["checkpoint_step"] = event["step"]
            case "resumed":
                changes["resumed_from_step"] = event["step"]
                log("job resumed", job=self.job.id, step=event["step"])
        job = self.job = self.job.model_copy(update=changes)
        if job.memory.rss_bytes:
            self._sample(gap=job.progress and job.progress.gap, always=event["event"] == "progress")
        self._publish(job)
        self._enforce_the_cap(job.seconds)
        if time.monotonic() - self._saved_at > SAVE_SECONDS:
            self._saved_at = time.monotonic()
            with suppress(StorageError):  # the job's own writes will report a full disk
                self._records.save_job(job, self.history.samples, essential=False)

    def _enforce_the_cap(self, seconds: float) -> None:
        cap = self._settings.max_time
        if seconds > cap + max(GRACE_SHARE * cap, GRACE_SECONDS):
            detail = f"the job did not end within the server's --max-time of {cap:g} s, and was stopped"
            raise Refusal(422, "time_exceeded", detail)

    def _measure(self, **figures: Any) -> None:
        self.job = self.job.model_copy(update={"memory": self.job.memory.model_copy(update=figures)})

    def _sample(self, gap: Any, always: bool) -> None:
        job = self.job
        place = job.progress.model_dump(include={"stage", "step"}) if job.progress else {}
        sample = Sample(seconds=job.seconds, rss_bytes=job.memory.rss_bytes, gap=gap, **place)
        self.history.add(sample, always=always)

    def _publish(self, job: Job) -> None:
        self.job = job
        self.wake_watchers()

    def wake_watchers(self) -> None:
        for wake in self.watchers.copy():
            wake()
