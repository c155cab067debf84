"""A stored input: points, a grid or a cost matrix. Describing one needs neither NumPy nor zarr."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pins_stream.base.errors import InputError, StorageError
from pins_stream.storage.locations import Location, join, resolve, shown
from pins_stream.storage.metadata import (
    DATASET_VERSION,
    FORMAT_VERSION,
    NpyHeader,
    attributes_of,
    find_array,
    is_array,
    read_mark,
    read_node,
    write_node,
    zarr_header,
)
from pins_stream.storage.read_options import KINDS, ReadOptions

if TYPE_CHECKING:
    import numpy as np

SPARSE_PARTS = ("data", "indices", "indptr")
_PACKING = {"scale_factor", "add_offset", "missing_value", "_Unsigned", "_FillValue"}
_TEXTS = ("columns", "warnings", "header")
# Version 1 has only these. A dataset that needs no more is still written as that.
_FIRST_FIELDS = {"kind", "shape", "dtype", "chunk_bytes", "read_as", "weighted", "entries"}


@dataclass(frozen=True)
class DatasetInfo:
    """What a budget and a listing need to know. Every field is JSON."""

    kind: str  # "points", "grid" or "matrix"
    shape: tuple[int, ...]  # (n, d) for points
    dtype: str
    chunk_bytes: int  # one decoded chunk
    read_as: str
    weighted: bool = False
    entries: int | None = None  # that a sparse matrix or sparse points store
    columns: tuple[str, ...] = ()  # the name of each coordinate, if they have names
    warnings: tuple[str, ...] = ()  # what was skipped or guessed, and could change the answer
    # The one of them that only doubts what the columns stand for, and lapses if a problem settles that.
    assumption: str | None = None
    header: tuple[str, ...] = ()  # the file's own first columns, used or not; "" for one with no name
    weight_column: str | None = None
    dropped: int = 0  # points that were left out as missing

    @property
    def count(self) -> int:
        """Points, cells of a grid, or rows of a matrix."""
        return math.prod(self.shape) if self.kind == "grid" else self.shape[0]

    @property
    def dim(self) -> int:
        """Coordinates of a point; 0 for a matrix."""
        return {"points": self.shape[-1], "grid": len(self.shape), "matrix": 0}[self.kind]

    def with_columns(self, order: Sequence[int]) -> DatasetInfo:
        """The description of those columns of named points."""
        return replace(self, shape=(self.count, len(order)), columns=tuple(self.columns[at] for at in order))


class Dataset:
    """An input on disk, to pass to `solve`, `solve_grid` or `solve_matrix`. It pickles as its location."""

    def __init__(self, location: str, info: DatasetInfo, *, in_place: bool = False) -> None:
        self.location = location
        self.info = info
        self.kind = info.kind
        self.shape = info.shape
        self.read_as = info.read_as
        self.columns = info.columns
        self.warnings = info.warnings
        self._in_place = in_place

    @cached_property
    def data(self) -> Any:
        """A `StoredArray`, or a `scipy.sparse.csr_array` for a sparse matrix."""
        from pins_stream.storage.arrays import open_array

        if self._in_place:
            return open_array(self.location)
        if self.info.entries is None:
            return self._part("data")
        if self.kind == "points":
            from pins_stream.storage.views import SparseRows

            return SparseRows(self.location, self.shape, [self._part(name) for name in SPARSE_PARTS])
        from scipy.sparse import csr_array

        return csr_array(tuple(self._part(name)[...] for name in SPARSE_PARTS), shape=self.shape)

    @cached_property
    def weights(self) -> np.ndarray | None:
        """The points' weights as given, (n,), or `None`. A grid's masses are its `data`."""
        return self._part("weights")[...] if self.info.weighted else None

    @cached_property
    def dropped(self) -> np.ndarray:
        """The file's rows that `drop_missing` left out, by index from 0."""
        import numpy as np

        return self._part("dropped")[...] if self.info.dropped else np.zeros(0, np.int64)

    def _part(self, name: str) -> Any:
        from pins_stream.storage.arrays import open_array

        try:
            return open_array(join(self.location, name))
        except InputError as error:
            raise StorageError(f"the dataset {self.location} is damaged: {error}") from error

    def __reduce__(self) -> tuple[Any, ...]:
        return open_dataset, (self.location,)

    def __repr__(self) -> str:
        return f"<Dataset: {self.read_as}>"


