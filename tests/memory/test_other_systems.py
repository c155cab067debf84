"""Systems that lack what Linux has, imitated by taking it away from every interpreter that starts."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from pins_stream.runner import ensure_kernels

NO_PROC = """
import builtins, os, psutil
psutil.PROCFS_PATH = "/nowhere"
def hidden(real):
    return lambda path, *rest, **more: real(
        "/nowhere" if str(path).startswith("/proc/") and "cpuinfo" not in str(path) else path, *rest, **more
    )
builtins.open, os.stat = hidden(builtins.open), hidden(os.stat)
"""
LIKE_WINDOWS = """
import os, signal, sys, psutil
sys.modules["resource"] = sys.modules["fcntl"] = None
del os.killpg, os.sched_getaffinity, signal.SIGHUP
"""
LIKE_MACOS = """
import resource
def refuse(*arguments):
    raise ValueError("current limit exceeds maximum limit")
resource.setrlimit = refuse
"""


@pytest.fixture
def python(tmp_path):
    ensure_kernels()
    np.save(tmp_path / "C.npy", [[3.0, 9], [1, 5]])

    def run(system, *words):
        (tmp_path / "sitecustomize.py").write_text(system)
        path = os.pathsep.join([str(tmp_path), *filter(None, sys.path)])
        environment = os.environ | {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, *words], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert "Traceback" not in done.stderr and "sitecustomize" not in done.stderr
        return done

    return run


def test_without_posix_the_library_solves_and_a_command_says_why_it_cannot(python):
    code = "import pins_stream as ps; ps.save_result(ps.solve_matrix('C.npy'), 'r')"
    code += "; print(ps.load_result('r').value)"
    assert float(python(LIKE_WINDOWS + NO_PROC, "-c", code).stdout) == 4
    assert "POSIX" in python(LIKE_WINDOWS, "-m", "pins_stream", "solve", "--cost", "C.npy").stderr


def test_a_command_solves_without_proc_or_the_backstop(python):
    answer = json.loads(
        python(LIKE_MACOS + NO_PROC, "-m", "pins_stream", "solve", "--cost", "C.npy", "--json").stdout
    )
    assert answer["value"] == 4 and answer["peak_rss_bytes"] > 2**25
