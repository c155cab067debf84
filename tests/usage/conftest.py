"""The `pins-stream` command, run as a user runs it and watched from outside."""

import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pytest
from entry_points import is_compiling

from pins_stream.memory.sizes import parse_size
from pins_stream.runner import ensure_kernels

ROOT = Path(__file__).parents[2]


class Ran(NamedTuple):
    code: int
    out: str
    err: str
    seen_rss: int  # the most that the whole tree was seen to hold, leaving out a compiler

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    @property
    def floor(self):
        """The budget that a refusal says would do."""
        assert self.code == 3, self.err
        return parse_size(re.search(r"needs (\d+ MiB)", self.err)[1])


class Command:
    """Runs in `folder`, with temporary files in `folder / "tmp"`."""

    def __init__(self, folder):
        ensure_kernels()
        self.folder = folder
        self.temporary = folder / "tmp"
        self.temporary.mkdir()
        modules = os.pathsep.join([str(ROOT), str(ROOT / "server")])
        self.environment = os.environ | {"PYTHONPATH": modules, "TMPDIR": str(self.temporary)}

    def start(self, *words, ulimit=None, python=("-m", "pins_stream"), **options):
        limited = ["sh", "-c", f'ulimit {ulimit} && exec "$@"', "-"] if ulimit else []
        line = [*limited, sys.executable, *python, *map(str, words)]
        return subprocess.Popen(line, cwd=self.folder, env=self.environment, text=True, **options)

    def __call__(self, *words, **options):
        seen = 0
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
            with self.start(*words, stdout=out, stderr=err, **options) as process:
                try:
                    while process.poll() is None:
                        seen = max(seen, tree_rss(process.pid))
                        with suppress(subprocess.TimeoutExpired):
                            process.wait(0.1)
                finally:
                    process.kill()
            out.seek(0), err.seek(0)
            return Ran(process.returncode, out.read(), err.read(), seen)

    def save(self, **arrays):
        """Write arrays as .npy files, and return their names."""
        for name, array in arrays.items():
            np.save(self.folder / name, array)
        return [f"{name}.npy" for name in arrays]


def tree_rss(pid):
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        tree = [root, *root.children(recursive=True)]
        return sum(each.memory_info().rss for each in tree if not is_compiling(each))
    return 0


@pytest.fixture
def command(tmp_path):
    return Command(tmp_path)
