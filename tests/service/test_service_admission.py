"""Admission by memory, and a job that breaks its budget."""

import os
import signal

import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from service_support import assert_problem, assert_solved, ended, held, is_gone, translation

from benchmarks.server_process import ServerProcess
from pins_server import settings as server_settings
from pins_server.caps import HISTORY_SAMPLES
from pins_server.jobs.admission import Admission
from pins_server.jobs.history import History
from pins_server.records.documents import Sample
from pins_stream.memory.sizes import GiB, MiB

LEAK_ON_SIGNAL = """
import signal
kept = []
signal.signal(signal.SIGUSR1, lambda *_: kept.extend(b"x" * 2**23 for _ in range(50)))
"""


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 10), max_size=30), st.randoms())
def test_any_jobs_all_start_in_order_within_the_capacity(budgets, random):
    admission, started = Admission(10, max_running=4), []
    for job, budget in enumerate(budgets):
        admission.enqueue(str(job), budget)
    while admission.waiting:
        started += admission.admit()
        assert sum(budgets[int(job)] for job in admission.running) <= 10 and 0 < len(admission.running) <= 4
        admission.remove(random.choice(sorted(admission.running)))
    assert started == list(map(str, range(len(budgets))))


def test_a_large_job_waits_for_room_and_small_ones_do_not_pass_it(server):
    first, process = held(server, **translation(memory_budget="400MiB"))
    large, small = (server.client.submit(**translation(memory_budget=size)) for size in ("900MiB", "400MiB"))
    assert [server.client.job(job)["state"] for job in (first, large, small)] == [
        "running",
        "queued",
        "queued",
    ]
    assert server.http.get("/v1/server").json()["reserved_bytes"] == 400 * MiB
    process.resume()
    first, large, small = (ended(server, job) for job in (first, large, small))
    for job in (first, large, small):
        assert_solved(job)
    assert first["finished_at"] <= large["started_at"] < large["finished_at"] <= small["started_at"]


def test_a_budget_below_the_floor_is_refused_with_one_that_works(server):
    response = server.http.post("/v1/jobs", json=translation(500, memory_budget="64MiB"))
    floor = assert_problem(response, 422, "too small")["required_bytes"]
    estimate = server.client.estimate(**translation(500, memory_budget=floor - 1))
    assert (estimate["fits"], estimate["floor_bytes"], estimate["projected_bytes"]) == (False, floor, None)
    job = ended(server, server.client.submit(**translation(500, memory_budget=floor)))
    assert_solved(job)
    assert job["memory"]["peak_rss_bytes"] <= floor


def test_a_job_that_can_never_fit_is_refused_at_once(server, store_root):
    assert_problem(
        server.http.post("/v1/jobs", json=translation(memory_budget="2GiB")), 422, "capacity is 1024 MiB"
    )
    zarr.create_array(store_root / "vast.zarr", shape=(10**8, 10**8), chunks=(100, 100), dtype="f8")
    response = server.http.post("/v1/jobs", json={"cost": {"store": "vast.zarr"}})
    assert assert_problem(response, 422, "this problem needs", "capacity")["required_bytes"] > GiB


def test_a_job_that_outgrows_its_budget_is_stopped_and_its_neighbour_succeeds(tmp_path):
    """No input is known to beat the projection, so a signal makes one job's process leak real memory."""
    (tmp_path / "sitecustomize.py").write_text(LEAK_ON_SIGNAL)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    with ServerProcess(tmp_path, environment=os.environ | {"PYTHONPATH": path}) as server:
        neighbour, beside = held(server, **translation(memory_budget="320MiB"))
        leaking, process = held(server, **translation(memory_budget="320MiB"))
        process.send_signal(signal.SIGUSR1)
        process.resume()
        leaking = ended(server, leaking)
        assert (leaking["state"], leaking["attempts"], is_gone(process)) == ("failed", 1, True)
        assert leaking["error"]["code"] == "budget_exceeded" and "320 MiB" in leaking["error"]["detail"]
        assert leaking["memory"]["peak_rss_bytes"] > 320 * MiB
        beside.resume()
        assert_solved(ended(server, neighbour))


def test_the_default_capacity_leaves_room_for_the_server_and_its_readers(monkeypatch):
    monkeypatch.setattr(server_settings, "available_memory", lambda: 1 * GiB)
    assert server_settings.Settings().capacity == (1024 - 128 - 192) * MiB
    monkeypatch.setattr(server_settings, "available_memory", lambda: 16 * GiB)
    assert server_settings.Settings().capacity == 15 * GiB - 128 * MiB


def test_a_long_history_is_thinned_and_keeps_its_peak():
    history = History([])
    for k in range(20 * HISTORY_SAMPLES):
        history.add(Sample(seconds=k / 4, rss_bytes=999 if k == 123 else k % 7), always=k % 5 == 0)
    seconds = [sample.seconds for sample in history.samples]
    assert len(seconds) <= HISTORY_SAMPLES and seconds == sorted(seconds)
    assert seconds[0] == 0 and seconds[-1] > 0.99 * 5 * HISTORY_SAMPLES
    assert max(sample.rss_bytes for sample in history.samples) == 999
