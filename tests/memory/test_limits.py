import subprocess
import sys

import psutil
import pytest

from pins_stream.memory.limits import available_memory, cgroup_rooms
from pins_stream.memory.sizes import GiB, MiB
from pins_stream.memory.usage import current_rss, peak_rss


def lay_out(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{text}\n")
    return list(cgroup_rooms(folder / "membership", folder))


def test_cgroup_v2_takes_a_parents_limit_and_counts_page_cache_as_free(tmp_path):
    files = {"membership": "0::/pod/box"}
    for group, limit in (("pod", 1000), ("pod/box", "max")):
        files |= {
            f"{group}/memory.max": limit,
            f"{group}/memory.current": 900,
            f"{group}/memory.stat": "anon 300\nactive_file 100\ninactive_file 500",
        }
    assert lay_out(tmp_path, files) == [700]


def test_cgroup_v1_in_a_container_that_sees_its_group_as_the_root(tmp_path):
    files = {
        "membership": "5:cpu,cpuacct:/docker/abc\n4:memory:/docker/abc\n0::/",
        "memory/memory.limit_in_bytes": 1000,
        "memory/memory.usage_in_bytes": 400,
        "memory/memory.stat": "inactive_file 1\ntotal_inactive_file 150",
    }
    assert lay_out(tmp_path, files) == [750]


def test_no_cgroups(tmp_path):
    assert lay_out(tmp_path, {}) == []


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
