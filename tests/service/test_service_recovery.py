"""Nothing accepted is lost: kills, restarts, a second server and a full disk."""

import random
import signal
import sqlite3
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from service_support import (
    assert_problem,
    assert_solved,
    ended,
    frozen,
    held,
    holding,
    is_gone,
    long_job,
    long_problem,
    run_command,
    server_in,
    start_request,
    translation,
    wait_for,
)

CHECKPOINT = "work/checkpoint.zarr/zarr.json"


def kill_and_restart(server):
    children = server.children()
    server.kill()
    wait_for(lambda: all(map(is_gone, children)), "the children to die with their server")
    server.start()


def assert_resumed(server, job, value):
    assert_solved(job, value)
    assert (job["attempts"], job["resumed_from_step"] > 0) == (2, True)
    samples = server.client.history(job)
    restart = max(at for at, sample in enumerate(samples) if sample["stage"] == "prepare")
    assert min(sample["step"] for sample in samples[restart + 1 :]) > job["resumed_from_step"]


def test_a_kill_during_an_upload_leaves_nothing_behind(victim):
    victim.client.upload(np.eye(2))
    earlier = list(victim.client.datasets())
    with start_request(victim, "POST /v1/datasets?name=a.csv HTTP/1.1\r\nContent-Length: 9000000") as upload:
        upload.sendall(b"1,2\n" * random.Random(0).randrange(10**4, 10**6))
        wait_for(lambda: any(path.stat().st_size for path in victim.data.glob("uploads/*/body")))
        kill_and_restart(victim)
    assert not list(victim.data.glob("uploads/*"))
    assert list(victim.client.datasets()) == earlier


def test_a_stop_during_an_upload_answers_it_with_a_problem(victim):
    with start_request(victim, "POST /v1/datasets?name=a.csv HTTP/1.1\r\nContent-Length: 9000") as upload:
        wait_for(lambda: list(victim.data.glob("uploads/*/body")))
        assert victim.stop() == 0
        answer = upload.makefile("rb").read()
    assert answer.split()[1] == b"503" and b"application/problem+json" in answer and b'"stopping"' in answer
    assert not victim.logged(level="error") and not list(victim.data.glob("uploads/*"))
    victim.start()


def test_a_kill_while_solving_resumes_that_job_and_keeps_the_queue(victim):
    request, value = long_problem()
    solving, _ = held(victim, CHECKPOINT, **request)
    queued = victim.client.submit(**long_job(), idempotency_key="queued")
    follower = victim.client.follow(solving)
    next(follower)
    kill_and_restart(victim)

    *_, solving = follower
    assert_resumed(victim, solving, value)
    assert victim.client.submit(**long_job(), idempotency_key="queued")["id"] == queued["id"]
    assert ended(victim, queued)["state"] == "succeeded"
    assert not (victim.data / "jobs" / solving["id"] / "work").exists()


def test_a_kill_while_writing_leaves_a_whole_result(victim):
    job, _ = held(victim, ".result.draft-*/plan.npz", **translation(300))
    kill_and_restart(victim)
    assert_solved(ended(victim, job))
    assert victim.client.result(job).plan.shape == (300, 300)


def test_a_result_written_but_not_recorded_is_not_solved_again(victim):
    job, process = held(victim, **translation())
    victim.process.send_signal(signal.SIGSTOP)
    process.resume()
    wait_for((victim.data / "jobs" / job["id"] / "result").exists)
    kill_and_restart(victim)
    assert_solved(job := victim.client.job(job))
    assert job["attempts"] == 1


def test_kills_at_seeded_moments_lose_no_accepted_job(victim):
    moments, accepted = random.Random(7), []
    for seed in range(3):
        accepted.append(victim.client.submit(**translation(400, seed)))
        time.sleep(moments.uniform(0, 0.2))
        kill_and_restart(victim)
    for job in (ended(victim, job) for job in accepted):
        if job["crashes"] < 3:
            assert_solved(job)
        else:
            assert "server was killed" in job["error"]["detail"]


def test_a_killed_job_process_resumes(victim):
    request, value = long_problem()
    job, process = held(victim, CHECKPOINT, **request)
    process.kill()
    assert_resumed(victim, job := ended(victim, job), value)
    assert job["crashes"] == 1


