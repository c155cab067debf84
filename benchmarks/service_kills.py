"""Mixed jobs from many clients, through seeded kills of the server and of its children.

Every problem is built from translations, so its value is known.
"""

import random
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import httpx
import numpy as np
import psutil

from benchmarks.server_process import PATIENCE_SECONDS, ServerProcess, sampling
from pins_stream.client import Client, Json, ServiceError
from pins_stream.memory.sizes import MiB

T = TypeVar("T")

SHIFT = np.array([3.0, 4.0])
VALUE = float(SHIFT @ SHIFT)
BUDGETS = (256 * MiB, 256 * MiB, 320 * MiB, 512 * MiB, 896 * MiB)
KINDS = ("inline", "partial", "table", "points", "grid", "inline", "matrix")
POINTS = (10, 100, 1000, 4000, 8000)
TABLE_ITEMS = 5
# Kills keep pace with the jobs that succeed, so that a slow machine still gets to the end.
JOBS_A_KILL = 3
PAUSE_SECONDS = 0.4
# So many kills of a child come before each of the server.
CHILD_KILLS = 3
RETRY_SECONDS = 0.2


class Outcome(NamedTuple):
    right: int
    recorded: int  # jobs on the server, which a retry must not add to
    crashes: int
    kills: Counter[str]
    most_reserved: int
    most_rss: int


def retried(call: Callable[[], T]) -> T:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return call()
        except ServiceError as error:
            if not error.unreachable or time.monotonic() > deadline:
                raise
            time.sleep(RETRY_SECONDS)


def mixed_request(client: Client, seed: int) -> tuple[dict[str, Any], Any]:
    """A request of one of the `KINDS`, and the right value or table."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    x = rng.random((int(rng.choice(POINTS)), 2))
    request: dict[str, Any] = {"memory_budget": int(rng.choice(BUDGETS)), "idempotency_key": f"job-{seed}"}

    def upload(role: str, data: np.ndarray, kind: str = "points") -> Json:
        return {role: retried(lambda: client.upload(data, kind, idempotency_key=f"{role}-{seed}"))}

    if kind == "inline":
        return request | {"source": {"points": x}, "target": {"points": x + SHIFT}}, VALUE
    if kind == "partial":  # the target's second half is too far away to be worth using
        target = {"points": np.r_[x + SHIFT, x + 10 * SHIFT]}
        return request | {"source": {"points": x}, "target": target, "mass": "max"}, VALUE * len(x)
    if kind == "table":
        steps = np.arange(TABLE_ITEMS)
        items = [{"points": x[:2000] + step * SHIFT} for step in steps]
        return request | {"items": items}, VALUE * np.subtract.outer(steps, steps) ** 2
    if kind == "points":
        return request | upload("source", x) | upload("target", x + SHIFT), VALUE
    if kind == "grid":
        image, (down, right) = rng.random((32, 32)), SHIFT.astype(int)
        before, after = np.pad(image, ((0, down), (0, right))), np.pad(image, ((down, 0), (right, 0)))
        return request | upload("source", before, "grid") | upload("target", after, "grid"), VALUE
    x = x[:300]
    return request | upload("cost", ((x[:, None] - (x + SHIFT)) ** 2).sum(axis=2), "matrix"), VALUE


def is_right(client: Client, job: Json, expected: Any) -> bool:
    """Judged by the files that it left."""
    if job["state"] != "succeeded":
        return False
    result = client.result(job)
    found = result.values if np.ndim(expected) else result.value
    return result.status == "optimal" and np.allclose(found, expected, rtol=1e-9, atol=1e-9)


def kill_until(done: threading.Event, server: ServerProcess, seed: int) -> Counter[str]:
    moments, kills = random.Random(seed), Counter[str]()
    while not done.wait(moments.uniform(0, PAUSE_SECONDS)):
        if len(server.logged("job succeeded")) < JOBS_A_KILL * kills.total():
            continue
        if kills["children"] >= CHILD_KILLS * (kills["server"] + 1):
            server.kill()
            server.start()
            kills["server"] += 1
        elif children := server.children():
            with suppress(psutil.NoSuchProcess):
                moments.choice(children).kill()
                kills["children"] += 1
    return kills


def most_reserved(server: ServerProcess, jobs: list[Json]) -> int:
    """The largest sum of running jobs' budgets, from the log and not from the server's own count."""
    budgets, running, most = {job["id"]: job["memory"]["budget_bytes"] for job in jobs}, set[str](), 0
    for entry in server.logged():
        if entry["event"] == "listening":
            running.clear()
        elif entry["event"] == "job running" and entry["job"] in budgets:
            running.add(entry["job"])
        elif entry["event"] in ("job queued", "job succeeded", "job failed", "job cancelled"):
            running.discard(entry["job"])
        most = max(most, sum(budgets[job] for job in running))
    return most


def run(server: ServerProcess, jobs: int, clients: int, seed: int) -> Outcome:
    def one_client(first: int) -> list[tuple[Json, Any]]:
        def accepted(request: dict[str, Any], expected: Any) -> tuple[Json, Any]:
            return retried(lambda: client.submit(**request)), expected

        def ended(job: Json) -> Json:
            return retried(lambda: [*client.follow(job)][-1])

        with Client(server.url) as client:
            mine = [accepted(*mixed_request(client, k)) for k in range(first, jobs, clients)]
            return [(ended(job), expected) for job, expected in mine]

    def memory() -> tuple[int, dict[int, int]]:
        """What the server says that it has reserved, and each child's RSS."""
        reserved, rss = 0, {}
        with suppress(httpx.TransportError, psutil.NoSuchProcess):
            for child in server.children():
                rss[child.pid] = child.memory_info().rss
            load = server.http.get("/v1/server").json()
            reserved = load["reserved_bytes"] + load["warm_bytes"]
        return reserved, rss

    earlier, done = len(list(server.client.jobs())), threading.Event()
    with sampling(memory, 0.1) as samples, ThreadPoolExecutor(clients + 1) as pool:
        killer = pool.submit(kill_until, done, server, seed)
        try:
            outcomes = [pair for share in pool.map(one_client, range(clients)) for pair in share]
        finally:
            done.set()
    # Readers have memory of their own, beside the capacity.
    counted = {entry["pid"] for event in ("job process", "warm process") for entry in server.logged(event)}
    return Outcome(
        right=sum(is_right(server.client, job, expected) for job, expected in outcomes),
        recorded=len(list(server.client.jobs())) - earlier,
        crashes=sum(job["crashes"] for job, _ in outcomes),
        kills=killer.result(),
        most_reserved=max(
            most_reserved(server, [job for job, _ in outcomes]), *(each for each, _ in samples)
        ),
        most_rss=max(sum(rss[pid] for pid in counted & rss.keys()) for _, rss in samples),
    )
