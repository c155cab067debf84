import json
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import fsspec
import numcodecs
import numpy as np
import pytest
import zarr
from zarr import codecs

from pins_stream import InputError, StorageError
from pins_stream.storage.arrays import open_array, wrap_array, write_array
from pins_stream.storage.codec.direct_zarr import DirectArray
from pins_stream.storage.codec.zarr_writer import RowWriter
from pins_stream.storage.datasets import dataset_info, open_dataset
from pins_stream.storage.metadata import CHUNK_BYTES

VALUES = np.random.default_rng(0).random((450, 1500))  # three of our chunks


def save_npy(location, values):
    with fsspec.open(f"{location}.npy", "wb") as file:
        np.save(file, values)
    return open_array(f"{location}.npy")


def save_zarr(**layout):
    def save(location, values):
        zarr.create_array(location, data=values, **layout)
        return open_array(location)

    return save


FORMS = {
    "ours": write_array,
    "npy": save_npy,
    "npy-fortran": lambda location, values: save_npy(location, np.asfortranarray(values)),
    "npy-big-endian": lambda location, values: save_npy(location, values.astype(">f8")),
    "zarr": save_zarr(chunks=(200, 333)),
    "zarr-columns": save_zarr(chunks=(450, 100)),
    "zarr-sharded": save_zarr(chunks=(100, 250), shards=(300, 1000)),
    "zarr-filtered": save_zarr(chunks=(200, 333), zarr_format=2, filters=[numcodecs.Shuffle(8)]),
    "zarr-2-fortran": save_zarr(chunks=(128, 512), zarr_format=2, order="F"),
}
KEYS = [
    np.s_[:],
    np.s_[170:350],
    np.s_[3:400, 7:90],
    np.s_[:, 5:1490],
    np.s_[-1],
    np.s_[..., 4],
    np.s_[9, 9],
    np.s_[400:9999, 1400:],
    np.s_[5:5],
    np.s_[300:10:-7, ::3],
    np.array([449, 0, 175, 0, 174]),
    (np.array([300, 2]), np.s_[10:20]),
]


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_reads_equal_numpy_from_two_threads_after_pickling(tmp_path, form, remote):
    stored = FORMS[form](f"{'memory://' * remote}{tmp_path}/a", VALUES)
    assert len(pickle.dumps(stored)) < 5000
    stored = pickle.loads(pickle.dumps(stored))
    with ThreadPoolExecutor(2) as pool:
        for key, block in zip(KEYS, pool.map(stored.__getitem__, KEYS), strict=True):
            np.testing.assert_array_equal(block, VALUES[key], strict=True)
            assert block.flags.c_contiguous


@pytest.mark.parametrize("form", FORMS)
def test_a_read_holds_few_chunks_beyond_its_output(tmp_path, form):
    stored = FORMS[form](str(tmp_path / "a"), np.tile(VALUES, (6, 1)))
    stored[:1]
    tracemalloc.start()
    block = stored[1:, 1:]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - block.nbytes < 3 * CHUNK_BYTES


@pytest.mark.parametrize("shape", [(), (0,), (7,), (0, 3), (2, 300_000), (5, 6, 7), (3, 40, 3000)])
@pytest.mark.parametrize("dtype", ["float32", ">f8", "int32", "bool"])
def test_zarr_reads_what_we_write(tmp_path, shape, dtype):
    values = np.asarray(np.random.default_rng(1).integers(0, 9, shape), dtype)
    stored = write_array(tmp_path / "a", values)
    assert stored.dtype == np.dtype(dtype).newbyteorder("=")
    np.testing.assert_array_equal(np.asarray(stored), values)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "a")[...], values)


@pytest.mark.parametrize("order", "CF")
def test_npy_of_other_ranks(tmp_path, order):
    for shape, key in [
        ((9,), np.s_[2:7]),
        ((4, 30, 900), np.s_[1:3, 2:5, 10:20]),
        ((4, 5, 6), np.s_[1:, :, 2:]),
    ]:
        values = np.asarray(np.random.default_rng(2).random(shape), ">f4", order=order)
        np.testing.assert_array_equal(save_npy(tmp_path / "a", values)[key], values[key])


LAYOUTS = [
    {"compressors": None},
    {"compressors": codecs.BloscCodec(), "chunk_key_encoding": {"name": "v2", "separator": "."}},
    {
        "compressors": [codecs.GzipCodec(), codecs.Crc32cCodec()],
        "serializer": codecs.BytesCodec(endian="big"),
    },
    {"compressors": codecs.ZstdCodec(checksum=True), "filters": codecs.TransposeCodec(order=(1, 2, 0))},
    {"shards": (4, 6, 8)},
    {"shards": {"shape": (4, 3, 8), "index_location": "start"}, "compressors": None},
    {"zarr_format": 2, "compressors": numcodecs.Blosc(), "order": "F"},
    {
        "zarr_format": 2,
        "compressors": numcodecs.LZ4(),
        "chunk_key_encoding": {"name": "v2", "separator": "/"},
    },
    {"zarr_format": 2, "compressors": numcodecs.Zlib()},
]


