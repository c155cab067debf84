"""The Python client, and the commands submit, estimate, demo and serve."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
import zarr
from scipy import sparse
from service_support import (
    SHIFT,
    VALUE,
    assert_problem,
    ended,
    held,
    holding,
    is_gone,
    run_command,
    translation,
    wait_for,
)

import pins_stream as ps
from benchmarks.server_process import ServerProcess
from pins_stream.cli import main


@pytest.fixture
def files(tmp_path):
    x = np.random.default_rng(0).random((50, 2))
    np.savetxt(tmp_path / "x.csv", x, delimiter=",")
    zarr.create_array(tmp_path / "y.zarr", data=x + SHIFT)
    return tmp_path / "x.csv", tmp_path / "y.zarr"


def test_the_client_uploads_weighted_arrays_and_returns_a_result(server):
    with ps.Client(server.url) as client:
        source = client.upload([[0.0], [1.0]], weights=[1, 3])
        result = client.result(
            client.submit(source["id"], {"points": np.array([0.0, 2.0])}, metric="cityblock")
        )
    assert isinstance(result, ps.Result) and result.value == pytest.approx(0.75)
    np.testing.assert_allclose(result.plan.toarray(), [[0.25, 0], [0.25, 0.5]], atol=1e-12)


def test_the_client_raises_what_a_local_solve_would(server, strict_server, tmp_path):
    client = server.client
    with pytest.raises(ps.InputError, match=r"target.points\[0\]\[1\].*NaN"):
        client.submit({"points": [[0, 0]]}, {"points": np.array([[0, np.nan]])})
    with pytest.raises(ps.InputError, match=r"cannot read .*missing"):
        client.upload(tmp_path / "missing.csv")
    with pytest.raises(ps.BudgetError) as refusal:
        client.submit(**translation(memory_budget="1MiB"))
    assert refusal.value.required_bytes == client.estimate(**translation())["floor_bytes"]
    with pytest.raises(ps.ServiceError, match="no such job"):
        client.job("..")
    with pytest.raises(ps.ServiceError, match="cancelled"):
        client.result(client.cancel(held(server, **translation())[0]))
    with ps.Client(strict_server.url, token="wrong") as stranger, pytest.raises(ps.ServiceError) as refusal:
        stranger.submit(**translation())
    assert refusal.value.status == 401


def test_submit_uploads_follows_and_downloads(strict_server, files, tmp_path):
    out = tmp_path / "out"
    outputs = ("--out", out, "--csv", tmp_path / "plan.csv", "--plot", tmp_path / "plan.png", "--json")
    done = run_command(
        "submit", *files, "--url", strict_server.url, *outputs, PINS_STREAM_TOKEN="open-sesame"
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary["value"] == pytest.approx(VALUE) and summary["status"] == "optimal"
    assert (
        summary["gap"] <= 1e-9
        and summary["lower_bound"] <= summary["value"] + 1e-9
        and summary["peak_rss_bytes"]
    )
    assert "50 points in 2 dimensions" in done.stderr
    assert sorted(os.listdir(out)) == ["plan.npz", "potentials.npz", "result.json"]
    assert sparse.load_npz(out / "plan.npz").shape == (50, 50)
    source, target, _ = np.loadtxt(tmp_path / "plan.csv", delimiter=",", skiprows=1, unpack=True)
    assert len(source) == 50 and (source == target).all()
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_submit_says_that_the_server_is_away_and_leaves_a_hint_that_works(victim, files, tmp_path):
    def line_with(text):
        return next(line for line in submit.stderr if text in line)

    words = ["submit", *files, "--url", victim.url, "--out", tmp_path / "my result"]
    with holding(victim):
        submit = subprocess.Popen(
            [sys.executable, "-m", "pins_stream", *words],
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        with submit:
            line_with("Job ")
            line_with("RSS")
            victim.stop()
            assert victim.url in line_with("for the server to come back")
            submit.send_signal(signal.SIGINT)
            hint = line_with("Follow it again").partition("with: ")[2]
            submit.stderr.read()
    victim.start()
    assert submit.returncode == 130 and run_command(*shlex.split(hint)[1:]).returncode == 0
    assert ps.load_result(tmp_path / "my result").value == pytest.approx(VALUE)


def test_jobs_lists_shows_cancels_and_deletes(server, capsys, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)  # the command's handlers are not for pytest

    def jobs(*words, code=0):
        assert main(["jobs", *words, "--url", server.url]) == code
        return "".join(capsys.readouterr())

    done = ended(server, server.client.submit(**translation(name="listed\x1b[2J")))["id"]
    running = held(server, **translation(name="listed too"))[0]["id"]
    head, first, second = jobs("--search", "listed").splitlines()
    assert head.split()[:2] == ["ID", "STATE"] and first.split()[:2] == [running, "running"]
    assert second.split()[:2] == [done, "succeeded"] and second.split()[-2:] == ["25", "listed\\x1b[2J"]
    assert [job["id"] for job in json.loads(jobs("list", "--state", "running", "--json"))["items"]] == [
        running
    ]
    assert "lower bound" in jobs("show", done[:8])
    assert json.loads(jobs("show", done, "--json")) == server.client.job(done)
    assert "already succeeded" in jobs("cancel", done, code=1)
    assert (
        jobs("cancel", running) == f"cancelled {running}\n"
        and server.client.job(running)["state"] == "cancelled"
    )
    assert "no job 'nothing'" in jobs("delete", done, "nothing", code=2) and "no job" in jobs(
        "delete", "", code=2
    )
    jobs("delete", done, running)
    assert not list(server.client.jobs(search="listed"))


def test_submit_can_detach_from_a_matrix_job_and_follow_it_later(server, tmp_path):
    np.save(tmp_path / "costs.npy", [[1.0, 5.0], [2.0, 3.0]])
    (tmp_path / "a.txt").write_text("3\n1\n")
    problem = ("--cost", tmp_path / "costs.npy", "--source-weights", tmp_path / "a.txt")
    job_id = run_command("submit", *problem, "--url", server.url, "--detach").stdout.strip()
    done = run_command("submit", "--job", job_id, "--json", PINS_STREAM_URL=server.url)
    assert json.loads(done.stdout)["value"] == pytest.approx(0.5 + 1.25 + 0.75)


def test_submit_takes_a_pipe_and_a_weights_file_and_leaves_no_file(server, tmp_path):
    (tmp_path / "y.csv").write_text("0,0\n2,0\n")
    (tmp_path / "b.txt").write_text("1\n3\n")
    before = set(os.listdir())
    problem = ("/dev/stdin", tmp_path / "y.csv", "--target-weights", tmp_path / "b.txt")
    done = run_command("submit", *problem, "--url", server.url, "--json", stdin="0,0\n")
    assert json.loads(done.stdout)["value"] == pytest.approx(3)
    assert "source" not in set(os.listdir()) - before


def test_submit_exit_codes(server, files, tmp_path):
    stored = list(server.client.datasets())
    (tmp_path / "bad.csv").write_text("1,2\nnan,3\n")
    bad = run_command("submit", files[0], tmp_path / "bad.csv", "--url", server.url)
    assert bad.returncode == 2 and "NaN" in bad.stderr
    small = run_command("submit", files[0], files[0], "--url", server.url, "--memory-budget", "32MiB")
    assert small.returncode == 3 and "needs" in small.stderr
    assert list(server.client.datasets()) == stored
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        absent = run_command("submit", *files, "--url", f"http://127.0.0.1:{unused.getsockname()[1]}")
    assert absent.returncode == 1 and "cannot reach" in absent.stderr


def test_estimate_agrees_with_the_server_and_runs_nothing(server, files):
    jobs, stored = list(server.client.jobs()), list(server.client.datasets())
    flags = ("--memory-budget", "512MiB", "--json")
    local = json.loads(run_command("estimate", *files, *flags).stdout)
    remote = json.loads(run_command("estimate", *files, *flags, "--url", server.url).stdout)
    assert remote == local | {"capacity_bytes": 2**30}
    assert local["floor_bytes"] <= local["projected_bytes"] <= 2**29
    assert (list(server.client.jobs()), list(server.client.datasets())) == (jobs, stored)
    vast = run_command("estimate", "--shape", 10**7, 10**7, 2, *flags)
    assert vast.returncode == 3 and json.loads(vast.stdout)["floor_bytes"] > 2**29
    asked = run_command("estimate", "--shape", 10**7, 10**7, 2, *flags, "--url", server.url)
    assert (asked.returncode, json.loads(asked.stdout)) == (
        3,
        json.loads(vast.stdout) | {"capacity_bytes": 2**30},
    )


def test_demo_prints_value_gap_time_and_peak(tmp_path):
    done = run_command("demo", "--size", 24, TMPDIR=str(tmp_path))
    assert done.returncode == 0, done.stderr
    rows = {line[:12].strip(): line[12:].strip() for line in done.stdout.splitlines()}
    assert rows["status"] == "optimal" and float(rows["value"]) > 0 and float(rows["gap"]) <= 1e-9
    assert rows["time"].endswith(" s") and rows["peak RSS"].endswith("of 512 MiB")
    assert "DOTmark-like 24 x 24" in done.stderr and "http://127.0.0.1:" in done.stderr
    assert not os.listdir(tmp_path) and "scaled" not in done.stderr


def test_serve_reads_its_environment_and_names_what_is_wrong(server, tmp_path):
    bad = run_command("serve", PINS_STREAM_CAPACITY="plenty")
    assert bad.returncode == 2 and "PINS_STREAM_CAPACITY" in bad.stderr
    taken = run_command("serve", "--data-dir", tmp_path, PINS_STREAM_PORT=str(server.port))
    assert taken.returncode == 1 and f"port {server.port}" in taken.stderr


def test_while_the_kernels_compile_jobs_queue_and_health_says_why(tmp_path):
    server = ServerProcess(tmp_path, environment=os.environ | {"PINS_STREAM_CACHE": str(tmp_path / "cache")})
    server.start(wait_until_ready=False)
    try:
        job = server.client.submit(**translation())
        compilers = wait_for(server.children)
        assert_problem(server.http.get("/healthz"), 503, "being compiled")
        assert server.client.job(job)["state"] == "queued"
    finally:
        assert server.stop() == 0
    assert all(map(is_gone, compilers))
