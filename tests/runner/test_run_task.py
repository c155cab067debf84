import json
import os
import signal
import socket
import threading
from dataclasses import replace

import numpy as np
import pytest

import pins_stream as ps
from pins_stream.base.errors import BudgetExceededError
from pins_stream.memory.sizes import GiB, MiB
from pins_stream.readers.importing import import_arrays
from pins_stream.runner import Cancelled, Crashed, ImportTask, SolveTask, ensure_kernels, run_task
from pins_stream.runner.child import connecting
from pins_stream.runner.tasks import task_from_json, task_to_json
from pins_stream.storage.read_options import ReadOptions

SHIFT = np.array([3.0, 4.0])


@pytest.fixture(autouse=True)
def _kernels():
    ensure_kernels()


def translation(folder, n):
    """A task whose value is 25."""
    x = np.random.default_rng(0).normal(size=(n, 2))
    import_arrays(folder / "x", "points", x)
    import_arrays(folder / "y", "points", x[::-1] + SHIFT)
    return SolveTask(str(folder / "x"), str(folder / "y"), out=str(folder / "out"))


def named(events, name):
    return [event for event in events if event["event"] == name]


def test_a_task_survives_json():
    task = SolveTask(
        "x",
        "y",
        imports=(ImportTask("a.csv", "x", ReadOptions("grid", header=False)),),
        options={"rtol": 0.1},
    )
    assert task_from_json(json.loads(json.dumps(task_to_json(task)))) == task


def test_an_import_answers_with_the_datasets_info(tmp_path):
    (tmp_path / "upload").write_text("x,y\n1,2\n3,4\n5,6\n")
    task = ImportTask(str(tmp_path / "upload"), str(tmp_path / "stored"), name="a.csv", untrusted=True)
    info = run_task(task, 256 * MiB)
    assert (info["kind"], info["shape"]) == ("points", [3, 2])
    with pytest.raises(BudgetExceededError):
        run_task(replace(task, dest=str(tmp_path / "again")), 20 * MiB)


def test_one_child_imports_and_solves(tmp_path):
    np.save(tmp_path / "x.npy", np.eye(3))
    stored, events = str(tmp_path / "x"), []
    task = SolveTask(stored, stored, imports=(ImportTask(str(tmp_path / "x.npy"), stored),))
    summary = run_task(task, 512 * MiB, events.append)
    assert (summary["value"], len(named(events, "started"))) == (0, 1)
    assert summary["peak_rss_bytes"] == named(events, "rss")[-1]["peak_rss_bytes"]
    assert summary["peak_rss_bytes"] <= named(events, "planned")[0]["projected_bytes"] <= 512 * MiB


def test_a_heavy_reader_does_not_eat_the_solvers_budget(tmp_path):
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table({"x": [1.0, 2.0], "y": [0.0, 5.0]}), tmp_path / "x.parquet")
    stored, events = str(tmp_path / "x"), []
    task = SolveTask(stored, stored, imports=(ImportTask(str(tmp_path / "x.parquet"), stored),))
    with pytest.raises(ps.BudgetError) as refusal:
        run_task(task, 1)
    task = SolveTask(f"{stored}2", f"{stored}2", imports=(replace(task.imports[0], dest=f"{stored}2"),))
    assert run_task(task, refusal.value.required_bytes, events.append)["value"] == 0
    assert len(named(events, "started")) == 2


def test_errors_keep_their_type(tmp_path):
    np.save(tmp_path / "C.npy", [[np.inf, np.inf], [1, 1]])
    with pytest.raises(ps.InfeasibleError):
        run_task(SolveTask(cost=str(tmp_path / "C.npy")), GiB)
    task = translation(tmp_path, 5)
    with pytest.raises(ps.InputError, match="must be a cost matrix"):
        run_task(SolveTask(cost=task.source), GiB)
    next(path for path in (tmp_path / "x" / "data" / "c").rglob("*") if path.is_file()).unlink()
    with pytest.raises(ps.StorageError, match="chunk"):
        run_task(task, GiB)


def test_a_killed_solve_resumes_from_its_checkpoint(tmp_path):
    task = replace(translation(tmp_path, 10_000), checkpoint_path=str(tmp_path / "checkpoint"))
    before, after = [], []

    def kill_at_a_checkpoint(event):
        before.append(event)
        if event["event"] == "checkpoint":
            os.kill(before[0]["pid"], signal.SIGKILL)

    with pytest.raises(Crashed):
        run_task(task, GiB, kill_at_a_checkpoint)
    summary = run_task(task, GiB, after.append)
    assert (summary["status"], summary["value"]) == ("optimal", pytest.approx(25, rel=1e-9))
    saved = named(before, "checkpoint")[0]["step"]
    assert 0 < saved <= named(after, "resumed")[0]["step"] < named(after, "checkpoint")[0]["step"]
    assert ps.load_result(task.out).value == summary["value"]


def test_a_damaged_checkpoint_costs_only_time(tmp_path):
    (tmp_path / "checkpoint").mkdir()
    (tmp_path / "checkpoint" / "zarr.json").write_text("{")
    task, events = replace(translation(tmp_path, 50), checkpoint_path=str(tmp_path / "checkpoint")), []
    assert run_task(task, GiB, events.append)["value"] == pytest.approx(25)
    assert "Starting over" in named(events, "notice")[0]["message"] and not named(events, "resumed")


def test_a_cancelled_solve_writes_nothing(tmp_path):
    task, cancel = translation(tmp_path, 10_000), threading.Event()
    with pytest.raises(Cancelled):
        run_task(task, GiB, lambda event: event["event"] == "planned" and cancel.set(), cancel)
    assert not os.path.exists(task.out)


def test_a_scheduler_that_is_down_is_named(monkeypatch):
    monkeypatch.setattr(connecting, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with (
            pytest.raises(ps.PinsError, match=f"cannot reach.*{address}"),
            connecting.connected(address, print),
        ):
            pass
