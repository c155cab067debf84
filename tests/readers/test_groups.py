"""HDF5, AnnData and xarray's conventions, and the corners of Zarr."""

import io
import json
import shutil
import sys
import tracemalloc

import h5py
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from scipy import sparse

import pins_stream as ps
from pins_stream.readers import sparse_arrays
from pins_stream.readers.importing import import_arrays

pytestmark = pytest.mark.filterwarnings("error::pins_stream.InputWarning", "ignore:Consolidated metadata")

CELLS = np.array([[0, 1, 0], [2, 0, 3], [0, 0, 0], [4, 5, 0]], "f4")
GENES = ["ID1", "WT1", "CD4"]  # which in a table would pass for an id and a weight


def annotated(root, cells=CELLS, genes=GENES, layout="csr"):
    """AnnData's layout on disk, in an h5py or a zarr group."""
    is_hdf5 = isinstance(root, h5py.Group)

    def put(path, values):
        return (
            root.create_dataset(path, data=values)
            if is_hdf5
            else root.create_array(path, data=np.asarray(values))
        )

    root.attrs["encoding-type"] = "anndata"
    if layout == "dense":
        put("X", cells)
    else:
        matrix = getattr(sparse, f"{layout}_array")(cells)
        root.create_group("X").attrs.update({"encoding-type": f"{layout}_matrix", "shape": list(cells.shape)})
        for part in ("data", "indices", "indptr"):
            put(f"X/{part}", getattr(matrix, part))
    for frame, columns in (("obs", ["size"]), ("var", [])):
        root.create_group(frame).attrs.update(
            {"encoding-type": "dataframe", "_index": "_index", "column-order": columns}
        )
    put("var/_index", genes if is_hdf5 else np.array(genes, np.dtypes.StringDType()))
    put("obs/size", np.arange(1, cells.shape[0] + 1))


@pytest.mark.parametrize("layout", ["dense", "csr", "csc"])
def test_anndata_gives_points_that_meet_by_gene(tmp_path, as_upload, monkeypatch, layout):
    monkeypatch.setattr(sparse_arrays, "BAND_ENTRIES", 2)
    with h5py.File(path := tmp_path / "a.h5ad", "w") as file:
        annotated(file, layout=layout)
    annotated(zarr.open_group(tmp_path / "b.zarr"), CELLS[:, ::-1], GENES[::-1], layout)
    for dataset in (ps.load(path, key="/X", weight_column="size"), as_upload(path, weight_column="obs/size")):
        np.testing.assert_array_equal(dataset.data[:], CELLS, strict=True)
        assert (dataset.columns, dataset.weights.tolist()) == (tuple(GENES), [1, 2, 3, 4])
        assert dataset.info.entries == (None if layout == "dense" else 5)
    assert ps.solve(path, tmp_path / "b.zarr").value == 0
    assert ps.load(path, columns="CD4,ID1").data[:].tolist() == CELLS[:, [2, 0]].tolist()
    assert (
        "paired by position"
        in as_upload(shutil.make_archive(tmp_path / "b", "zip", tmp_path / "b.zarr")).warnings[0]
    )


def test_choosing_in_an_hdf5_file(tmp_path, monkeypatch):
    with h5py.File(path := tmp_path / "a.h5ad", "w") as file:
        annotated(file)
        file["obsm/X_pca"] = CELLS[:, :2]
    with pytest.raises(ps.InputError, match=r"needs --key.* 'X', 'obsm/X_pca'$"):
        ps.load(path)
    assert (ps.load(path, key="obsm/X_pca").shape, ps.load(path, key="obs").columns) == ((4, 2), ("size",))
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({"cloud/points": CELLS.astype(">f8"), "cloud/weights": [1, 2, 3, 4], "title": "text"})
    assert ps.load(path).weights.tolist() == [1, 2, 3, 4]
    assert ps.load(path, "matrix", key="cloud/points").data[:].tolist() == CELLS.tolist()
    with h5py.File(path, "w") as file:
        file["table"] = np.array([(b"a", 1, 2)], [("name", "S1"), ("x", "f4"), ("mass", "i4")])
    assert ps.load(path).weights.tolist() == [2]
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ps.InputError, match=r"pins-stream\[hdf5\]"):
        ps.load(path)


