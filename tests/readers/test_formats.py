"""Every format but text tables."""

import gc
import io
import os
import pickle
import shutil
import struct
import sys
import zlib

import dask.array as da
import fsspec
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from PIL import Image
from scipy import sparse

import pins_stream as ps
from pins_stream.readers.importing import import_arrays, import_file
from pins_stream.storage.read_options import ReadOptions

RANDOM = np.random.default_rng(0)
POINTS = RANDOM.normal(size=(7, 3)).astype("f4")
WEIGHTS = np.arange(7.0)
PIXELS = RANDOM.integers(0, 2**16, (5, 6, 4), dtype="u2")
GREY = PIXELS[..., 0]


def frame():
    return pd.DataFrame(POINTS, columns=list("xyz")).assign(mass=WEIGHTS)


def ply(path, form):
    header = f"ply\nformat {form} 1.0\ncomment made by hand\nelement camera 1\nproperty uchar zoom\n"
    header += "element vertex 7\n" + "".join(
        f"property float {name}\n" for name in ("x", "y", "z", "nx", "weight")
    )
    header += "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
    rows = np.column_stack([POINTS, np.ones(7), WEIGHTS])
    if form == "ascii":
        body = ("1\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows) + "3 0 1 2\n").encode()
    else:
        body = b"\1" + rows.astype(">f4" if "big" in form else "<f4").tobytes() + b"\0"
    path.write_bytes(header.encode() + body)


def group(path, zarr_format=3):
    root = zarr.open_group(path, mode="w", zarr_format=zarr_format)
    root.create_array("cloud/points", data=POINTS, chunks=(3, 2))
    root.create_array("cloud/weights", data=WEIGHTS)


def zipped(save):
    def save_zipped(path):
        save(path.parent / "packing/inner.zarr")
        shutil.make_archive(path.with_suffix(""), "zip", path.parent / "packing")

    return save_zipped


def zip_store(path):
    with zarr.storage.ZipStore(path, mode="w") as store:
        group(store)


WEIGHTED_FILES = {
    "a.npz": lambda path: np.savez(path, points=POINTS, weights=WEIGHTS),
    "packed.npz": lambda path: np.savez_compressed(path, x=np.asfortranarray(POINTS), mass=WEIGHTS),
    "records.npy": lambda path: np.save(path, frame().to_records()),
    "a.zarr": group,
    "two.zarr": lambda path: group(path, 2),
    "store.zip": zip_store,
    "folder.zip": zipped(lambda path: group(path, 2)),
    "dataset.zip": zipped(lambda path: import_arrays(path, "points", POINTS, WEIGHTS)),
    "a.parquet": lambda path: frame().set_index(np.arange(7)[::-1] ** 2).assign(town="Oslo").to_parquet(path),
    "lists.parquet": lambda path: pd.DataFrame(
        {"id": range(7), "v": list(POINTS), "mass": WEIGHTS}
    ).to_parquet(path),
    "text.ply": lambda path: ply(path, "ascii"),
    "little.ply": lambda path: ply(path, "binary_little_endian"),
    "big.ply": lambda path: ply(path, "binary_big_endian"),
}


@pytest.mark.parametrize("untrusted", [False, True])
@pytest.mark.parametrize("name", WEIGHTED_FILES)
def test_weighted_float32_points_in_every_format(tmp_path, name, untrusted):
    WEIGHTED_FILES[name](tmp_path / name)
    upload = (tmp_path / name).rename(tmp_path / "no-extension")
    dataset = import_file(upload, tmp_path / "out", untrusted=untrusted)
    np.testing.assert_array_equal(dataset.data[:], POINTS, strict=True)
    np.testing.assert_array_equal(dataset.weights, WEIGHTS, strict=True)
    assert dataset.read_as.startswith("7 points in 3 dimensions")
    assert set(zarr.open_group(tmp_path / "out")) == {"data", "weights"}


@pytest.mark.parametrize(
    ("line_end", "encoding"), [("\r\n", "utf-8-sig"), ("\r", "ascii"), ("  \n", "ascii"), ("\n", "utf-16")]
)
def test_a_text_ply_file_as_an_editor_saves_it(tmp_path, line_end, encoding):
    ply(tmp_path / "a", "ascii")
    (tmp_path / "a").write_bytes((tmp_path / "a").read_text().replace("\n", line_end).encode(encoding))
    np.testing.assert_array_equal(ps.load(tmp_path / "a").data[:], POINTS)


def png_16_bit(path, pixels, colour_type):
    """Pillow cannot write these."""

    def chunk(kind, content):
        return (
            struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))
        )

    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in pixels)
    header = struct.pack(">IIBBBBB", *pixels.shape[1::-1], 16, colour_type, 0, 0, 0)
    content = chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + content)


def turned(path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(GREY)).save(path, exif=exif)


