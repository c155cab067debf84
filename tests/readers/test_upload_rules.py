"""What an uploaded file may not make the reader do."""

import gzip
import json
import shutil
import stat
import zipfile

import numcodecs
import numpy as np
import pytest
import zarr
from PIL import Image
from zarr.codecs import BloscCodec, Crc32cCodec, GzipCodec, ZstdCodec

import pins_stream as ps
from pins_stream.readers import upload_rules
from pins_stream.readers.importing import import_file
from pins_stream.storage.read_options import ReadOptions

VALUES = np.arange(40.0).reshape(20, 2)


@pytest.fixture
def upload(tmp_path):
    def upload(path, **options):
        path = shutil.make_archive(path, "zip", path) if path.is_dir() else path
        return import_file(path, tmp_path / "data/out", ReadOptions(**options), "upload", untrusted=True)

    return upload


def edit_metadata(path, **fields):
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


@pytest.mark.parametrize("name", ["../escaped", "a/../../escaped", "..\\escaped", "{root}/escaped", "link"])
def test_no_member_lands_outside(tmp_path, upload, name):
    entry = zipfile.ZipInfo(name.format(root=tmp_path))
    entry.external_attr = (stat.S_IFLNK if name == "link" else stat.S_IFREG) << 16
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("zarr.json", "{}")
        archive.writestr(entry, "1,2")
    with pytest.raises(ps.InputError, match="unsafe path or a link"):
        upload(tmp_path / "a.zip")
    assert not list(tmp_path.rglob("*escaped"))


LAYOUTS = {
    "zstd": {"compressors": ZstdCodec()},
    "blosc": {"compressors": BloscCodec()},
    "gzip": {"compressors": GzipCodec()},
    "checksummed": {"compressors": [ZstdCodec(), Crc32cCodec()]},
    "sharded": {"compressors": ZstdCodec(), "shards": "one chunk"},
    "zlib": {"compressors": numcodecs.Zlib(), "zarr_format": 2},
    "lz4": {"compressors": numcodecs.LZ4(), "zarr_format": 2},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_allowed_codec_is_read_but_its_bomb_is_not(tmp_path, upload, layout):
    def save(name, values):
        shards = {"shards": values.shape} if "shards" in LAYOUTS[layout] else {}
        zarr.create_array(tmp_path / name, data=values, chunks=values.shape, **LAYOUTS[layout] | shards)
        return tmp_path / name / ("0.0" if "zarr_format" in LAYOUTS[layout] else "c/0/0")

    chunk = save("a", VALUES)
    np.testing.assert_array_equal(upload(tmp_path / "a").data[:], VALUES)
    for name, values in (("large", np.ones((10_000, 2))), ("small", VALUES[1:])):
        chunk.write_bytes(save(name, values).read_bytes())
        with pytest.raises(
            ps.InputError, match=r"chunk \S+ of upload is corrupt: it does not unpack to its size"
        ):
            upload(tmp_path / "a")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"filters": [{"id": "pickle"}]}, "pickle codec"),
        ({"filters": [{"id": "pickle", "name": "zstd"}]}, "pickle codec"),
        ({"dtype": "|O", "data_type": "float64"}, "pickled"),
        ({"shape": [1000, 1], "chunks": [1, 10**6]}, "unpacks to more than"),
        ({"shape": [1] * 70, "chunks": [1] * 70}, "damaged"),
        ({"compressor": {"id": "lzma"}}, "'lzma'. that an upload may not"),
        ({"filters": [{"id": "zlib"}]}, "use no filters"),
        ({"shape": [10**12, 2]}, "unpacks to more than 256 MiB"),
        ({"chunks": [10**9, 2]}, "chunks of"),
        ({"shape": [10**6, 2], "chunks": [1, 1]}, "2,000,000 chunks"),
        ({"chunks": [0, 2]}, "damaged"),
        ({"filters": 7}, "damaged"),
    ],
)
def test_metadata_is_checked_before_any_chunk_is_read(tmp_path, upload, fields, message):
    zarr.create_array(tmp_path / "a", data=VALUES, zarr_format=2)
    edit_metadata(tmp_path / "a/.zarray", **fields)
    with pytest.raises(ps.InputError, match=message):
        upload(tmp_path / "a")


def test_harmless_metadata_cannot_stand_in_for_the_real(tmp_path, upload):
    zarr.create_array(tmp_path / "a", data=VALUES, zarr_format=2, compressors=numcodecs.LZMA())
    edit_metadata(shutil.copy(tmp_path / "a/.zarray", tmp_path / "a/zarr.json"), compressor=None)
    with pytest.raises(ps.InputError, match="upload"):
        upload(tmp_path / "a")


def test_unpacked_size_is_limited_for_uploads_only(tmp_path, upload, monkeypatch):
    monkeypatch.setattr(upload_rules, "_ALWAYS_ALLOWED_BYTES", 1000)
    np.savez_compressed(tmp_path / "a.npz", np.ones((500_000, 2)))
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1,2\n" * 100_000))
    Image.new("L", (1000, 1000), 1).save(tmp_path / "a.png")
    for name in ("a.npz", "a.gz", "a.png"):
        with pytest.raises(ps.InputError, match="upload unpacks to more than"):
            upload(tmp_path / name)
        assert ps.load(tmp_path / name).data[0, 0] == 1


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_pickles_are_never_loaded(tmp_path, upload):
    trap = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", trap)
    np.savez(tmp_path / "sparse.npz", format=b"csr", shape=[1, 1], data=trap)
    np.save(tmp_path / "records.npy", np.rec.fromarrays([trap]))
    for name in ("a.npy", "a.npz", "sparse.npz", "records.npy"):
        for read in (upload, ps.load):
            with pytest.raises(ps.InputError, match="pickled"):
                read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    "fields", [{"indices": [10**9]}, {"indptr": [0, 10**6, 0]}, {"shape": [2, 10**12]}, {"shape": 3}]
)
def test_a_sparse_matrix_with_bad_indices(tmp_path, upload, fields):
    parts = {"format": b"csr", "shape": [2, 2], "data": [1.0], "indices": [0], "indptr": [0, 1, 1]}
    np.savez(tmp_path / "a.npz", **parts | fields)
    with pytest.raises(ps.InputError, match=r"not a usable sparse matrix|unpacks to more"):
        upload(tmp_path / "a.npz")


def test_an_upload_names_no_other_file_and_uses_no_unbounded_method(tmp_path, upload):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a.csv", "1,2\n")
    assert ps.load(tmp_path / "a.zip").shape == (1, 2)
    with pytest.raises(ps.InputError, match="use deflate"):
        upload(tmp_path / "a.zip")
    with pytest.raises(ps.InputError, match="cannot name a weights file"):
        upload(tmp_path / "a.zip", weights_file="w.txt")