def test_wide_sparse_points_are_never_dense_whole(tmp_path):
    cells = sparse.random_array((1000, 20_000), density=1e-3, format="csc", random_state=0)  # 160 MB if dense
    with h5py.File(tmp_path / "a.h5ad", "w") as file:
        annotated(file, cells, list(map(str, range(20_000))), "csc")
    tracemalloc.start()
    block = ps.load(tmp_path / "a.h5ad").data[500:510]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(block, cells[500:510].toarray())
    assert peak < 20e6


def test_an_upload_reaches_no_other_file(tmp_path, as_upload):
    with h5py.File(other := tmp_path / "other.h5", "w") as file:
        file["inner/values"] = CELLS
    CELLS.tofile(tmp_path / "raw")
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["own"], file["alias"], file["loop"] = CELLS, h5py.SoftLink("/own"), h5py.SoftLink("/loop")
        file["link"], file["folder"] = (
            h5py.ExternalLink(other, "inner/values"),
            h5py.ExternalLink(other, "inner"),
        )
        file["detour"] = h5py.SoftLink("folder/values")
        file.create_dataset("stored", CELLS.shape, "f4", external=[(tmp_path / "raw", 0, CELLS.nbytes)])
        layout = h5py.VirtualLayout(CELLS.shape, "f4")
        layout[:] = h5py.VirtualSource(other, "inner/values", CELLS.shape)
        file.create_virtual_dataset("view", layout)
        file.create_group("sparse").attrs.update({"encoding-type": "csr_matrix", "shape": [1, 1]})
        file.update({"sparse/data": h5py.SoftLink("/link"), "sparse/indices": [0], "sparse/indptr": [0, 1]})
        file.create_dataset("filtered", data=CELLS, scaleoffset=2)
        file.create_dataset("huge", (10**6, 10**6), "f4", chunks=(10, 10))
    for key in ("link", "folder/values", "detour", "stored", "view", "sparse"):
        with pytest.raises(ps.InputError, match=r"(another|other) files?, which is not followed"):
            as_upload(path, key=key)
    for key, message in (("loop", "no array"), ("filtered", "a filter"), ("huge", "unpacks to more")):
        with pytest.raises(ps.InputError, match=message):
            as_upload(path, key=key)
    with pytest.raises(ps.InputError, match="not followed"):
        as_upload(path, key="own", weight_column="link")
    for dataset in (as_upload(path, key="alias"), ps.load(path, key="link"), ps.load(path, key="stored")):
        assert dataset.data[:].tolist() == CELLS.tolist()


def test_a_key_leads_nowhere_outside_its_store(tmp_path, as_upload):
    zarr.create_array(tmp_path / "other", data=CELLS)
    zarr.open_group(tmp_path / "a").create_array("own", data=CELLS)
    for key in ("../other", str(tmp_path / "other")):
        with pytest.raises(ps.InputError, match="has no array"):
            as_upload(tmp_path / "a", key=key)


COSTS = np.array([[10.5, 50], [70, 20.5]])
ENCODINGS = [
    {"dtype": "i2", "scale_factor": 0.5, "add_offset": 100, "_FillValue": -9999},
    {"dtype": "f4", "_FillValue": -9999.1},
    {"dtype": "f8", "missing_value": -1.0, "_FillValue": None},
    {"dtype": "i1", "_Unsigned": "true", "scale_factor": 0.5, "_FillValue": -1},
]


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_zarr_is_decoded_as_xarray_does(tmp_path, as_upload, zarr_format, encoding):
    def save(costs):
        array = xr.DataArray(costs, dims=("i", "j"))
        array.encoding = dict(encoding)
        xr.Dataset({"cost": array}).to_zarr(store, mode="w", zarr_format=zarr_format)

    store = tmp_path / "a.zarr"
    reads = (
        lambda: store / "cost",
        lambda: zarr.open_array(store / "cost"),
        lambda: ps.load(store, "matrix"),
        lambda: as_upload(store, kind="matrix"),
    )
    save(COSTS)
    np.testing.assert_array_equal(ps.load(store).data[:], xr.open_zarr(store)["cost"].values, strict=True)
    assert [ps.solve_matrix(read()).value for read in reads] == [15.5] * 4
    save(np.where(COSTS == 70, np.nan, COSTS))
    for read in reads:
        with pytest.raises(ps.InputError, match=r"index \[1, 0\].* missing"):
            ps.solve_matrix(read())
    with pytest.warns(ps.InputWarning, match="dropped 1 point"):
        assert ps.load(store, drop_missing=True).data[:].tolist() == [[10.5, 50]]


