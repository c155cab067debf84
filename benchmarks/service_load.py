"""The service under load: many clients, status reads beside two solves, a large upload, a tiny job.

python -m benchmarks.service_load [--jobs 200] [--clients 8] [--upload 1GiB]

Every problem is a translation, so its value is known. A wrong value, a lost job or a passed capacity
makes the exit code 1. A missed time is only marked.
"""

import argparse
import math
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.server_process import ServerProcess, sampling, until
from pins_stream.cli.arguments import size
from pins_stream.client import Client, Json
from pins_stream.memory.sizes import GiB, MiB
from pins_stream.memory.usage import process_usage

# Room for two or three of the mixed budgets, and more places than that, so that memory decides.
CAPACITY = 1 * GiB
MAX_RUNNING = 8
BUDGETS = (320 * MiB, 320 * MiB, 384 * MiB, 512 * MiB, 896 * MiB)
SHIFT = np.array([3.0, 4.0])
# Jobs that keep a core each busy for longer than the reads take.
BUSY_POINTS = 65_536
BUSY_BUDGET = 512 * MiB
READ_SPACING_SECONDS = 0.005
TINY_JOBS = 10
UPLOAD_COLUMNS = 128

MOST_READ_SECONDS = 0.05
MOST_UPLOAD_BYTES = 64 * MiB
MOST_TINY_SECONDS = 2.0


