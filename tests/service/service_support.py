"""Problems with known values, and ways to catch a job at a chosen moment."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import ot
import psutil

from benchmarks.server_process import ServerProcess, until

# Moving every point by (3, 4) is optimal, and costs 25.
SHIFT, VALUE = np.array([3.0, 4.0]), 25.0
PATIENCE = 120


def server_in(folder, *flags, token=None, prefix=(), **variables):
    """A server whose jobs can be held."""
    path = os.pathsep.join(filter(None, [str(Path(__file__).with_name("site")), os.getenv("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path, **variables}
    return ServerProcess(folder, *flags, token=token, prefix=prefix, environment=environment)


def translation(count=4, seed=0, **fields):
    x = np.random.default_rng(seed).random((count, 2))
    return {"source": {"points": x.tolist()}, "target": {"points": (x + SHIFT).tolist()}, **fields}


@cache
def long_problem(count=2000):
    """Two unlike clouds with random weights, which take many outer steps, and POT's value."""
    rng = np.random.default_rng(count)
    x, y, a, b = rng.normal(size=(count, 2)), rng.random((count, 2)), *rng.uniform(0.5, 1, (2, count))
    value = ot.emd2(a / a.sum(), b / b.sum(), ot.dist(x, y), numItermax=10**7)
    sides = {"source": (x, a), "target": (y, b)}
    return {role: {"points": p.tolist(), "weights": w.tolist()} for role, (p, w) in sides.items()}, value


def long_job(**fields):
    """A request that counts as long for its method, and takes a moment."""
    return translation(method="sinkhorn", max_outer=1, **fields)


def ended(server, job):
    *_, last = server.client.follow(job)
    return last


def assert_solved(job, value=VALUE):
    assert job["state"] == "succeeded", job["error"]
    assert job["result"]["status"] == "optimal"
    assert abs(job["result"]["value"] - value) <= 1e-9 * value


def assert_problem(response, status, *words):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status and problem["title"]
    for word in words:
        assert word in problem["detail"]
    return problem


def wait_for(condition, what="a condition"):
    return until(condition, what, PATIENCE)


def process_of(server, job, attempt=1):
    entries = wait_for(lambda: server.logged("job process", job=job["id"])[attempt - 1 :], "a job's process")
    return psutil.Process(entries[0]["pid"])


@contextmanager
def holding(server, once_there_is=""):
    """Meanwhile each job's process freezes itself, so that the job stays running at no cost."""
    (gate := server.data.parent / "hold").write_text(once_there_is)
    try:
        yield
    finally:
        gate.unlink()


def frozen(server, job, attempt=1):
    process = process_of(server, job, attempt)
    wait_for(lambda: process.status() == psutil.STATUS_STOPPED, "a job's process to freeze")
    return process


def held(server, once_there_is="", **request):
    """A new job, frozen before it can end, and its process."""
    with holding(server, once_there_is):
        job = server.client.submit(**request)
        return job, frozen(server, job)


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def start_request(server, head):
    """A connection on which only the head of a request has been sent."""
    connection = socket.create_connection(("127.0.0.1", server.port), timeout=PATIENCE)
    connection.sendall(f"{head}\r\nHost: localhost\r\n\r\n".encode())
    return connection


def run_command(*words, stdin=None, **variables):
    command = [sys.executable, "-m", "pins_stream", *map(str, words)]
    return subprocess.run(
        command, input=stdin, capture_output=True, text=True, env=os.environ | variables, timeout=600
    )
