import json
import resource
import subprocess
import sys

import numpy as np

import pins_stream as ps
from pins_stream.memory.sizes import MiB


def run(*words, **how):
    command = [sys.executable, "-B", "-m", "pins_stream", "import", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, **how)


def test_import_says_how_it_read_the_file(tmp_path):
    (tmp_path / "a.csv").write_text("u;v;t\n0,5;1;9\n2;3;9\n")
    (tmp_path / "w.txt").write_text("1\n3\n")
    done = run(tmp_path / "a.csv", tmp_path / "a.zarr", "--columns", "v,u", "--weights", tmp_path / "w.txt")
    assert done.returncode == 0, done.stderr
    assert "2 points in 2 dimensions (semicolon-separated; header on line 1; decimal commas" in done.stdout
    dataset = ps.load(tmp_path / "a.zarr")
    assert (dataset.data[:].tolist(), dataset.weights.tolist()) == ([[1, 0.5], [3, 2]], [1, 3])


def test_bad_input_exits_with_2(tmp_path):
    (tmp_path / "a.csv").write_text("1,2\n3,nan\n")
    done = run(tmp_path / "a.csv", tmp_path / "a.zarr")
    assert done.returncode == 2
    assert "line 2, column 2: the coordinate is NaN" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_a_file_larger_than_the_budget(tmp_path):
    budget = 128 * MiB
    np.lib.format.open_memmap(
        tmp_path / "a.npy", "w+", "f8", (budget // 64 + 1, 8), fortran_order=True
    ).flush()
    done = run(tmp_path / "a.npy", tmp_path / "a.zarr", "--memory-budget", budget, "--json")
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    assert answer["shape"] == [budget // 64 + 1, 8]
    assert 0 < answer["peak_rss_bytes"] < budget


def test_a_full_disk_keeps_the_earlier_dataset(tmp_path):
    np.save(tmp_path / "small.npy", np.ones((3, 2)))
    np.save(tmp_path / "large.npy", np.ones((50_000, 2)))
    ps.load(tmp_path / "small.npy", dest=tmp_path / "a.zarr")
    done = run(
        tmp_path / "large.npy",
        tmp_path / "a.zarr",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (MiB // 8,) * 2),
    )
    assert done.returncode == 1
    assert f"cannot write {tmp_path}/a.zarr/data: the disk is full" in done.stderr
    assert ps.load(tmp_path / "a.zarr").data[:].shape == (3, 2)
    assert len(list(tmp_path.iterdir())) == 3


def test_a_table_loads_no_heavy_library(tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n1,2\n")
    script = """
import sys, pins_stream
assert pins_stream.load(sys.argv[1]).data[:].tolist() == [[1, 2]]
assert not {"pandas", "pyarrow", "zarr", "dask", "scipy", "PIL", "fsspec"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.csv"], check=True)
