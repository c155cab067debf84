"""Formats that are not read, by their first bytes, so that none is mistaken for a table."""

from __future__ import annotations

import os
import re

from pins_stream.base.errors import InputError
from pins_stream.readers.source import Request

_AS_NPY = "save the array as .npy"
_AS_PNG = "save an image as PNG or TIFF"
_AS_CSV = "save it as CSV"
_BY_MESHIO = "convert it to PLY, as `meshio convert FILE out.ply` does"
_UNPACK = "unpack it first"

# What it is, how it starts, and the way to something that is read.
_BINARY = (
    ("a spreadsheet or a document", rb"\xd0\xcf\x11\xe0|%PDF-", _AS_CSV),
    (
        "a MATLAB file",
        rb"MATLAB \d\.\d MAT-file",
        "load it with scipy.io.loadmat (h5py for 7.3), and save .npy",
    ),
    ("a pickle, which is never loaded", rb"\x80[\x02-\x05]", "save it as .npy"),
    (
        "a GIF, WebP or BMP image, or other media",
        rb"GIF8[79]a|RIFF.{4}(WEBP|WAVE|AVI )|BM.{4}\0\0\0\0|\0\0..ftyp",
        _AS_PNG,
    ),
    ("a JPEG 2000 or OpenEXR image", rb"\0\0\0\x0cjP  |\xffO\xffQ|v/1\x01", _AS_PNG),
    ("a LAS or LAZ point cloud", rb"LASF.{20}\x01[\0-\x05]", "save `laspy.read(FILE).xyz` as .npy"),
    ("an E57 point cloud", rb"ASTM-E57", "export it as PLY"),
    ("a NIfTI image", rb".{344}n[+i]1\0|.{4}n[+i]2\0", "save `nibabel.load(FILE).get_fdata()` as .npy"),
    ("a DICOM image", rb".{128}DICM", "save `pydicom.dcmread(FILE).pixel_array` as .npy"),
    ("an MRC volume", rb".{208}MAP [\x44\x11]", "save `mrcfile.read(FILE)` as .npy"),
    ("a FITS file", rb"SIMPLE  =", "save `astropy.io.fits.getdata(FILE)` as .npy"),
    ("an NRRD image", rb"NRRD000\d", "save `nrrd.read(FILE)[0]` as .npy"),
    ("a NetCDF 3 file", rb"CDF[\x01\x02\x05]", "save it as Zarr or NetCDF 4, as xarray does"),
    ("an HDF4 file", rb"\x0e\x03\x13\x01", "convert it with h4toh5"),
    ("an FCS file", rb"FCS\d\.\d    ", "export its events as CSV"),
    (
        "an Arrow, Feather, ORC or Avro file",
        rb"ARROW1\0|FEA1\0|ORC\n?[\0-\x08]|Obj\x01",
        "save it as Parquet",
    ),
    ("an R data file", rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]", "save it with write.csv"),
    ("an SQLite database or a GeoPackage", rb"SQLite format 3\0", "export a table as CSV"),
    ("a shapefile", rb"\0\0\x27\x0a\0{20}", "export its points as CSV, with ogr2ogr or GeoPandas"),
    ("a glTF model", rb"glTF[\x01\x02]\0", "export it as PLY or OBJ"),
    ("an archive inside an archive", rb"PK\x03\x04|PK\x05\x06|\x1f\x8b", _UNPACK),
    ("a bzip2, xz or zstd file", rb"BZh\d1AY&SY|\xfd7zXZ\0|\x28\xb5\x2f\xfd", f"{_UNPACK}, or use gzip"),
    ("a tar, 7z or RAR archive", rb".{257}ustar[\0 ]|7z\xbc\xaf|Rar!\x1a", _UNPACK),
)
_HEADER = r"(?:[^\n]*+\n){0,40}?[ \t]*+"  # any of the first lines
_TEXT = (
    ("an STL mesh", r"solid\b[^\n]*+\s+(facet\s+normal|endsolid)", _BY_MESHIO),
    ("a VTK file", r"# vtk DataFile|(<\?xml[^>]*+>\s*+)?<VTKFile", _BY_MESHIO),
    ("a Gmsh, Medit or Abaqus mesh", r"\$MeshFormat|MeshVersionFormatted|\*(Heading|Node)\b", _BY_MESHIO),
    ("a VRML or DXF drawing", r"#VRML|#Inventor|0\s+SECTION\s+2\s", "export it as PLY or OBJ"),
    (
        "a PCD point cloud",
        rf"# \.PCD\b|{_HEADER}FIELDS [^\n]*+\s+SIZE ",
        "save it as PLY, as pcl_pcd2ply does",
    ),
    (
        "a Netpbm image",
        r"P[1-7fF](\s++|#[^\n]*+)++\d+[ \t]+\d+[ \t]*+(\n|\d+[ \t]*+\n|#)|P[25]\n\d+\n\d+\n255\n",
        _AS_PNG,
    ),
    ("a MetaImage", r"(ObjectType|NDims) *= *\w", _AS_NPY),
    ("an Esri ASCII grid", r"ncols\s+\d+\s+nrows\s", "save it as TIFF, or say --skip-rows 6 --as grid"),
    ("a LAS well log", r"(#[^\n]*+\s*+)*+~V", _AS_CSV),
    ("an XML or HTML document", r"<(\?xml|!DOCTYPE|html|svg|gpx|kml)\b", "export its numbers as CSV"),
    ("a JSON document", r"\[\s*+[\[{]|\{\s*+\"|\[\s*+-?\d[^\]\n]*+(\n|\]\s*+\Z)", "save it as CSV or .npy"),
    ("an Octave sparse or N-D matrix", rf"{_HEADER}# (type: sparse|ndims:)", "save it with csvwrite"),
    (
        "a PDB or mmCIF structure",
        rf"{_HEADER}((ATOM  |HETATM)[ \d]{{4}}\d [^\n]{{42}}|_atom_site\.)",
        _AS_CSV,
    ),
    ("a MOL or SDF molecule", r"(?:[^\n]*+\n){1,3}[ \d]+ V[23]000\s", "save its atoms as CSV"),
    ("a TSPLIB instance", rf"{_HEADER}(NODE_COORD|EDGE_WEIGHT)_SECTION", "keep only its table"),
    ("a DIMACS graph", r"(c\b[^\n]*+\s++)*+p (min|max|asn|edge|sp) \d", "save the costs as Matrix Market"),
    (
        "a LIBSVM file",
        r"(#[^\n]*+\s++)*+[-+.\d]+( qid:\d+)?(( [1-9]\d*:[-+.\deE]+){2}| \d+:(-?\d*\.\d|\d\s)| 0:\d)",
        "load it with scikit-learn, and save it with scipy.sparse.save_npz",
    ),
)
_STL_HEADER_BYTES, _STL_TRIANGLE_BYTES = 84, 50


def refuse_binary(request: Request, head: bytes) -> None:
    for what, start, way in _BINARY:
        if re.match(start, head, re.DOTALL):
            raise InputError(f"{request.name} is {what}: {way}")
    triangles = int.from_bytes(head[_STL_HEADER_BYTES - 4 : _STL_HEADER_BYTES], "little")
    if triangles and os.path.getsize(request.location) == _STL_HEADER_BYTES + _STL_TRIANGLE_BYTES * triangles:
        raise InputError(f"{request.name} is an STL mesh, which is not read: {_BY_MESHIO}")


def refuse_text(request: Request, start: str) -> None:
    start = start.replace("\r\n", "\n").replace("\r", "\n").lstrip()
    for what, pattern, way in _TEXT:
        if re.match(pattern, start, re.IGNORECASE | re.ASCII):
            raise InputError(f"{request.name} is {what}, which is not read: {way}")