@pytest.mark.parametrize(
    ("dtype", "fill"), [("<f4", np.inf), (">f8", np.nan), ("i2", -7), ("u1", 0), ("bool", True)]
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_we_decode_each_common_layout_as_zarr_does(tmp_path, layout, dtype, fill):
    array = zarr.create_array(
        tmp_path, shape=(9, 7, 9), chunks=(2, 3, 4), dtype=dtype, fill_value=fill, **layout
    )
    array[2:7, 1:] = np.random.default_rng(3).integers(0, 5, (5, 6, 9))
    stored = wrap_array(array)
    assert isinstance(stored, DirectArray)
    for key in (np.s_[:], np.s_[2:4, 3:6, 4:8], np.s_[1:8, 2:5, 3:]):
        np.testing.assert_array_equal(stored[key], array[key])


def test_a_zstd_chunk_need_not_declare_its_size(tmp_path):
    def frame(content):  # a header with no size, then one raw block
        return b"\x28\xb5\x2f\xfd\0\0" + (len(content) << 3 | 1).to_bytes(3, "little") + content

    zarr.create_array(tmp_path, data=np.ones(4, "u1"))
    (tmp_path / "c/0").write_bytes(frame(b"abcd"))
    assert open_array(tmp_path)[:].tobytes() == b"abcd"
    for content in (b"abc", b"abcde"):
        (tmp_path / "c/0").write_bytes(frame(content))
        with pytest.raises(StorageError, match=r"chunk c/0 of .* is corrupt"):
            open_array(tmp_path)[:]


def test_each_dask_chunk_is_computed_once(tmp_path):
    calls = []

    def ones(block):
        calls.append(block.shape)
        return block + 1

    source = da.zeros((2400, 3000), chunks=(1200, 1000)).map_blocks(ones, meta=np.empty((0, 0)))
    assert write_array(tmp_path / "a", source)[:].min() == 1
    assert len(calls) == 6


def test_row_writer_takes_blocks_of_any_height(tmp_path):
    writer = RowWriter(str(tmp_path / "a"), (1500,), "float64")
    for block in np.split(VALUES, [1, 1, 174, 400]):
        writer.append(block)
    np.testing.assert_array_equal(writer.finish()[:], VALUES)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "a")[:], VALUES)


DAMAGE = {
    "missing": lambda path: path.unlink(),
    "flipped": lambda path: path.write_bytes(b"\1" + path.read_bytes()[1:]),
    "short": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "empty": lambda path: path.write_bytes(b""),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_chunk_is_named(tmp_path, damage):
    write_array(tmp_path / "a", np.zeros_like(VALUES))
    DAMAGE[damage](tmp_path / "a/c/1/0")
    through_fsspec = f"local://{tmp_path}/a"
    for stored in (
        open_array(tmp_path / "a"),
        open_array(through_fsspec),
        wrap_array(zarr.open_array(tmp_path / "a")),
        wrap_array(zarr.open_array(through_fsspec)),
    ):
        assert not stored[:100].any()
        with pytest.raises(StorageError, match=r"chunk c/1/0 of .*/a.* is (missing|corrupt)"):
            stored[100:200, :5]


def test_a_users_missing_chunk_is_its_fill_value_but_a_corrupt_one_is_named(tmp_path):
    array = zarr.create_array(tmp_path / "a", shape=(20, 20), chunks=(10, 10), dtype="f4", fill_value=np.inf)
    array[10:] = 1
    assert np.isinf(open_array(tmp_path / "a")[:10]).all()
    (tmp_path / "a/c/1/1").write_bytes(b"junk")
    with pytest.raises(StorageError, match="chunk c/1/1"):
        open_array(tmp_path / "a")[:]


def test_a_newer_format_is_refused(tmp_path):
    write_array(tmp_path / "a", [1.0])
    node = json.loads((tmp_path / "a/zarr.json").read_text())
    node["attributes"]["pins_stream"]["version"] += 1
    (tmp_path / "a/zarr.json").write_text(json.dumps(node))
    with pytest.raises(StorageError, match="upgrade"):
        open_array(tmp_path / "a")


def test_only_our_own_array_is_overwritten(tmp_path):
    write_array(tmp_path / "a", VALUES)
    assert write_array(tmp_path / "a", [2.0])[:] == [2.0]
    with pytest.raises(InputError, match="exists"):
        write_array(tmp_path, [1.0])
    assert open_array(tmp_path / "a").shape == (1,)


def test_unusable_files_are_named(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    np.save(tmp_path / "complex.npy", np.ones(3, complex))
    np.save(tmp_path / "short.npy", np.ones(300))
    (tmp_path / "short.npy").write_bytes((tmp_path / "short.npy").read_bytes()[:-8])
    (tmp_path / "text.npy").write_text("1,2")
    causes = {
        "objects": "pickled",
        "complex": "not real",
        "short": "cut short",
        "text": "not an",
        "no": "no such",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}.npy.*{cause}"):
            open_array(tmp_path / f"{name}.npy")


def test_a_cost_matrix_opens_in_place_and_is_described_without_numpy(tmp_path):
    zarr.create_array(tmp_path / "c.zarr", data=VALUES.astype("f4"), chunks=(10, 20), shards=(100, 200))
    np.save(tmp_path / "c.npy", VALUES)
    assert dataset_info(tmp_path / "c.zarr").chunk_bytes == 10 * 20 * 4
    assert open_dataset(tmp_path / "c.npy").data[3, 4] == VALUES[3, 4]
    script = """
import sys
from pins_stream.storage.datasets import dataset_info
assert [dataset_info(name).shape for name in sys.argv[1:]] == [(450, 1500)] * 2
assert not {"numpy", "zarr"} & set(sys.modules)
import pins_stream.storage.arrays
assert "zarr" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "c.zarr", tmp_path / "c.npy"], check=True)