BYTES = (GREY >> 8).astype("u1")
LUMA = PIXELS[..., :3] @ [0.299, 0.587, 0.114]
IMAGES = {
    "8.png": (lambda path: Image.fromarray(BYTES).save(path), BYTES),
    "16.png": (lambda path: Image.fromarray(GREY).save(path), GREY),
    "1.png": (lambda path: Image.fromarray(BYTES > 99).save(path), BYTES > 99),
    "grey-as-colour.png": (lambda path: Image.fromarray(BYTES).convert("RGBA").save(path), BYTES),
    "palette.png": (lambda path: Image.fromarray(BYTES).quantize().save(path), BYTES),
    "colour-16.png": (lambda path: png_16_bit(path, PIXELS[..., :3], 2), LUMA),
    "opacity-16.png": (lambda path: png_16_bit(path, PIXELS, 6), LUMA * PIXELS[..., 3] / 65535),
    "grey-opacity-16.png": (lambda path: png_16_bit(path, PIXELS[..., :2], 4), GREY / 65535 * PIXELS[..., 1]),
    "turned.png": (turned, GREY),
    "flat.jpg": (lambda path: Image.new("L", (6, 5), 128).save(path), np.full((5, 6), 128)),
    "16.tif": (lambda path: tifffile.imwrite(path, GREY, byteorder=">", compression="zlib"), GREY),
    "lzw.tif": (lambda path: Image.fromarray(GREY).save(path, compression="tiff_lzw"), GREY),
    "turned.tif": (turned, GREY),
    "double.tif": (lambda path: tifffile.imwrite(path, LUMA), LUMA),
    "colour-16.tif": (lambda path: tifffile.imwrite(path, PIXELS[..., :3], photometric="rgb"), LUMA),
    "stack.tif": (lambda path: tifffile.imwrite(path, PIXELS, photometric="minisblack"), PIXELS),
}


@pytest.mark.parametrize("name", IMAGES)
def test_an_image_is_a_grid_at_its_own_depth(tmp_path, name):
    save, expected = IMAGES[name]
    save(tmp_path / name)
    dataset = ps.load(tmp_path / name)
    assert (dataset.kind, dataset.shape) == ("grid", expected.shape)
    np.testing.assert_allclose(dataset.data[:], expected, rtol=1e-14)


BINARY_FILES = {name: save for name, save in WEIGHTED_FILES.items() if not name.endswith(".zarr")}
BINARY_FILES |= {name: IMAGES[name][0] for name in ("16.png", "flat.jpg", "16.tif")}
BINARY_FILES["a.npy"] = lambda path: np.save(path, POINTS)
BINARY_FILES["sparse.npz"] = lambda path: sparse.save_npz(path, sparse.csr_array(POINTS))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", BINARY_FILES)
def test_damage_is_bad_input_that_names_the_file_and_leaves_nothing(tmp_path, name):
    BINARY_FILES[name](tmp_path / name)
    content = (tmp_path / name).read_bytes()
    random, refused = np.random.default_rng(1), 0
    for attempt in range(24):
        damaged, at = bytearray(content), random.integers(len(content))
        damaged[at:] = b"" if attempt % 4 == 0 else bytes([random.integers(256)]) + content[at + 1 :]
        (tmp_path / "upload").write_bytes(damaged)
        try:
            import_file(tmp_path / "upload", tmp_path / f"out/{attempt}", name=name, untrusted=True)
        except ps.InputError as error:
            assert name in str(error)
            assert str(tmp_path) not in str(error)
            assert not list((tmp_path / "out").glob(f".{attempt}.*"))
            assert not (tmp_path / f"out/{attempt}").exists()
            refused += 1
    assert refused


def test_arrays_of_other_shapes_and_types(tmp_path):
    def load(values, **options):
        np.save(tmp_path / "a.npy", values)
        return ps.load(tmp_path / "a.npy", **options)

    np.testing.assert_array_equal(load(np.arange(3, dtype=">i2")).data[:], [[0.0], [1.0], [2.0]], strict=True)
    assert load(PIXELS, kind="grid").shape == PIXELS.shape
    chosen = load(GREY, columns="1-2", weight_column="6")
    assert (chosen.data[:].tolist(), chosen.weights.tolist()) == (GREY[:, :2].tolist(), GREY[:, 5].tolist())
    late_nan = np.zeros((300_000, 2))
    late_nan[299_999, 1] = np.nan
    for values, message in [
        (PIXELS, "3 axes.*--as grid"),
        (np.ones((4, 4)), "points or a grid"),
        (np.ones((0, 2)), "is empty"),
        (late_nan, r"index \[299999, 1\]: the coordinate is NaN"),
        (np.array(["1"]), "not real numbers"),
    ]:
        with pytest.raises(ps.InputError, match=message):
            load(values)


