"""Memory budgets, stored points, scratch stores and damage."""

import json
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import zarr
from proofs import assert_optimal
from scipy.spatial.distance import cdist

import pins_stream as ps
from benchmarks import memory_sweep
from benchmarks.memory_sweep import Case
from pins_stream.storage.arrays import write_array

POINTS = np.random.default_rng(0).normal(size=(2, 1300, 600)).astype(np.float32)


def python(code, *arguments):
    done = subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    "case",
    [
        Case("normal", 20_000, 15_000, flags=("--rtol", "1e-2")),
        Case("lattice", 6000, 6000, 3, "cityblock", room=1.3),
        Case("constant", 30_000, 20_000),
        Case("ones", 2000, 2500),
        Case("copies", 20_000, 20_000, 3),
        Case("clusters", 1200, 1200),
        Case("normal", 3, 100_000),
        Case("uniform", 1500, 1000, 500, "cosine", room=1.2),
    ],
    ids=lambda case: f"{case.kind}-{case.m}-{case.metric}",
)
def test_peak_is_within_projected_is_within_budget(case, tmp_path):
    result = memory_sweep.run(case, 0, tmp_path)
    assert memory_sweep.holds(case, result), result


LIBRARY_CALL = """
import json, sys
import pins_stream as ps
from pins_stream.memory.usage import current_rss
from pins_stream.storage.arrays import open_array
solve, x, y = ps.solve, open_array(sys.argv[1]), open_array(sys.argv[2])
before = current_rss()
result = solve(x, y, memory_budget="80MiB")
print(json.dumps([result.status, result.value, result.peak_rss_bytes - before]))
"""


def test_points_larger_than_a_library_calls_budget_stay_in_their_store(tmp_path):
    x = np.random.default_rng(1).random((640, 12_000))
    y = x[::-1] + 0.5
    assert x.nbytes + y.nbytes > 110 << 20
    write_array(tmp_path / "x.zarr", x), write_array(tmp_path / "y.zarr", y)
    status, value, added = python(LIBRARY_CALL, tmp_path / "x.zarr", tmp_path / "y.zarr")
    assert (status, value) == ("optimal", pytest.approx(3000, rel=1e-12))
    assert added <= 80 << 20


def test_a_small_call_imports_neither_dask_nor_zarr():
    code = """
import json, sys, numpy as np, pins_stream as ps
ps.solve(*np.random.default_rng(0).random((2, 1000, 2)))
print(json.dumps([name for name in ("dask", "zarr", "distributed", "fastapi") if name in sys.modules]))
"""
    assert python(code) == []


def test_a_large_call_scans_as_dask_tasks(monkeypatch):
    monkeypatch.setenv("PINS_STREAM_THREADS", "2")
    assert ps.solve_grid(*np.random.default_rng(2).random((2, 64, 64))).stats["dask_tasks"] > 10


def test_no_input_compiles_a_kernel_that_the_warm_up_missed():
    code = """
import json, numpy as np, pins_stream as ps
from pins_stream import warmup
from pins_stream.base.jit import KERNELS
warmup.exercise()
unused = [k.__name__ for k in KERNELS if not k.signatures]
x, y = np.random.default_rng(0).integers(1, 99, size=(2, 1100, 14))
x.flags.writeable = False
for dim in (1, 3, 14):
    ps.solve(x[:, :dim], np.asfortranarray(y[::2, :dim], ">f4"), x[:, 0] // 9, metric="euclidean", rtol=1)
    ps.solve(x[:1, :dim], y[:, :dim], metric="cityblock", max_pivots=np.int32(5))
ps.solve_matrix(x.T.astype(np.uint8), time_limit=100)
print(json.dumps(unused + [k.__name__ for k in KERNELS if len(k.signatures) > 1]))
"""
    assert python(code) == []


@pytest.mark.parametrize("form", ["zarr", "dask"])
def test_points_in_awkward_chunks_are_spilled_and_cleared_away(form, tmp_path):
    if form == "zarr":
        x, y = (zarr.create_array(tmp_path / f"{k}.zarr", data=POINTS[k], chunks=(1300, 50)) for k in (0, 1))
    else:
        x, y = (da.from_array(side, chunks=(400, 250)) for side in POINTS)
    (scratch := tmp_path / "scratch").mkdir()
    seen = []
    result = ps.solve(x, y, store=str(scratch), progress=lambda _: seen.extend(scratch.glob("*/*.zarr")))
    assert_optimal(result, cdist(*POINTS, "sqeuclidean"))
    assert len(set(seen)) == 2 and not list(scratch.iterdir())


def test_a_full_disk_while_spilling_names_the_store(tmp_path):
    code = """
import json, resource, signal, sys
import dask.array as da, pins_stream as ps
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
x = da.random.default_rng(0).random((1300, 600), chunks=400)
try:
    ps.solve(x, x + 1, store=sys.argv[1])
except ps.StorageError as error:
    print(json.dumps(str(error)))
"""
    assert str(tmp_path) in python(code, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("damage", ["missing", "corrupt"])
def test_a_chunk_damaged_mid_solve_is_named(damage, tmp_path):
    stored = write_array(tmp_path / "c.zarr", np.random.default_rng(3).random((900, 900)))
    chunk = tmp_path / "c.zarr" / "c" / "1" / "0"

    def strike(report):
        if report.step == 1:
            chunk.unlink() if damage == "missing" else chunk.write_bytes(b"\0" * 8 + chunk.read_bytes()[8:])

    with pytest.raises(ps.StorageError, match="c/1/0"):
        ps.solve_matrix(stored, progress=strike)


def test_the_floor_that_a_refusal_names_is_enough():
    a, b = np.random.default_rng(4).random((2, 48, 48))
    with pytest.raises(ps.BudgetError, match="needs") as refusal:
        ps.solve_grid(a, b, memory_budget="1MiB")
    tight = ps.solve_grid(a, b, memory_budget=refusal.value.required_bytes)
    assert (tight.status, tight.value) == ("optimal", pytest.approx(ps.solve_grid(a, b).value, rel=1e-10))
