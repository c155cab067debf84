import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from pins_stream.base.errors import BudgetExceededError
from pins_stream.memory.sizes import MiB
from pins_stream.memory.supervisor import Cancelled, Crashed, Supervisor
from pins_stream.memory.usage import current_rss


@pytest.fixture(autouse=True)
def _child_is_importable(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)


def run(budget, events=None, **request):
    supervisor = Supervisor(budget, ([] if events is None else events).append)
    return supervisor.run("hungry_child", request), supervisor.peak


def has_ended(pid):
    """Wait for the end. A zombie has ended: whoever adopted it may be slow to reap it."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        for _ in range(100):
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
            with suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        process.kill()
        return False
    return True


def test_the_peak_is_the_childs_own_even_for_a_spike_and_a_fat_parent():
    ballast = b"x" * (200 * MiB)
    _, peak = run(150 * MiB, touch=64, then="free")
    assert 64 * MiB < peak < 100 * MiB < len(ballast)


@pytest.mark.parametrize("then", ["sleep", "free"])
def test_a_breach_ends_the_child(then):
    events = []
    with pytest.raises(BudgetExceededError, match=r"budget of 64 MiB.*reached"):
        run(64 * MiB, events, touch=128, then=then)
    assert events[-1]["peak_rss_bytes"] > 64 * MiB
    assert has_ended(events[0]["pid"])


def test_descendants_count_and_are_ended():
    events = []
    with pytest.raises(BudgetExceededError):
        run(100 * MiB, events, touch=50, then="spawn", grandchild=50)
    assert has_ended(next(event["pid"] for event in events if event["event"] == "spawned"))


def test_the_parent_counts_when_asked():
    budget = current_rss() + 32 * MiB
    assert Supervisor(budget, lambda event: None).run("hungry_child", {"touch": 32})
    with pytest.raises(BudgetExceededError):
        Supervisor(budget, lambda event: None, count_self=True).run("hungry_child", {"touch": 32})


def test_the_backstop_refuses_what_sampling_cannot_see():
    with pytest.raises(BudgetExceededError, match="allocation was refused"):
        run(64 * MiB, then="reserve")


def test_threads_and_arenas_are_set_before_the_child_starts(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "64")
    environment = run(None)[0]["environment"]
    assert (environment["OPENBLAS_NUM_THREADS"], environment["MALLOC_ARENA_MAX"]) == ("1", "2")


def test_stray_output_neither_blocks_nor_confuses():
    assert "environment" in run(64 * MiB, then="print")[0]


def test_modules_in_the_working_folder_are_not_imported(tmp_path, monkeypatch):
    (tmp_path / "json.py").write_text("raise SystemExit(7)")
    monkeypatch.chdir(tmp_path)
    assert "environment" in run(None)[0]


@pytest.mark.parametrize(("then", "cause"), [("raise", "KeyError: 'a bug'"), ("abort", "signal 9")])
def test_a_crash_names_its_cause(then, cause):
    with pytest.raises(Crashed, match=cause):
        run(64 * MiB, then=then)


def test_cancel():
    cancel, events = threading.Event(), []

    def listen(event):
        events.append(event)
        if event["event"] == "sleeping":
            cancel.set()

    with pytest.raises(Cancelled):
        Supervisor(None, listen, cancel).run("hungry_child", {"then": "sleep"})
    assert has_ended(events[0]["pid"])


@pytest.mark.parametrize("then", ["sleep", "spin"])
def test_the_child_dies_with_a_killed_parent(then):
    script = (
        "from pins_stream.memory.supervisor import Supervisor\n"
        "show = lambda event: event['event'] == 'rss' or print(event.get('pid'), flush=True)\n"
        f"Supervisor(None, show).run('hungry_child', {{'then': {then!r}}})"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, env=environment) as parent:
        child = int(parent.stdout.readline())
        parent.stdout.readline()
        parent.kill()
    assert has_ended(child)
