"""Prometheus metrics, and the middleware that counts and logs requests."""

import logging
import time
from collections.abc import Mapping
from http import HTTPMethod
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pins_server.logs import log
from pins_server.records.documents import Job, State

JOB_SECONDS_BUCKETS = (0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000, 10_000)

_LEVELS = {
    "capacity_bytes": "The most that the budgets of running jobs may add up to",
    "reserved_bytes": "The sum of the budgets of running jobs",
    "warm_bytes": "Reserved besides, for the process that jobs are forked from",
    "jobs_rss_bytes": "The resident memory of running jobs",
    "disk_free_bytes": "The free space under the data folder",
    "ready": "1 once the kernels are compiled",
}


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._levels = {
            name: Gauge(f"pins_{name}", text, registry=registry) for name, text in _LEVELS.items()
        }
        self._jobs = Gauge("pins_jobs", "Jobs on record", ["state"], registry=registry)
        self._ended = Counter("pins_jobs_ended", "Jobs that ended", ["state", "outcome"], registry=registry)
        self._job_seconds = Histogram(
            "pins_job_seconds",
            "The running time of ended jobs",
            buckets=JOB_SECONDS_BUCKETS,
            registry=registry,
        )
        self.uploaded = Counter("pins_uploaded_bytes", "Bytes received as uploads", registry=registry)
        self.requests = Counter(
            "pins_http_requests", "Requests", ["method", "route", "status"], registry=registry
        )
        self.latency = Histogram(
            "pins_http_seconds", "Time to a response's headers", ["route"], registry=registry
        )

    def job_ended(self, job: Job) -> None:
        outcome = job.result.status if job.result else job.error.code if job.error else job.state
        self._ended.labels(job.state, outcome).inc()
        if job.attempts:
            self._job_seconds.observe(job.seconds)

    def render(self, jobs: Mapping[str, int], **levels: float) -> bytes:
        for state in get_args(State):
            self._jobs.labels(state).set(jobs.get(state, 0))
        for name, level in levels.items():
            self._levels[name].set(level)
        return generate_latest(self._registry)


class Observed:
    """ASGI middleware. Labels come from fixed sets, so that a client cannot grow them."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = time.perf_counter()

        async def observed_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._observe(scope, message["status"], time.perf_counter() - start)
            await send(message)

        try:
            await self._app(scope, receive, observed_send)
        except Exception:
            self._observe(scope, 500, time.perf_counter() - start)
            raise

    def _observe(self, scope: Scope, status: int, seconds: float) -> None:
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
        route = getattr(scope.get("route"), "path", "other")
        self._metrics.requests.labels(method, route, status).inc()
        self._metrics.latency.labels(route).observe(seconds)
        # Polling and probes would drown everything else.
        routine = method == "GET" and (status < 400 or route == "/healthz")
        fields = {"method": method, "path": scope["path"], "status": status, "seconds": round(seconds, 4)}
        log(
            "request",
            logging.DEBUG if routine else logging.INFO,
            client=(scope["client"] or [None])[0],
            **fields,
        )