def test_choosing_among_named_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", x=POINTS, y=POINTS + 1, b=WEIGHTS)
    with pytest.raises(ps.InputError, match=r"needs --key.*'x', 'y', 'b'"):
        ps.load(tmp_path / "a.npz")
    dataset = ps.load(tmp_path / "a.npz", key="y", weight_column="b")
    assert (dataset.data[:] == POINTS + 1).all()
    assert (dataset.weights == WEIGHTS).all()
    np.savez(tmp_path / "a.npz", x=POINTS, weights=WEIGHTS[1:])
    with pytest.raises(ps.InputError, match="6 weights for 7 points"):
        ps.load(tmp_path / "a.npz")


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_a_sparse_matrix_keeps_its_explicit_zeros(tmp_path, form):
    costs = sparse.coo_array(([0.0, -2.0, 3.0], ([0, 1, 1], [1, 0, 2])), shape=(2, 3))
    sparse.save_npz(tmp_path / "c.npz", costs.asformat(form))
    dataset = ps.load(tmp_path / "c.npz")
    assert (dataset.kind, dataset.info.entries, dataset.data.format) == ("matrix", 3, "csr")
    assert (dataset.data.data.tolist(), dataset.data.indices.tolist()) == ([0, -2, 3], [1, 0, 2])
    costs.data[2] = np.nan
    with pytest.raises(ps.InputError, match=r"index \[1, 2\]: the cost is NaN"):
        import_arrays(tmp_path / "out", "matrix", costs)


def test_a_cost_matrix_is_read_in_place_unless_it_is_imported(tmp_path):
    costs = np.array([[1, np.inf], [-2, 3]], "f4")
    np.save(tmp_path / "c.npy", costs)
    assert ps.load(tmp_path / "c.npy", "matrix").data.location == str(tmp_path / "c.npy")
    imported = import_file(tmp_path / "c.npy", tmp_path / "out", ReadOptions("matrix"), untrusted=True)
    np.testing.assert_array_equal(imported.data[:], costs, strict=True)
    assert ps.load(tmp_path / "out").location == imported.location


def test_import_arrays_takes_lists_and_dask(tmp_path):
    assert import_arrays(tmp_path / "a", "points", [[0, 1], [2, 3]], [1, 3]).weights.tolist() == [1, 3]
    lazy = da.from_array(POINTS, chunks=(3, 2))
    kept = import_arrays(tmp_path / "a", "points", lazy[lazy[:, 0] > 0])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(kept)).data[:], POINTS[POINTS[:, 0] > 0])
    for data, weights, message in [
        ([[0, 1], [2]], None, "equal length"),
        ([[0], [1]], [1], "1 weights for 2"),
    ]:
        with pytest.raises(ps.InputError, match=message):
            import_arrays(tmp_path / "a", "points", data, weights)
    assert ps.load(tmp_path / "a").shape == kept.shape  # the failures left it whole
    with pytest.raises(ps.InputError, match="exists and is not a dataset"):
        import_arrays(tmp_path, "points", POINTS)


def test_urls_in_and_out(tmp_path):
    with fsspec.open(f"memory://{tmp_path}/a.csv", "w") as file:
        file.write("x,mass\n1,2\n")
    dataset = ps.load(f"memory://{tmp_path}/a.csv", dest=f"memory://{tmp_path}/a.zarr")
    assert ps.load(dataset.location).weights.tolist() == [2]
    with pytest.raises(ps.InputError, match="no such file"):
        ps.load(f"memory://{tmp_path}/absent.csv")


def test_a_temporary_dataset_lasts_as_long_as_its_data(tmp_path):
    np.save(tmp_path / "a.npy", POINTS)
    data = ps.load(tmp_path / "a.npy").data
    location = data.location
    gc.collect()
    assert (data[:] == POINTS).all()
    del data
    gc.collect()
    assert not os.path.exists(location)


def test_parquet_faults_and_its_missing_extra(tmp_path, monkeypatch):
    pd.DataFrame({"x": [1, None], "y": [1, 2]}).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(ps.InputError, match="row index 1, column 'x': the coordinate is NaN"):
        ps.load(tmp_path / "a.parquet")
    pd.DataFrame({"v": [[1, 2], [3], [4, 5, 6]]}).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(ps.InputError, match="row index 1: column 'v' has 1 values"):
        ps.load(tmp_path / "a.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ps.InputError, match=r"pins-stream\[parquet\]"):
        ps.load(tmp_path / "a.parquet")


def test_a_file_that_is_not_what_it_says(tmp_path):
    buffer = io.BytesIO()
    Image.fromarray(BYTES).save(buffer, "GIF")
    for name, content, message in [
        ("a.png", b"1,2\n", "not a .png file"),
        ("a.npy", pickle.dumps(POINTS), "a pickle, which is never loaded"),
        ("a.gif", buffer.getvalue(), "save an image as PNG"),
    ]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(ps.InputError, match=message):
            ps.load(tmp_path / name)
    with pytest.raises(ps.InputError, match="a folder but not a Zarr store"):
        ps.load(tmp_path)
