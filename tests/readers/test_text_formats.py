"""Meshes and Matrix Market files, and the formats that are refused by name."""

import bz2
import gzip
import io
import struct

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import pins_stream as ps
from pins_stream.readers import sparse_arrays

pytestmark = pytest.mark.filterwarnings("error::pins_stream.InputWarning")

TRIANGLE = [[0, 0, 0], [1, 0, 0], [0, 1.5, 0]]
ROWS = "0 0 0\n1 0 0\n0 1.5 0\n"
MESHES = {
    "off": f"OFF\n3 0 0\n{ROWS}",
    "off-faces": f"# by hand\nOFF\n\n3 1 3 # counts\n{ROWS}3 0 1 2 255 0 0\n",
    "off-one-line": f"OFF 3 1 0\n{ROWS}3 0 1 2\n",
    "off-modelnet": f"OFF3 1 0\n{ROWS}3 0 1 2\n",
    "off-colours": "COFF\n3 0 0\n0 0 0 1 1 1 1\n1 0 0 7\n0 1.5 0 9 9 9\n",
    "off-normals": "NOFF\n3 0 0\n" + ROWS.replace("\n", " 0 0 1\n"),
    "off-homogeneous": "4OFF\n3 0 0\n0 0 0 1\n2 0 0 2\n0 6 0 4\n",
    "off-dimension": f"nOFF\n3\n3 0 0\n{ROWS}",
    "obj": "v 0 0 0\nv 1 0 0\nv 0 1.5 0\nf 1 2 3\n",
    "obj-bare": "v 0 0 0\nv 1 0 0\nv 0 1.5 0",
    "obj-full": "# x\nmtllib a.mtl\no A\nv 0 0 0 1\nvt 0 1\nvn 0 0 1\n"
    "v\t1 0 0 # y\ng B\nv 0 \\\n1.5 0 1 1 1\ns off\nf 1/1/1 2//1 -1\n",
    "ply-bool": "ply\nformat ascii 1.0\nelement vertex 3\n"
    "property float x\nproperty float y\nproperty float z\n"
    "property bool seen\nend_header\n" + ROWS.replace("\n", " 1\n"),
}
SAVINGS = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("mesh", MESHES)
def test_a_mesh_is_its_vertices_whatever_it_is_called(load, mesh):
    for save in SAVINGS.values():
        dataset = load(save(MESHES[mesh]), "a.txt")
        assert (dataset.data[:].tolist(), dataset.columns) == (TRIANGLE, ("x", "y", "z"))


def test_off_in_other_dimensions_and_with_no_keyword(load):
    assert load(f"3 0 0\n{ROWS}", "a.off").data[:].tolist() == TRIANGLE
    assert load("nOFF\n5 1 0 0\n1 2 3 4 5\n").shape == (1, 5)
    assert load("OFF\n1 0 0\n1 2\n").shape == (1, 2)
    assert load("OFF\n1 0 0\n1 2 3 4\n", columns="1,3", weight_column=4).weights.tolist() == [4]
    with pytest.warns(ps.InputWarning, match="4 values for each vertex"):
        assert load("OFF\n1 0 0\n1 2 3 4\n").shape == (1, 4)
    with pytest.warns(ps.InputWarning, match="2 vertices and 0 faces, but 1 lines follow"):
        load(f"OFF\n2 0 0\n{ROWS}")
    with pytest.warns(ps.InputWarning, match="line 2: skipped 'v1'"):
        load("v 0 0 0\nv1 0 0\nf 1 1 1\n")


def test_binary_ply_with_flags_and_infinite_vertices(load):
    header = "ply\nformat binary_little_endian 1.0\nelement vertex 3\n"
    header += "property bool seen\nproperty double x\nend_header\n"
    content = header.encode() + struct.pack("<?d?d?d", True, 1, False, np.inf, True, 3)
    with pytest.raises(ps.InputError, match=r"row index 1, column 'x'.* infinite.*--drop-missing"):
        load(content)
    with pytest.warns(ps.InputWarning, match="dropped 1 point .* row index 1"):
        assert load(content, drop_missing=True).data[:].tolist() == [[1], [3]]


def market(matrix, **how):
    scipy.io.mmwrite(file := io.BytesIO(), matrix, **how)
    return file.getvalue()


def test_a_matrix_market_file_is_a_matrix(tmp_path):
    (tmp_path / "c.txt").write_bytes(market(sparse.coo_array([[10, 50], [70, 20]])))
    assert ps.solve_matrix(tmp_path / "c.txt").value == 15


@pytest.mark.parametrize("layout", [np.array, sparse.coo_array])
@pytest.mark.parametrize(("symmetry", "sign"), [("general", 0), ("symmetric", 1), ("skew-symmetric", -1)])
def test_matrix_market_as_scipy_writes_it(load, monkeypatch, layout, symmetry, sign):
    monkeypatch.setattr(sparse_arrays, "BAND_ENTRIES", 7)
    values = np.random.default_rng(0).integers(-2, 3, (9, 9)) / 4
    values = values + sign * values.T if sign else values[:, :6]
    np.testing.assert_array_equal(
        load(market(layout(values), symmetry=symmetry), kind="points").data[:], values
    )


