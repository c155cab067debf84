"""Any bytes give a dataset or an `InputError`: seeded damage to a sample for each parser that is ours."""

import io
import os
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from scipy import sparse

import pins_stream as ps
from pins_stream.readers.dataset_writer import store_source
from pins_stream.readers.detect import read
from pins_stream.readers.source import Request
from pins_stream.storage.read_options import ReadOptions

# Raise it for a longer hunt.
ROUNDS = int(os.environ.get("PINS_STREAM_FUZZ_ROUNDS", 80))
LIMIT = 1 << 20  # so that a damaged size costs little
VALUES = np.arange(12.0).reshape(4, 3)
PLY = "ply\nformat {} 1.0\nelement a 1\nproperty uchar q\nelement vertex 2\n"
PLY += "property float x\nproperty float weight\nend_header\n"


def saved(save, *arguments):
    save(file := io.BytesIO(), *arguments)
    return file.getvalue()


SAMPLES = {
    "table": b'Title\n# note\nid,name,x,y,weight\n-,-,m,m,kg\n1,"a, b",0.5,1e3,2\n2,0E8,-1,2,3\n3,c,4,5,6\n',
    "bare table": b"0;1,5;2\n3;4;5,25\n6;7;8\n",
    "cloud": b"1 2 3 0 0 1\n4 5 6 0 1 0\n",
    "off": b"4nOFF\n2\n2 1 0\n0 1 1\n2 3 1\n2 0 1\n",
    "plain off": b"OFF\n2 0 0\n0 1 1\n2 3 1\n",
    "obj": b"o a\nv 0 1 2\nv 3 \\\n4 5\nvn 0 0 1\nf 1 2 1\n",
    "coordinate": b"%%MatrixMarket matrix coordinate real symmetric\n% a\n3 3 2\n1 1 0.5\n3 2 2\n",
    "array": b"%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n",
    "text ply": PLY.format("ascii").encode() + b"1\n1 2\n3 4\n",
    "binary ply": PLY.format("binary_little_endian").encode() + b"\1" + np.float32([1, 2, 3, 4]).tobytes(),
    "npy": saved(np.save, VALUES),
    "records": saved(np.save, np.ones(2, [("x", "f4"), ("v", "i2", (2,)), ("name", "U2")])),
}
PIECES = [
    b"",
    b"0",
    b"-1",
    b"9" * 6,
    b"9" * 30,
    b"1e999",
    b"nan",
    b"0.5",
    b"null",
    b"[]",
    b"{}",
    b"x",
    b"true",
]
PIECES += [bytes([char]) for char in b"\n\r\t ,;\"'#%\\\0\xff()"] + ["\u2028\u0663".encode(), b"\xff\xfe"]
OPTIONS = [{}, {}, {"kind": "points"}, {"kind": "grid"}, {"kind": "matrix"}, {"drop_missing": True}]
OPTIONS += [{"columns": "1-2"}, {"weight_column": "1"}, {"header": True}, {"skip_rows": 1}]


def damaged(content, rng):
    for _ in range(rng.randint(1, 3)):
        spans = [found.span() for found in re.finditer(rb"[\w.-]+|[^\n]+\n|.", content, re.DOTALL)]
        spans += [found.span() for found in re.finditer(rb"[\w.]+", content)] + [(0, 0)]
        first, last = rng.choice(spans)
        piece = rng.choice(
            [rng.choice(PIECES), rng.choice(PIECES), content[first:last] * 2, rng.randbytes(last - first)]
        )
        content = content[:first] + piece + (content[last:] if rng.random() < 0.9 else b"")
    return content


def is_read(location, options, folder):
    """Whether it gave a dataset. The importer turns a `StorageError` over damaged input into bad input."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    request = Request(str(location), "upload", ReadOptions(**options), folder, LIMIT)
    try:
        info = store_source(request, read(request), str(folder))
    except (ps.InputError, ps.StorageError):
        return False
    assert all(info.shape) and len(info.columns) in (0, info.dim)
    return True


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::SyntaxWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file(tmp_path, name):
    rng, path, outcomes = random.Random(name), tmp_path / "a", set()
    for content in [SAMPLES[name], *(damaged(SAMPLES[name], rng) for _ in range(ROUNDS))]:
        path.write_bytes(content)
        outcomes.add(is_read(path, rng.choice(OPTIONS) if outcomes else {}, tmp_path / "out"))
    assert outcomes == {True, False}


def anndata(path):
    root = zarr.open_group(path, attributes={"encoding-type": "anndata"})
    root.create_group("X", attributes={"encoding-type": "csc_matrix", "shape": [4, 3]})
    for part in ("data", "indices", "indptr"):
        root.create_array(f"X/{part}", data=getattr(sparse.csc_array(VALUES), part), compressors=None)


PACKED = {"scale_factor": 0.5, "_FillValue": -1, "_ARRAY_DIMENSIONS": ["i", "j"]}
STORES = {
    "sharded": lambda path: zarr.create_array(path, data=VALUES, chunks=(2, 3), shards=(4, 3)),
    "zstd": lambda path: zarr.create_array(path, data=VALUES, attributes=PACKED),
    "format 2": lambda path: zarr.create_array(
        path, data=VALUES, zarr_format=2, fill_value=-1, attributes=PACKED
    ),
    "anndata": anndata,
    "dataset": lambda path: ps.load(np.ones(2, [("x", "f4"), ("mass", "f4")]), dest=path),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", STORES)
def test_a_damaged_store(tmp_path, name):
    STORES[name](store := tmp_path / "a")
    files = sorted(path for path in Path(store).rglob("*") if path.is_file())
    rng, outcomes = random.Random(name), {is_read(store, {}, tmp_path / "out")}
    for _ in range(ROUNDS):
        content = (path := rng.choice(files)).read_bytes()
        path.write_bytes(damaged(content, rng))
        outcomes.add(is_read(store, rng.choice(OPTIONS), tmp_path / "out"))
        path.write_bytes(content)
    assert outcomes == {True, False}
