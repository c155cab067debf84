"""HDF5 files, such as AnnData's .h5ad and NetCDF 4, read by block through h5py."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.groups import read_group
from pins_stream.readers.source import Request, Source, decoding
from pins_stream.readers.upload_rules import check_chunks
from pins_stream.storage.metadata import ArrayHeader, number_type, row_chunks
from pins_stream.storage.packing import unpacked
from pins_stream.storage.stored import Region, StoredArray

MAGIC = b"\x89HDF\r\n\x1a\n"
_MAX_SOFT_LINKS = 16  # on one path, as in the library itself
# Deflate, shuffle, Fletcher32 and LZF. For any other, the library may load a plugin.
_UPLOAD_FILTERS = {1, 2, 3, 32000}
# The attributes that say how to read an array or a group. Others may be large, and are never touched.
_ATTRIBUTES = {"encoding-type", "shape", "h5sparse_format", "h5sparse_shape", "_index", "column-order"}
_ATTRIBUTES |= {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}
_ATTRIBUTES |= {"CLASS", "pandas_type"}
# What NetCDF leaves where nothing was written, if there is no _FillValue. In narrower types it may be data.
_NETCDF_FILLS = {"int32": -(2**31) + 1, "uint32": 2**32 - 1, "int64": -(2**63) + 2, "uint64": 2**64 - 2}
_NETCDF_FILLS |= dict.fromkeys(("float32", "float64"), 15 << 119)


def _text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _attributes(node: Any) -> dict[str, Any]:
    return {key: _text(node.attrs[key]) for key in _ATTRIBUTES if key in node.attrs}


class _Numbers(StoredArray):
    def __init__(self, name: str, dataset: Any, header: ArrayHeader) -> None:
        super().__init__(name, header)
        self._dataset = dataset

    def _read(self, region: Region, out: np.ndarray) -> None:
        with decoding(self.location, "HDF5 file"):
            self._dataset.read_direct(out, region)


def decoded(dataset: Any, name: str) -> StoredArray:
    """The numbers of an open `h5py.Dataset`, as its attributes say that they are meant."""
    dtype, attributes = number_type(dataset.dtype.name, name), _attributes(dataset)
    if dtype in _NETCDF_FILLS and "DIMENSION_LIST" in dataset.attrs:
        fill = dataset.dtype.type(_NETCDF_FILLS[dtype])
        attributes = {"_FillValue": fill} | attributes if dataset.fillvalue == fill else attributes
    chunks = dataset.chunks or row_chunks(dataset.shape, dataset.dtype.itemsize)
    return unpacked(_Numbers(name, dataset, ArrayHeader(dataset.shape, dtype, chunks)), attributes, name)


class _Records:
    """A compound dataset, whose fields are columns."""

    def __init__(self, request: Request, dataset: Any) -> None:
        self._request, self._dataset, self.dtype, self.shape = request, dataset, dataset.dtype, dataset.shape

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        with self._request.decoding("HDF5 file"):
            return self._dataset[rows]


class _HdfGroup:
    form = "HDF5"

    def __init__(self, request: Request, file: Any) -> None:
        self._request, self._file = request, file

    def _outside(self, path: str, how: str) -> InputError:
        return InputError(f"{self._request.name}: {path!r} {how}, which is not followed: copy its values in")

    def _find(self, path: str) -> Any:
        """The dataset or group there, or `None`. An upload's links are followed only within the file."""
        import h5py

        if not self._request.untrusted:
            return self._file.get(path or "/")
        node, steps, hops = self._file, path.split("/"), 0
        while steps:
            if (step := steps.pop(0)) in ("", "."):
                continue
            link = node.get(step, getlink=True) if isinstance(node, h5py.Group) else None
            if link is None or hops > _MAX_SOFT_LINKS:
                return None
            if isinstance(link, h5py.HardLink):
                node = node[step]
            elif isinstance(link, h5py.SoftLink):
                node = self._file if link.path.startswith("/") else node
                steps, hops = [*link.path.split("/"), *steps], hops + 1
            else:
                raise self._outside(path, "is an external link to another file")
        return node

    def _dataset(self, path: str) -> Any:
        """A dataset that is safe to read, or `None`."""
        import h5py

        request, dataset = self._request, self._find(path)
        if not isinstance(dataset, h5py.Dataset):
            return None
        # Even its shape may come from other files, and one that is absent reads as fill values.
        if dataset.is_virtual:
            raise self._outside(path, "is a virtual dataset, a view of other files")
        if request.untrusted:
            if dataset.external:
                raise self._outside(path, "has external storage in other files")
            layout = dataset.id.get_create_plist()
            if {layout.get_filter(at)[0] for at in range(layout.get_nfilters())} - _UPLOAD_FILTERS:
                raise InputError(
                    f"{request.name}: {path!r} has a filter that an upload may not: use gzip or lzf"
                )
            request.require_room(dataset.nbytes or 0)
            if dataset.chunks:
                check_chunks(
                    replace(request, name=f"{request.name}/{path}"),
                    dataset.shape,
                    dataset.chunks,
                    dataset.dtype.itemsize,
                )
        return dataset

    def _is_data(self, node: Any) -> bool:
        """Whether a node is a dataset of numbers or of records, and not a single one."""
        if not hasattr(node, "dtype") or not hasattr(node, "is_virtual"):
            return False
        return bool(node.is_virtual or (node.shape and (node.dtype.kind in "biuf" or node.dtype.names)))

    def arrays(self) -> list[str]:
        paths: list[Any] = []
        self._file.visit(paths.append)  # which follows no link but the hard ones
        paths = [path for path in paths if isinstance(path, str)]
        if any("pandas_type" in self.attributes(path) for path in paths):
            raise InputError(f"{self._request.name} is a pandas HDFStore: save the frame with to_parquet")
        # NetCDF keeps an array for each dimension, which --key may still name.
        return [
            p for p in paths if self.has_array(p) and self.attributes(p).get("CLASS") != "DIMENSION_SCALE"
        ]

    def has_array(self, path: str) -> bool:
        return self._is_data(self._find(path))

    def attributes(self, path: str) -> Mapping[str, Any]:
        node = self._find(path)
        return {} if node is None else _attributes(node)

    def array(self, path: str) -> Any:
        request, dataset, name = self._request, self._dataset(path), f"{self._request.name}/{path}"
        if dataset is None:
            raise InputError(f"{request.name} has no array {path!r}")
        if dataset.dtype.names and dataset.ndim == 1:
            return _Records(request, dataset)
        return decoded(dataset, name)

    def texts(self, path: str) -> list[str] | None:
        dataset = self._dataset(path)
        dataset = self._dataset(f"{path}/values") if dataset is None else dataset
        if dataset is None or dataset.ndim != 1 or dataset.dtype.kind not in "OS":
            return None
        return [str(_text(text)) for text in dataset[...]]


def read_hdf5(request: Request) -> Source:
    try:
        import h5py
    except ImportError:
        raise InputError(f"{request.name} is an HDF5 file: install pins-stream[hdf5] to read it") from None
    with request.decoding("HDF5 file"):
        file = request.held.enter_context(h5py.File(request.location, "r", locking=False))
        return read_group(request, _HdfGroup(request, file))