def test_what_a_sparse_file_leaves_out(load):
    text = "%%MatrixMarket matrix coordinate pattern general\n% note\n2 3 2\n1 2\n2 3\n"
    assert load(text, kind="grid").data[:].tolist() == [[0, 1, 0], [0, 0, 1]]
    with pytest.warns(ps.InputWarning, match="forbidden, and do not cost zero"):
        dataset = load(text)
    assert dataset.data.nnz == 2
    assert ps.solve(dataset, [[0, 1, 0], [0, 0, 1]]).value == 0  # as points they are zeros, with no warning
    with pytest.warns(ps.InputWarning, match="more than once"):
        load(text.replace("2 3\n", "1 2\n"), kind="points")


REAL = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"OFF\n4 0 0\n{ROWS}", "should hold 4 vertices, not 3"),
        (f"OFF\n4 1 0\n{ROWS}3 0 1 2\n", "line 6: it has 4 values"),
        ("OFF\n1 0 0\n0,5 1 2\n", "line 3: '0,5' is not a number"),
        ("OFF BINARY\n", "a binary OFF file"),
        ("OFF\nmany\n", "line 2: 'many' should give the numbers of vertices"),
        ("v 0 0 0\nv 1 0\n", "line 2: it has 2 values"),
        (REAL + "2 2 2\n1 1 5\n", "should hold 2 entries"),
        (REAL + "2 2 1\n1 1 5\n2 2 6\n", "line 4: there are more entries"),
        (REAL + "2 2 1\n0 1 5\n", "line 3: this is no row and column"),
        (REAL + "2 2 1\n1 1 1,5\n", "line 3: '1,5' is not a number"),
        (REAL.replace("real", "complex") + "1 1 1\n1 1 1 2\n", "no Matrix Market matrix of real numbers"),
        ("solid a\n facet normal 0 0 1\n", "an STL mesh.*meshio"),
        (b"solid".ljust(80) + struct.pack("<I12fH", 1, *range(12), 0), "an STL mesh"),
        ("# vtk DataFile Version 3.0\nx\nASCII\nDATASET POLYDATA\nPOINTS 3 float\n" + ROWS, "a VTK file"),
        ('<?xml version="1.0"?>\n<VTKFile>\n' + ROWS, "a VTK file"),
        ("VERSION .7\nFIELDS x y z\nSIZE 4 4 4\nDATA ascii\n" + ROWS, "a PCD point cloud"),
        (b"LASF" + bytes(20) + b"\1\4" + bytes(300), "a LAS or LAZ point cloud.*laspy"),
        (gzip.compress(bytes(344) + b"n+1\0"), "a NIfTI image.*nibabel"),
        (b"MATLAB 5.0 MAT-file" + bytes(200), "a MATLAB file.*loadmat"),
        (bz2.compress(b"1,2\n"), "a bzip2"),
        ("P2\n# grey\n2 2\n255\n1 2\n3 4\n", "a Netpbm image"),
        ("$MeshFormat\n2.2 0 8\n", "a Gmsh"),
        ("ncols 3\nnrows 3\n" + ROWS, "an Esri ASCII grid"),
        ("[[1, 2],\n[3, 4]]", "a JSON document"),
        ("1 1:0.5 3:2\n0 2:1\n", "a LIBSVM file"),
        ("NAME: a\nNODE_COORD_SECTION\n1 2 3\n", "a TSPLIB instance"),
        ("# name: a\n# type: sparse matrix\n1 1 5\n", "an Octave sparse"),
    ],
)
def test_a_fault_or_a_foreign_format_is_named(load, content, message):
    with pytest.raises(ps.InputError, match=message):
        load(content)


@pytest.mark.parametrize(
    "text",
    [
        "OFF,ON\n1,2\n3,4\n",
        "OFFSET GAIN\n1 2\n3 4\n",
        "v u\n1 2\n3 4\n",
        "v 1 2\nf 3 4\n",
        "v a id b\nv 1 7 2\nv 3 9 4\n",
        "solid,liquid\n1,2\n3,4\n",
        "P1 P2\n1 2\n3 4\n",
        "BMI,LASF\n1,2\n3,4\n",
        "RIFF,b\n1,2\n3,4\n",
        "[a],[b]\n1,2\n3,4\n",
        "1 10:30 2\n3 11:45 4\n",
    ],
)
def test_a_table_that_starts_like_another_format(load, text):
    assert load(text).data[:].tolist() == [[1, 2], [3, 4]]


def test_skip_rows_reads_the_table_in_a_foreign_file(load):
    assert load("# .PCD v.7\nDATA ascii\n" + ROWS, skip_rows=2).data[:].tolist() == TRIANGLE