def test_a_job_that_keeps_crashing_fails_after_three_tries(victim):
    job, _ = held(victim, **translation())
    with holding(victim):
        kill_and_restart(victim)
        for attempt in (2, 3):
            frozen(victim, job, attempt).kill()
    job = ended(victim, job)
    assert (job["state"], job["attempts"], job["error"]["code"]) == ("failed", 3, "crashed")
    assert "3 tries" in job["error"]["detail"] and "signal 9" in job["error"]["detail"]


def test_a_clean_stop_requeues_without_blame_and_a_smaller_capacity_is_honoured(victim):
    running, process = held(victim, **translation(memory_budget="512MiB"))
    large = victim.client.submit(**long_job(memory_budget="2GiB"))
    assert victim.stop() == 0 and is_gone(process)
    victim.flags += ["--capacity", "1GiB"]
    victim.start()
    assert_solved(running := ended(victim, running))
    assert (running["attempts"], running["crashes"]) == (2, 0)
    assert victim.client.job(large)["error"]["code"] == "over_capacity"


def test_two_servers_cannot_share_a_data_folder(victim):
    second = run_command("serve", "--port", 0, "--data-dir", victim.data)
    assert second.returncode == 1 and "in use by another server" in second.stderr
    assert victim.http.get("/healthz").status_code == 200


def test_a_data_folder_that_cannot_be_trusted_is_refused_and_left_alone(tmp_path):
    (kept := tmp_path / "jobs" / ("a" * 32)).mkdir(parents=True)
    database = tmp_path / "jobs.sqlite3"

    def complaint():
        refused = run_command("serve", "--port", 0, "--data-dir", tmp_path)
        assert refused.returncode and kept.exists() and "Traceback" not in refused.stderr
        return refused.stderr

    assert "no jobs.sqlite3" in complaint()
    with closing(sqlite3.connect(database)) as connection:
        connection.execute("PRAGMA user_version = 99")
    assert "schema version 99" in complaint()
    database.write_bytes(b"not a database" * 100)
    assert "damaged" in complaint()


def test_a_full_disk_gives_clear_errors_and_leaves_earlier_results_whole(tmp_path):
    """The data folder is a small tmpfs, in a mount namespace that only the server is in."""
    (tmp_path / "data").mkdir()
    script = 'mount -t tmpfs -o size=12m tmpfs "$0" && exec "$@"'
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, str(tmp_path / "data")]
    if subprocess.run(["env", *prefix, "true"], capture_output=True).returncode:
        pytest.skip("needs a mount namespace")
    with server_in(tmp_path, prefix=prefix) as server:
        earlier = server.client.submit(**translation())
        plan = server.client.result(earlier).plan.toarray()
        table = b"1,2\n" * 3_500_000
        assert_problem(server.http.post("/v1/datasets", content=table), 507, "too full")
        assert_problem(server.http.post("/v1/datasets", content=iter([table])), 507, "disk is full")

        caught, process = held(server, **translation())
        filler = Path(f"/proc/{server.process.pid}/root{server.data}/filler")
        with suppress(OSError):
            filler.write_bytes(bytes(16 << 20))
        assert_problem(server.http.post("/v1/jobs", json=translation()), 507, "full")
        process.resume()
        caught = ended(server, caught)
        assert caught["error"]["code"] == "storage" and "disk is full" in caught["error"]["detail"]
        np.testing.assert_array_equal(server.client.result(earlier).plan.toarray(), plan)
        assert [job["state"] for job in server.client.jobs()] == ["failed", "succeeded"]
        server.client.delete(caught)

        (filler.parent / "ballast").unlink(missing_ok=True)
        with suppress(OSError), filler.open("ab") as file:
            file.write(bytes(16 << 20))
        server.client.delete(earlier)
        assert not list(server.client.jobs())

        filler.unlink()
        assert_solved(ended(server, server.client.submit(**translation())))


def test_concurrent_repeats_of_one_key_make_one_job(victim):
    with ThreadPoolExecutor(8) as pool:
        jobs = list(
            pool.map(lambda _: victim.client.submit(**translation(), idempotency_key="race"), range(8))
        )
    assert len({job["id"] for job in jobs}) == 1
    victim.client.delete(jobs[0])