class HeldDataset(Dataset):
    """A dataset whose arrays are at hand: a small frame's, or a view of another's."""

    def __init__(self, info: DatasetInfo, data: Any, weights: Any = None, origin: Any = None) -> None:
        """`origin` is kept, since a temporary folder lasts only as long as what was read from it."""
        super().__init__("", info)
        self.data, self.weights, self._origin = data, weights, origin

    def __reduce__(self) -> tuple[Any, ...]:
        return HeldDataset, (self.info, self.data, self.weights)


def write_info(location: str, info: DatasetInfo) -> None:
    """Complete a dataset, under the lowest version that can describe it."""
    defaults = {each.name: each.default for each in fields(info)}
    stored = {
        key: value for key, value in asdict(info).items() if key in _FIRST_FIELDS or value != defaults[key]
    }
    is_first = stored.keys() == _FIRST_FIELDS and (info.entries is None or info.kind == "matrix")
    write_node(location, "dataset", {}, version=FORMAT_VERSION if is_first else DATASET_VERSION, info=stored)


def info_from_mark(mark: dict[str, Any], name: str) -> DatasetInfo:
    try:
        stored = dict(mark["info"])
        stored |= {key: tuple(map(str, stored.get(key, ()))) for key in _TEXTS}
        stored["shape"] = tuple(map(int, stored["shape"]))
        info = DatasetInfo(**stored)
        if info.kind not in KINDS or not info.shape or len(info.columns) not in (0, info.dim):
            raise ValueError(info.kind)
    except (KeyError, TypeError, ValueError) as error:
        raise StorageError(f"the dataset {name} is damaged: its description cannot be read") from error
    return info


def open_dataset(path: Location) -> Dataset:
    """Open an imported dataset, or a user's Zarr array or .npy file in place as a cost matrix."""
    location, name = resolve(path), shown(path)
    found = find_array(location, name)
    if isinstance(found, NpyHeader):
        header, form = found.as_array(name), ".npy"
    elif (mark := read_mark(found, name)).get("content") == "dataset":
        return Dataset(location, info_from_mark(mark, name))
    else:
        header, form = zarr_header(found, name), "Zarr"
        if attributes_of(found).keys() & _PACKING:  # whole numbers are then read as doubles
            is_scaled = attributes_of(found).keys() & {"scale_factor", "add_offset"}
            header = replace(header, dtype="float64") if is_scaled or "int" in header.dtype else header
    if len(header.shape) != 2 or not all(header.shape):
        raise InputError(f"{name} has shape {header.shape}, but a cost matrix needs rows and columns")
    read_as = f"{describe('matrix', header.shape)} ({form}, read in place)"
    info = DatasetInfo("matrix", header.shape, header.dtype, header.chunk_bytes, read_as)
    return Dataset(location, info, in_place=True)


def dataset_info(path: Location) -> DatasetInfo:
    """Describe what `open_dataset` opens."""
    return open_dataset(path).info


def is_dataset(path: Location) -> bool:
    """Whether `path` is a dataset that was imported, and so needs no importing."""
    location = resolve(path)
    return read_mark(read_node(location), location).get("content") == "dataset"


def opens_in_place(path: Location, options: ReadOptions) -> bool:
    """Whether `open_dataset` gives what `options` ask for, so that nothing need be imported."""
    location = resolve(path)
    if (
        options.columns
        or options.weight_column
        or options.weights_file
        or options.key
        or options.drop_missing
    ):
        return False
    node = read_node(location)
    if read_mark(node, location).get("content") == "dataset":
        return options.kind in (None, dataset_info(path).kind)
    return options.kind == "matrix" and (shown(location).endswith(".npy") or is_array(node or {}))


def describe(kind: str, shape: tuple[int, ...]) -> str:
    """The start of a `read_as` sentence."""
    if kind == "points":
        count, dim = shape
        return f"{count:,} point{'s' * (count != 1)} in {dim:,} dimension{'s' * (dim != 1)}"
    return f"a {' x '.join(map(str, shape))} {'grid' if kind == 'grid' else 'cost matrix'}"
