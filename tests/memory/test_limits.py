import os
import subprocess
import sys

import psutil
import pytest

from pins_stream.memory import limits
from pins_stream.memory.limits import available_memory, cgroup_rooms, usable_cores
from pins_stream.memory.sizes import GiB, MiB
from pins_stream.memory.usage import current_rss, peak_rss


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    """Imitate this process's cgroups with files, and give the room that they leave."""
    monkeypatch.setattr(limits, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(limits, "MOUNT", tmp_path)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return list(cgroup_rooms())

    return write


def test_cgroup_v2_takes_a_parents_limit_and_counts_page_cache_as_free(lay_out):
    files = {"membership": "0::/pod/box"}
    for group, limit in (("pod", 1000), ("pod/box", "max")):
        files |= {
            f"{group}/memory.max": limit,
            f"{group}/memory.current": 900,
            f"{group}/memory.stat": "anon 300\nactive_file 100\ninactive_file 500",
        }
    assert lay_out(files) == [700]


def test_cgroup_v1_in_a_container_that_sees_its_group_as_the_root(lay_out):
    files = {
        "membership": "5:cpu,cpuacct:/docker/abc\n4:memory:/docker/abc\n0::/",
        "memory/memory.limit_in_bytes": 1000,
        "memory/memory.usage_in_bytes": 400,
        "memory/memory.stat": "inactive_file 1\ntotal_inactive_file 150",
    }
    assert lay_out(files) == [750]


def test_the_default_budget_stays_under_memory_high(lay_out):
    files = {"memory.max": "max", "memory.high": 300 * MiB, "memory.current": 0, "memory.stat": "anon 0"}
    lay_out({"membership": "0::/", **files})
    assert available_memory() - current_rss() == pytest.approx(300 * MiB, abs=MiB)


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"membership": "0::/a/b", "a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ({"membership": "0::/", "cpu.max": "20000 100000"}, 1),
        ({"membership": "0::/", "cpu.max": "9900000 100000"}, 8),
        ({"membership": "3:cpu,cpuacct:/x", "cpu/cpu.cfs_quota_us": 200, "cpu/cpu.cfs_period_us": 100}, 2),
        ({"membership": "3:cpu,cpuacct:/x", "cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}, 8),
    ],
)
def test_threads_follow_a_cpu_quota(lay_out, monkeypatch, files, cores):
    monkeypatch.delenv("PINS_STREAM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
    lay_out(files)
    assert usable_cores() == cores


def test_no_cgroups(lay_out):
    assert lay_out({}) == []


def test_the_machine_bounds_what_is_available():
    assert 64 * MiB < available_memory() <= psutil.virtual_memory().total


@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_ulimit_bounds_what_is_available(flag):
    script = "from pins_stream.memory.limits import available_memory; print(available_memory())"
    command = ["sh", "-c", f'ulimit {flag} {2 * GiB // 1024} && exec "$@"', "-", sys.executable, "-c", script]
    assert 512 * MiB < int(subprocess.check_output(command)) < 1536 * MiB


def test_the_peak_outlasts_the_memory():
    before = current_rss()
    block = b"x" * (64 * MiB)
    held = current_rss()
    del block
    assert held > before + 60 * MiB
    assert current_rss() < held - 60 * MiB
    assert peak_rss() > held - MiB
