"""The kernel cache, on a package of two tiny kernels, so that compiling is cheap."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from pins_stream.base.kernel_cache import kernels_ready
from pins_stream.runner import ensure_kernels

TOY = """
from pins_stream.base import jit, kernel_cache
from lender import STEP

@jit.kernel
def advance(x):
    return x + STEP

ready = kernel_cache.kernels_ready()
kernel_cache.fill(lambda: advance(1))
print(ready, advance(1), "compiled" if advance.stats.cache_misses else "loaded")
"""


class Toy:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.variables = {"PINS_STREAM_CACHE": str(self.cache), "PYTHONDONTWRITEBYTECODE": "1"}
        (folder / "toy.py").write_text(TOY)
        (folder / "lender.py").write_text("STEP = 1")

    def start(self, **variables):
        environment = os.environ | self.variables | variables
        line = [sys.executable, "-c", "import toy"]
        return subprocess.Popen(line, cwd=self.folder, env=environment, stdout=subprocess.PIPE, text=True)

    def __call__(self, **variables):
        return self.start(**variables).communicate()[0].strip()


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


def flip_a_bit(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 3] ^= 1
    file.write_bytes(data)


def test_of_processes_that_start_together_one_compiles_and_any_damage_is_noticed(toy, monkeypatch):
    outputs = [process.communicate()[0].split()[-1] for process in [toy.start(), toy.start()]]
    assert sorted(outputs) == ["compiled", "loaded"]

    monkeypatch.setenv("PINS_STREAM_CACHE", str(toy.cache))
    for file in [*toy.cache.glob("ready-*"), *toy.cache.glob("*/*")]:
        whole = file.read_bytes()
        for damage in (Path.unlink, flip_a_bit, lambda file: os.truncate(file, 9)):
            assert kernels_ready()
            damage(file)
            assert not kernels_ready(), file
            file.write_bytes(whole)

    flip_a_bit(next(toy.cache.rglob("*.nbc")))
    assert toy() == "False 2 compiled" and kernels_ready()


def test_the_public_cache_heals_too_even_without_checksums(toy):
    toy.variables["PINS_STREAM_FAST_LOAD"] = "0"
    assert toy() == "False 2 compiled"
    next(toy.cache.rglob("checksums.json")).unlink()
    os.truncate(next(toy.cache.rglob("*.nbi")), 40)
    assert toy() == "False 2 compiled"
    assert toy() == "True 2 loaded"


def test_another_setting_or_borrowed_constant_is_another_kernel(toy):
    assert toy() == "False 2 compiled"
    assert toy(NUMBA_ENABLE_AVX="0") == "False 2 compiled"
    (toy.folder / "lender.py").write_text("STEP = 5")
    assert toy().endswith("6 compiled")


def test_with_numba_switched_off_a_solve_runs_or_says_why_not(tmp_path):
    def solve(**variables):
        code = "import pins_stream as ps; print(ps.solve([[0, 0], [1, 0]], [[3, 4], [4, 4]]).value)"
        environment = os.environ | {"NUMBA_DISABLE_JIT": "1"} | variables
        return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)

    ensure_kernels()
    assert float(solve().stdout) == 25
    (tmp_path / "file").touch()
    assert "NUMBA_DISABLE_JIT is set" in solve(PINS_STREAM_CACHE=str(tmp_path / "file" / "cache")).stderr