def test_netcdf_attributes_in_hdf5(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["t"], file["lat"] = np.int16([[1, 2], [3, 4]]), [0.0, 1.0]
        file["lat"].make_scale()
        file["t"].attrs.update(
            {"scale_factor": np.float32([0.1]), "add_offset": np.float32([1]), "_FillValue": np.int16([9])}
        )
    expected = np.float32([[1, 2], [3, 4]]) * np.float32(0.1) + np.float32(1)
    np.testing.assert_array_equal(ps.load(tmp_path / "a.nc").data[:], expected, strict=True)
    with h5py.File(tmp_path / "a.nc") as file:
        assert ps.solve(file["t"], expected).value == 0
        np.testing.assert_array_equal(import_arrays(tmp_path / "b", "points", file["t"]).data[:], expected)


@pytest.mark.parametrize(("dtype", "fill"), [("i4", -2147483647), ("f4", 9.969209968386869e36)])
def test_what_netcdf_never_wrote_is_missing(tmp_path, dtype, fill):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["i"], costs = [0, 1], file.create_dataset("costs", (2, 2), dtype, fillvalue=fill)
        costs.dims[0].attach_scale(file["i"])
        costs[0] = 1, 2
    with pytest.raises(ps.InputError, match=r"index \[1, 0\].*missing"):
        ps.load(tmp_path / "a.nc", "matrix")


def test_the_labels_of_a_data_array_name_its_columns():
    points = xr.DataArray(CELLS, dims=("cell", "marker"), coords={"marker": ["a", "b", "c"]})
    assert ps.solve(points, points[:, ::-1]).value == 0
    assert ps.solve_matrix(points).value == ps.solve_matrix(CELLS).value


def test_a_plain_fill_value_is_a_value(tmp_path):
    zarr.create_array(tmp_path / "a", data=CELLS, fill_value=0, zarr_format=2)
    assert ps.load(tmp_path / "a").data[:].tolist() == CELLS.tolist()


def unsized_frame(content):
    """A zstd frame of one raw block, as a stream writes it: with no size in its header."""
    return b"\x28\xb5\x2f\xfd\0\0" + (len(content) << 3 | 1).to_bytes(3, "little") + content


@pytest.mark.parametrize("pack", [numcodecs.Zstd(checksum=True).encode, unsized_frame])
def test_a_zstd_chunk_of_several_frames(tmp_path, as_upload, pack):
    zarr.create_array(tmp_path / "a", data=CELLS, chunks=CELLS.shape)
    raw, skippable = io.BytesIO(CELLS.tobytes()), b"\x51\x2a\x4d\x18\2\0\0\0hi"
    frames = [pack(raw.read(size)) for size in (10, 30, 8)]
    (chunk := tmp_path / "a/c/0/0").write_bytes(skippable + skippable.join(frames))
    assert as_upload(tmp_path / "a").data[:].tolist() == CELLS.tolist()
    for wrong in (frames[:2], frames + frames[:1], [*frames[:2], frames[2][:-1]]):
        chunk.write_bytes(b"".join(wrong))
        with pytest.raises(ps.InputError, match="corrupt"):
            as_upload(tmp_path / "a")


@pytest.mark.parametrize("kind", ["points", "matrix"])
def test_an_unknown_field_must_be_understood(tmp_path, kind):
    def load(field):
        node = tmp_path / "a/zarr.json"
        node.write_text(json.dumps(json.loads(node.read_text()) | {"offset": field}))
        return ps.load(tmp_path / "a", kind)

    zarr.create_array(tmp_path / "a", data=CELLS)
    assert load({"must_understand": False}).shape == CELLS.shape
    for field in ({"must_understand": True}, {}, 3):
        with pytest.raises(ps.InputError, match="extension 'offset'"):
            load(field)
