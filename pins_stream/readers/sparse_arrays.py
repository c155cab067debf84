"""Sparse arrays as sources. Their entries may come in any order, and are sorted into rows on disk."""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.array_files import with_chosen_columns
from pins_stream.readers.source import Block, Request, Source, stored_type
from pins_stream.storage.datasets import SPARSE_PARTS
from pins_stream.storage.metadata import CHUNK_BYTES

# Entries that are read, or sorted, at once: some 20 MiB with their copies.
BAND_ENTRIES = 1 << 18
_MAX_SIZE = np.iinfo(np.int32).max


class Entries(NamedTuple):
    """Some entries of a matrix, (k,) each."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def _unusable(request: Request, problem: str) -> InputError:
    return InputError(f"{request.name} is not a usable sparse matrix: {problem}")


def sparse_source(
    request: Request,
    form: str,
    shape: tuple[int, int],
    dtype: Any,
    entries: Iterable[Entries],
    names: Sequence[str] = (),
) -> Source:
    """Entries for one pair are added up, as SciPy does."""
    if not all(shape):
        raise InputError(f"{request.name} is empty: its shape is {shape}")
    request.require_room_for((sum(shape),))
    if not all(0 < size <= _MAX_SIZE for size in shape):
        raise _unusable(request, f"its shape is {shape}")
    source = Source(form, shape[1:], stored_type(dtype), (), kind="matrix", rows=shape[0])
    source.bands = _bands(request, source, shape, entries)
    source.blocks = _dense_blocks(request, shape, source.bands)
    return with_chosen_columns(request, source, names)


def _spill(
    request: Request, shape: tuple[int, int], entries: Iterable[Entries], record: np.dtype, path: Path
) -> np.ndarray:
    """Write the entries as they come. Returns (m + 1,) how many lie before each row."""
    counts = np.zeros(shape[0] + 1, np.int64)
    with open(path, "wb") as file:
        for block in entries:
            records = np.empty(len(block.values), record)
            for field, index, size in zip(Entries._fields, block, shape, strict=False):
                if len(index) and not (index.min() >= 0 and index.max() < size):
                    raise _unusable(request, f"an entry lies outside its shape {shape}")
                records[field] = index
            with np.errstate(over="ignore"):  # too large for its type: reported later as infinite
                records["values"] = block.values
            np.add.at(counts[1:], records["rows"], 1)
            file.write(records.tobytes())
            request.require_room(file.tell())
    return np.cumsum(counts, out=counts)


def _bands(
    request: Request, source: Source, shape: tuple[int, int], entries: Iterable[Entries]
) -> Iterator[Any]:
    """Consecutive rows as CSR arrays. Each holds about `BAND_ENTRIES`, or one row if that is longer."""
    from scipy import sparse

    record = np.dtype([("rows", np.int32), ("columns", np.int32), ("values", source.dtype)])
    folder = Path(tempfile.mkdtemp(dir=request.scratch))
    before = _spill(request, shape, entries, record, folder / "all")
    cuts = np.searchsorted(before, np.arange(BAND_ENTRIES, before[-1], BAND_ENTRIES))
    starts = np.unique([0, *cuts, shape[0]])
    with open(folder / "all", "rb") as file:
        while len(records := np.fromfile(file, record, BAND_ENTRIES)):
            homes = np.searchsorted(starts, records["rows"], side="right") - 1
            order = np.argsort(homes, kind="stable")
            for group in np.split(order, np.flatnonzero(np.diff(homes[order])) + 1):
                with open(folder / str(homes[group[0]]), "ab") as band_file:
                    band_file.write(records[group].tobytes())
    (folder / "all").unlink()
    kept = 0
    for home, (first, last) in enumerate(itertools.pairwise(starts)):
        path = folder / str(home)
        records = np.fromfile(path, record) if path.exists() else np.empty(0, record)
        path.unlink(missing_ok=True)
        where = records["rows"] - np.int32(first), records["columns"]
        band = sparse.coo_array((records["values"], where), shape=(last - first, shape[1])).tocsr()
        band.sum_duplicates()
        kept += band.nnz
        yield band
    if kept < before[-1]:
        source.warnings.append(
            f"{request.name} lists some pairs more than once, and their values were added up: list each once"
        )


def _dense_blocks(request: Request, shape: tuple[int, int], bands: Iterable[Any]) -> Iterator[Block]:
    request.require_room_for(shape)
    height = max(1, CHUNK_BYTES // (8 * shape[1]))
    for band in bands:
        for first in range(0, band.shape[0], height):
            yield Block(band[first : first + height].toarray())


def _compressed_entries(
    request: Request, form: str, parts: Mapping[str, Any], majors: int
) -> Iterator[Entries]:
    data, indices, offsets = parts["data"], parts["indices"], parts["indptr"]
    if offsets.shape != (majors + 1,):
        raise _unusable(request, "its offsets do not match its shape")
    offsets = np.asarray(offsets[:], np.int64)
    if offsets[0] or (np.diff(offsets) < 0).any() or offsets[-1] > min(len(data), len(indices)):
        raise _unusable(request, "its offsets decrease, or lie beyond its entries")
    for first in range(0, offsets[-1], BAND_ENTRIES):
        last = min(first + BAND_ENTRIES, int(offsets[-1]))
        major = np.searchsorted(offsets, np.arange(first, last), side="right") - 1
        where = (major, indices[first:last])[:: 1 if form == "csr" else -1]
        yield Entries(where[0], where[1], data[first:last])


def _listed_entries(request: Request, parts: Mapping[str, Any]) -> Iterator[Entries]:
    arrays = parts["row"], parts["col"], parts["data"]
    if len({len(each) for each in arrays}) > 1:
        raise _unusable(request, "its indices and its values differ in number")
    for first in range(0, len(arrays[0]), BAND_ENTRIES):
        yield Entries(*(each[first : first + BAND_ENTRIES] for each in arrays))


def parts_source(
    request: Request, form: str, layout: str, shape: Any, parts: Mapping[str, Any], names: Sequence[str] = ()
) -> Source:
    """A matrix from SciPy's arrays for the `layout` "csr", "csc" or "coo", each of them sliceable."""
    if layout not in ("csr", "csc", "coo"):
        raise _unusable(request, f"its format is {layout[:20]!r}; save it as CSR, CSC or COO")
    try:
        m, n = map(int, shape)
        if "coords" in parts:
            parts = {**parts, **dict(zip(("row", "col"), parts["coords"][...], strict=True))}
        data, *indices = (parts[key] for key in (("data", "row", "col") if layout == "coo" else SPARSE_PARTS))
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise _unusable(request, f"its shape or one of its arrays is missing or damaged ({error})") from error
    are_vectors = all(len(each.shape) == 1 for each in (data, *indices))
    if (
        not are_vectors
        or data.dtype.kind not in "biuf"
        or any(each.dtype.kind not in "iu" for each in indices)
    ):
        raise _unusable(request, "it needs a vector of real numbers, and vectors of whole indices")
    if layout == "coo":
        entries = _listed_entries(request, parts)
    else:
        entries = _compressed_entries(request, layout, parts, m if layout == "csr" else n)
    return sparse_source(request, form, (m, n), data.dtype, entries, names)


def scipy_source(request: Request, matrix: Any) -> Source:
    matrix = matrix if matrix.format in ("csr", "csc", "coo") else matrix.tocsr()
    keys = ("data", "row", "col") if matrix.format == "coo" else SPARSE_PARTS
    parts = {key: getattr(matrix, key) for key in keys}
    return parts_source(request, "SciPy sparse", matrix.format, matrix.shape, parts)


def doubt_absent_pairs(request: Request, source: Source) -> Source:
    """For the formats that define an absent entry as zero, where a cost matrix has no such pair."""
    if source.bands is not None and (request.options.kind or source.kind) == "matrix":
        source.if_gaps = (
            f"{request.name} is sparse, so the pairs that it does not list are forbidden, and do not cost "
            "zero: save it dense if they should"
        )
    return source