class Row(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool
    correct: bool = True


def mixed_request(client: Client, seed: int) -> tuple[dict[str, Any], float]:
    """Inline points, uploaded points, an uploaded grid or a cost matrix, and the right value."""
    rng = np.random.default_rng(seed)
    request: dict[str, Any] = {"memory_budget": int(rng.choice(BUDGETS)), "idempotency_key": f"load-{seed}"}
    x = rng.random((int(rng.choice([10, 100, 1000, 4000])), 2))
    kind = rng.choice(["inline", "points", "grid", "matrix"], p=[0.55, 0.15, 0.15, 0.15])
    if kind == "inline":
        request |= {"source": {"points": x}, "target": {"points": x + SHIFT}}
    elif kind == "points":
        request |= {"source": client.upload(x), "target": client.upload(x + SHIFT)}
    elif kind == "grid":
        image, (down, right) = rng.random((32, 32)), SHIFT.astype(int)
        pads = {"source": ((0, down), (0, right)), "target": ((down, 0), (right, 0))}
        request |= {role: client.upload(np.pad(image, pad), "grid") for role, pad in pads.items()}
    else:
        x = x[:300]
        request["cost"] = client.upload(((x[:, None] - (x + SHIFT)) ** 2).sum(axis=2), "matrix")
    return request, float(SHIFT @ SHIFT)


def is_right(job: Json, value: float) -> bool:
    result = job["result"]
    return (
        bool(result) and result["status"] == "optimal" and math.isclose(result["value"], value, rel_tol=1e-9)
    )


def most_reserved(jobs: list[Json]) -> int:
    """The largest sum of budgets at any start, from the jobs' own times and not the server's count."""
    spans = [(job["started_at"], job["finished_at"], job["memory"]["budget_bytes"]) for job in jobs]
    return max(sum(budget for a, b, budget in spans if a <= start < b) for start, _, _ in spans)


def many_clients(server: ServerProcess, jobs: int, clients: int) -> list[Row]:
    def one_client(first: int) -> list[tuple[Json, float]]:
        with Client(server.url) as client:
            requests = (mixed_request(client, seed) for seed in range(first, jobs, clients))
            accepted = [(client.submit(**request), value) for request, value in requests]
            return [([*client.follow(job)][-1], value) for job, value in accepted]

    def reserved() -> int:
        return server.http.get("/v1/server").json()["reserved_bytes"]

    start = time.monotonic()
    with sampling(reserved, 0.1) as sampled, ThreadPoolExecutor(clients) as pool:
        ended = [pair for share in pool.map(one_client, range(clients)) for pair in share]
    seconds = time.monotonic() - start
    right = sum(is_right(job, value) for job, value in ended)
    whole = right == jobs == len(list(server.client.jobs()))
    most = max(*sampled, most_reserved([job for job, _ in ended]))
    within = most <= CAPACITY
    return [
        Row(
            f"{jobs} mixed jobs from {clients} clients",
            f"{right} right, in {seconds:.0f} s",
            "none lost",
            whole,
            whole,
        ),
        Row(
            "most memory reserved at once",
            f"{most / MiB:.0f} MiB",
            f"at most {CAPACITY // MiB} MiB",
            within,
            within,
        ),
    ]


def status_reads(server: ServerProcess, reads: int) -> Row:
    client, rng = server.client, np.random.default_rng(0)
    sides = client.upload(rng.normal(size=(BUSY_POINTS, 3))), client.upload(rng.random((BUSY_POINTS, 3)))
    seconds: list[float] = []
    while len(seconds) < reads:
        jobs = [client.submit(*sides, memory_budget=BUSY_BUDGET)["id"] for _ in range(2)]
        until(lambda: all(client.job(job)["progress"] for job in jobs), "both to solve")  # noqa: B023
        while len(seconds) < reads:
            start = time.perf_counter()
            job = client.job(jobs[len(seconds) % 2])
            elapsed = time.perf_counter() - start
            if job["state"] != "running":
                break
            seconds.append(elapsed)
            time.sleep(READ_SPACING_SECONDS)
        for job_id in jobs:
            client.delete(job_id)
    median, p99 = np.percentile(seconds, [50, 99])
    measured = f"p99 {1000 * p99:.1f} ms, median {1000 * median:.1f} ms"
    return Row(
        f"{reads:,} status reads while two jobs solve", measured, "p99 under 50 ms", p99 < MOST_READ_SECONDS
    )


def large_upload(server: ServerProcess, upload_bytes: int) -> Row:
    path, rows = server.data.parent / "large.npy", upload_bytes // (8 * UPLOAD_COLUMNS)
    points = np.lib.format.open_memmap(path, "w+", np.float64, (rows, UPLOAD_COLUMNS))
    np.random.default_rng(0).random(out=points)
    del points
    before, start = server.rss(), time.monotonic()
    dataset = server.client.upload(path, "points")
    seconds = time.monotonic() - start
    # The kernel's high-water mark misses no spike. The server is fresh, so the mark is this upload's.
    added = process_usage(server.process.pid).peak - before
    server.client.delete_dataset(dataset)
    path.unlink()
    what = f"RSS that a {upload_bytes / MiB:.0f} MiB upload adds to the server's {before / MiB:.0f} MiB"
    measured = f"{added / MiB:.1f} MiB; stored in {seconds:.1f} s"
    return Row(
        what, measured, "under 64 MiB", added < MOST_UPLOAD_BYTES, dataset["shape"] == [rows, UPLOAD_COLUMNS]
    )


def tiny_jobs(server: ServerProcess) -> Row:
    x, seconds, right = np.eye(2), [], True
    for _ in range(TINY_JOBS):
        start = time.monotonic()
        job = server.client.wait(server.client.submit({"points": x}, {"points": x + SHIFT}))
        seconds.append(time.monotonic() - start)
        right &= is_right(job, SHIFT @ SHIFT)
    measured = f"median {statistics.median(seconds):.2f} s, slowest of {TINY_JOBS} {max(seconds):.2f} s"
    return Row(
        "a tiny job, from submit to result", measured, "within 2 s", max(seconds) <= MOST_TINY_SECONDS, right
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--clients", type=int, default=8)
    parser.add_argument("--reads", type=int, default=2000)
    parser.add_argument("--upload", type=size, default=1 * GiB)
    args = parser.parse_args()
    flags = ("--capacity", str(CAPACITY), "--max-running", str(MAX_RUNNING))
    with tempfile.TemporaryDirectory() as folder, ServerProcess(Path(folder), *flags) as server:
        rows = [
            large_upload(server, args.upload),
            *many_clients(server, args.jobs, args.clients),
            status_reads(server, args.reads),
            tiny_jobs(server),
        ]
    print("| what | measured | target | met |\n|---|---|---|---|")
    for row in rows:
        verdict = "WRONG" if not row.correct else "yes" if row.met else "no"
        print(f"| {row.what} | {row.measured} | {row.target} | {verdict} |")
    return 0 if all(row.correct for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
