"""The service under load: tiny jobs alone and beside long ones, a large upload, and jobs through kills.

python -m benchmarks.service_load [tiny] [busy] [upload] [kills] [--jobs 200] [--upload 1GiB]

Each part has a fresh server. A wrong value, a lost job or a passed capacity makes the exit code 1. A missed
time is only marked.
"""

import argparse
import math
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from benchmarks import service_kills
from benchmarks.server_process import ServerProcess, until
from benchmarks.service_kills import SHIFT, VALUE
from pins_stream.cli.arguments import size
from pins_stream.client import Client, Json
from pins_stream.memory.sizes import GiB, MiB
from pins_stream.memory.usage import process_usage

T = TypeVar("T")

CAPACITY = 1 * GiB
# More places than the mixed budgets leave room for, so that memory decides, and tries for any run of kills.
KILLED_FLAGS = ("--max-running", "8", "--max-tries", "1000")
# Jobs that keep a core each busy. They fill both places, and leave memory for a tiny one.
BUSY_POINTS = 65_536
BUSY_BUDGET = 320 * MiB
BUSY_FLAGS = ("--max-running", "2")
READ_SPACING_SECONDS = 0.005
IN_TURN, AT_ONCE = 10, 100
UPLOAD_COLUMNS = 128

MOST_READ_SECONDS = 0.05
MOST_UPLOAD_BYTES = 64 * MiB
MOST_TINY_SECONDS, MOST_BUSY_SECONDS, MOST_AT_ONCE_SECONDS = 0.2, 2.0, 12.0


class Row(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool
    correct: bool = True


def submit_tiny(client: Client) -> Json:
    return client.submit({"points": np.eye(2)}, {"points": np.eye(2) + SHIFT})


def is_right(job: Json) -> bool:
    return job["result"]["status"] == "optimal" and math.isclose(job["result"]["value"], VALUE, rel_tol=1e-9)


def time_tiny(client: Client) -> tuple[float, bool]:
    start = time.monotonic()
    job = client.wait(submit_tiny(client))
    return time.monotonic() - start, is_right(job)


def tiny_row(what: str, timed: list[tuple[float, bool]], target: float) -> Row:
    seconds, right = zip(*timed, strict=True)
    measured = f"median {statistics.median(seconds):.2f} s, slowest of {len(timed)} {max(seconds):.2f} s"
    return Row(what, measured, f"within {target:g} s", max(seconds) <= target, all(right))


def tiny(server: ServerProcess, args: argparse.Namespace) -> list[Row]:
    client = server.client
    in_turn = [time_tiny(client) for _ in range(IN_TURN)]
    start = time.monotonic()
    right = all(is_right(client.wait(job)) for job in [submit_tiny(client) for _ in range(AT_ONCE)])
    seconds, most = time.monotonic() - start, MOST_AT_ONCE_SECONDS
    return [
        tiny_row("a tiny job, from submit to result", in_turn, MOST_TINY_SECONDS),
        Row(f"{AT_ONCE} tiny jobs", f"{seconds:.1f} s", f"within {most:g} s", seconds <= most, right),
    ]


def busy(server: ServerProcess, args: argparse.Namespace) -> list[Row]:
    client, rng = server.client, np.random.default_rng(0)
    sides = client.upload(rng.normal(size=(BUSY_POINTS, 3))), client.upload(rng.random((BUSY_POINTS, 3)))

    def while_two_solve(measure: Callable[[list[Json]], T], count: int) -> list[T]:
        """A measurement counts if both still run after it. When they end, two more take over."""
        found: list[T] = []
        while len(found) < count:
            jobs = [client.submit(*sides, memory_budget=BUSY_BUDGET) for _ in range(2)]
            until(lambda: all(client.job(job)["progress"] for job in jobs), "both to solve")  # noqa: B023
            while len(found) < count:
                figure = measure(jobs)
                if any(client.job(job)["state"] != "running" for job in jobs):
                    break
                found.append(figure)
            for job in jobs:
                client.delete(job)
        return found

    def time_read(jobs: list[Json]) -> float:
        time.sleep(READ_SPACING_SECONDS)
        start = time.perf_counter()
        client.job(jobs[0])
        return time.perf_counter() - start

    beside = while_two_solve(lambda _: time_tiny(client), IN_TURN)
    median, p99 = np.percentile(while_two_solve(time_read, args.reads), [50, 99])
    what, measured = (
        "status reads while two long jobs run",
        f"p99 {1000 * p99:.1f} ms, median {1000 * median:.1f} ms",
    )
    return [
        tiny_row("a tiny job while two long ones run", beside, MOST_BUSY_SECONDS),
        Row(f"{args.reads:,} {what}", measured, "p99 under 50 ms", p99 < MOST_READ_SECONDS),
    ]


def kills(server: ServerProcess, args: argparse.Namespace) -> list[Row]:
    start = time.monotonic()
    found = service_kills.run(server, args.jobs, args.clients, args.seed)
    what = (
        f"{args.jobs} mixed jobs from {args.clients} clients, through {found.kills['server']} kills of the "
        f"server and {found.kills['children']} of its children"
    )
    measured = f"{found.right} right, after {found.crashes} crashes, in {time.monotonic() - start:.0f} s"
    whole = found.right == args.jobs == found.recorded
    within = max(found.most_reserved, found.most_rss) <= CAPACITY
    memory = f"{found.most_reserved / MiB:.0f} MiB reserved, {found.most_rss / MiB:.0f} MiB held"
    return [
        Row(what, measured, "none lost or wrong", whole, whole),
        Row("most memory at once", memory, f"at most {CAPACITY // MiB} MiB", within, within),
    ]


def upload(server: ServerProcess, args: argparse.Namespace) -> list[Row]:
    path, rows = server.data.parent / "large.npy", args.upload // (8 * UPLOAD_COLUMNS)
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
    what = f"RSS that a {args.upload / MiB:.0f} MiB upload adds to the server's {before / MiB:.0f} MiB"
    measured = f"{added / MiB:.1f} MiB; stored in {seconds:.1f} s"
    whole = dataset["shape"] == [rows, UPLOAD_COLUMNS]
    return [Row(what, measured, "under 64 MiB", added < MOST_UPLOAD_BYTES, whole)]


PARTS = {
    "tiny": (tiny, ()),
    "busy": (busy, BUSY_FLAGS),
    "upload": (upload, ()),
    "kills": (kills, KILLED_FLAGS),
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--clients", type=int, default=8)
    parser.add_argument("--reads", type=int, default=2000)
    parser.add_argument("--upload", type=size, default=1 * GiB)
    parser.add_argument("--seed", type=int, default=0, help="of the kills")
    args = parser.parse_args()
    if unknown := set(args.parts) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()!r}")
    rows: list[Row] = []
    for measure, flags in (PARTS[part] for part in args.parts or PARTS):
        with (
            tempfile.TemporaryDirectory() as folder,
            ServerProcess(Path(folder), "--capacity", str(CAPACITY), *flags) as server,
        ):
            rows += measure(server, args)
    print("| what | measured | target | met |\n|---|---|---|---|")
    for row in rows:
        verdict = "WRONG" if not row.correct else "yes" if row.met else "no"
        print(f"| {row.what} | {row.measured} | {row.target} | {verdict} |")
    return 0 if all(row.correct for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
