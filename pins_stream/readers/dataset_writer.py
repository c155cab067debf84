"""Write a checked source as the arrays of a dataset, or hold it in memory."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.array_files import row_blocks
from pins_stream.readers.checking import CheckedSource
from pins_stream.readers.source import Block, Request, Source
from pins_stream.readers.weights_files import checked_weights, weight_blocks, weights_request
from pins_stream.storage.arrays import write_array
from pins_stream.storage.codec.zarr_writer import RowWriter
from pins_stream.storage.datasets import DatasetInfo, HeldDataset
from pins_stream.storage.locations import join
from pins_stream.storage.stored import Region, corner
from pins_stream.storage.values import check_values, name_place


def hold_source(request: Request, source: Source) -> HeldDataset:
    """The dataset in memory, for a source that is small and already there."""
    checked = CheckedSource(request, source)
    blocks = list(checked.blocks())
    data = np.concatenate([block.values for block in blocks])
    weights = np.concatenate([block.weights for block in blocks]) if source.weighted else None
    dataset = HeldDataset(checked.info(data.shape, 0), data, weights)
    dataset.dropped = checked.dropped
    return dataset


def store_source(request: Request, source: Source, draft: str) -> DatasetInfo:
    checked, options, entries = CheckedSource(request, source), request.options, None
    if source.bands is not None and checked.kind != "grid" and not options.drop_missing:
        entries, chunk_bytes = _store_sparse(checked, source.bands, draft)
        shape = (checked.seen, *source.row_shape)
    else:
        data = (
            _store_tiles(checked, draft)
            if checked.kind == "matrix" and source.array is not None
            else _store_rows(checked, draft)
        )
        shape, chunk_bytes = data.shape, data.chunk_bytes
    if options.weights_file:
        blocks = weight_blocks(
            weights_request(options.weights_file, options, request.scratch), source.warnings
        )
        if (count := _store_weights(blocks, checked.dropped, draft)) != checked.seen:
            raise InputError(
                f"{options.weights_file} has {count:,} weights, "
                f"but {request.name} has {checked.seen:,} points"
            )
    if len(checked.dropped):
        write_array(join(draft, "dropped"), checked.dropped)
    return checked.info(shape, chunk_bytes, entries)


def _store_tiles(checked: CheckedSource, draft: str) -> Any:
    """A matrix goes by tile, since its rows may be long."""

    def check(tile: np.ndarray, region: Region) -> None:
        check_values("matrix", tile, name_place(checked.request.name, corner(region)))

    return write_array(join(draft, "data"), checked.source.array, checked.dtype, check)


def _store_rows(checked: CheckedSource, draft: str) -> Any:
    data = RowWriter(join(draft, "data"), checked.row_shape, checked.dtype)
    weights = RowWriter(join(draft, "weights"), (), np.float64) if checked.source.weighted else None
    for block in checked.blocks():
        data.append(block.values)
        if weights and block.weights is not None:
            weights.append(block.weights)
    if weights:
        weights.finish()
    return data.finish()


def _store_sparse(checked: CheckedSource, bands: Iterable[Any], draft: str) -> tuple[int, int]:
    """Write the CSR form. Returns its number of entries, and the bytes that one read decodes."""
    name, source = checked.request.name, checked.source
    data, indices = (
        RowWriter(join(draft, "data"), (), checked.dtype),
        RowWriter(join(draft, "indices"), (), np.int32),
    )
    offsets = [np.zeros(1, np.int64)]
    for band in bands:

        def place(index: tuple[int, ...], band: Any = band) -> str:
            row = checked.seen + np.searchsorted(band.indptr, index[0], side="right") - 1
            return f"{name}, index [{row}, {band.indices[index[0]]}]"

        check_values(checked.kind, band.data, place)
        offsets.append(band.indptr[1:] + np.int64(data.rows))
        data.append(band.data)
        indices.append(band.indices)
        checked.seen += band.shape[0]
    write_array(join(draft, "indptr"), np.concatenate(offsets), np.int32 if data.rows < 2**31 else np.int64)
    indices.finish()
    if source.weighted:
        _store_weights(checked_weights(name, map(Block, row_blocks(source.weights))), checked.dropped, draft)
    if source.if_gaps and data.rows < checked.seen * source.row_shape[0]:
        source.assume(source.if_gaps)
    chunk_bytes = data.finish().chunk_bytes
    return data.rows, chunk_bytes


def _store_weights(blocks: Iterable[np.ndarray], dropped: np.ndarray, draft: str) -> int:
    """Write those of the points that were kept. Returns how many there were in all."""
    weights, count = RowWriter(join(draft, "weights"), (), np.float64), 0
    for block in blocks:
        first, last = np.searchsorted(dropped, [count, count + len(block)])
        weights.append(np.delete(block, dropped[first:last] - count))
        count += len(block)
    weights.finish()
    return count
