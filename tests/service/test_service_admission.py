"""Which job starts when, and the limits of memory and time that it runs under."""

import signal
from itertools import count

import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from service_support import (
    assert_problem,
    assert_solved,
    ended,
    held,
    is_gone,
    long_job,
    long_problem,
    server_in,
    translation,
)

from pins_server import settings as server_settings
from pins_server.caps import HISTORY_SAMPLES
from pins_server.jobs.admission import SHORT_SECONDS, Admission
from pins_server.jobs.history import History
from pins_server.records.documents import Sample
from pins_stream import InputError
from pins_stream.memory.sizes import GiB, MiB

CAPACITY, PLACES, WARM = 10, 3, 2
JOBS = st.tuples(st.integers(1, CAPACITY), st.booleans())  # a budget, and whether it is short
# A job arrives, the running job at an index ends, or some seconds pass.
EVENTS = st.lists(st.one_of(JOBS, JOBS, st.integers(0, 3), st.just(0.6 * SHORT_SECONDS)), max_size=40)


class Simulation:
    """Plays events, and checks after each what must always hold."""

    def __init__(self, events):
        self.queue, self.now, self.names = Admission(CAPACITY, PLACES, WARM), 0.0, map(str, count())
        for event in events:
            self.play(event)

    def play(self, event):
        queue = self.queue
        if isinstance(event, tuple):
            queue.enqueue(next(self.names), *event)
        elif isinstance(event, float):
            self.now += event
        elif queue.running:
            queue.remove(list(queue.running)[event % len(queue.running)])
        admitted = queue.admit(self.now)
        assert queue.reserved + queue.warm_reserved <= CAPACITY and len(queue.running) <= PLACES + 1
        assert queue.running or not queue.waiting
        for job in admitted:
            assert queue.running[job].short or all(int(job) < int(other) for other in queue.waiting)
        return admitted


@given(EVENTS)
def test_a_short_job_passes_long_ones_whenever_its_memory_fits(events):
    run = Simulation([(event[0], False) if isinstance(event, tuple) else event for event in events])
    if free := CAPACITY - run.queue.reserved:
        assert len(run.play((free, True))) == 1


@given(EVENTS, st.integers(1, CAPACITY), st.randoms(use_true_random=True))
def test_no_stream_of_later_jobs_starves_one(events, budget, random):
    """Once the jobs ahead of it have ended, it waits only for those that were running then."""
    run = Simulation(events)
    ahead = {*run.queue.running, *run.queue.waiting}
    run.play((budget, False))
    (job,) = {*run.queue.running, *run.queue.waiting} - ahead
    ends_since = 0
    while job in run.queue.waiting:
        ends_since += not ahead & {*run.queue.running, *run.queue.waiting}
        assert ends_since <= PLACES + 1
        run.play((random.randint(1, 3), True))
        run.play(random.choice([0.0, 2 * SHORT_SECONDS]))  # some only seemed short
        if job in run.queue.waiting:
            run.play(random.randrange(PLACES + 1))


def test_the_warm_process_gives_way_only_when_no_short_job_will_make_room():
    run = Simulation([(5, True), (5, True)])
    assert (list(run.queue.waiting), run.queue.warm_reserved) == (["1"], WARM)
    assert (run.play(2 * SHORT_SECONDS), run.queue.warm_reserved) == (["1"], 0)
    assert (run.play(0), run.queue.warm_reserved) == ([], WARM)


def test_a_short_job_passes_a_waiting_large_one_which_says_what_it_waits_for(server):
    first, process = held(server, **long_job(memory_budget="400MiB"))
    large, behind = (server.client.submit(**long_job(memory_budget=size)) for size in ("800MiB", "300MiB"))
    assert_solved(ended(server, server.client.submit(**translation())))
    waits = [server.client.job(job)["waiting"] for job in (large, behind)]
    assert [(wait["position"], wait["cause"]) for wait in waits] == [(1, "memory"), (2, "turn")]
    assert "800 MiB" in waits[0]["detail"] and next(server.client.follow(behind))["waiting"] == waits[1]
    assert server.http.get("/v1/server").json()["reserved_bytes"] == 400 * MiB
    process.resume()
    first, large, behind = (ended(server, job) for job in (first, large, behind))
    assert [(job["state"], job["waiting"]) for job in (first, large, behind)] == [("succeeded", None)] * 3
    assert first["finished_at"] <= large["started_at"] < large["finished_at"] <= behind["started_at"]


def test_a_short_job_has_a_place_beyond_those_of_long_ones(strict_server):
    client = strict_server.client
    running, _ = held(strict_server, **long_job())
    waiting = client.submit(**long_job())
    assert_solved(ended(strict_server, client.submit(**translation())))
    assert client.job(waiting)["waiting"]["cause"] == "place"
    for job in (waiting, running):
        client.delete(job)


def test_the_operator_caps_a_jobs_time(tmp_path):
    request, value = long_problem()
    with server_in(tmp_path, "--max-time", "0.001s") as server:
        stuck, process = held(server, **translation())
        result = server.client.result(server.client.submit(**request, time_limit=100))
        assert result.status == "stopped" and result.lower_bound <= value <= result.value
        error = ended(server, stuck)["error"]
        assert error["code"] == "time_exceeded" and "--max-time" in error["detail"] and is_gone(process)


@pytest.mark.parametrize(("setting", "mebibytes"), [("capacity", 100), ("upload_budget", 20)])
def test_a_server_that_could_only_refuse_does_not_start(setting, mebibytes):
    with pytest.raises(InputError, match=f"--{setting.replace('_', '-')} is {mebibytes} MiB, but"):
        server_settings.Settings(**{setting: mebibytes * MiB})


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


def test_a_job_that_outgrows_its_budget_is_stopped_and_its_neighbour_succeeds(server):
    """No input is known to beat the projection, so a signal makes one job's process leak real memory."""
    neighbour, beside = held(server, **translation(memory_budget="320MiB"))
    leaking, process = held(server, **translation(memory_budget="320MiB"))
    process.send_signal(signal.SIGUSR1)
    process.resume()
    leaking = ended(server, leaking)
    assert (leaking["state"], leaking["attempts"], is_gone(process)) == ("failed", 1, True)
    assert leaking["error"]["code"] == "budget_exceeded" and "320 MiB" in leaking["error"]["detail"]
    assert leaking["memory"]["peak_rss_bytes"] > 320 * MiB
    beside.resume()
    for job in (ended(server, neighbour), ended(server, server.client.submit(**translation()))):
        assert_solved(job)
        assert job["memory"]["peak_rss_bytes"] <= job["memory"]["projected_bytes"]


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
