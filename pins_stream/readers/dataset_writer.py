"""Check a source's numbers, and write them as the arrays of a dataset or hold them in memory."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.array_files import row_blocks
from pins_stream.readers.detect import read
from pins_stream.readers.source import MAX_HEADER_NAMES, MAX_PLAIN_WIDTH, Block, Request, Source, stored_type
from pins_stream.storage.arrays import write_array
from pins_stream.storage.codec.zarr_writer import RowWriter
from pins_stream.storage.column_names import MAX_LISTED, MAX_NAME_CHARS
from pins_stream.storage.datasets import DatasetInfo, HeldDataset, describe
from pins_stream.storage.locations import Location, join, resolve, shown
from pins_stream.storage.read_options import ReadOptions
from pins_stream.storage.stored import Region, corner
from pins_stream.storage.values import check_values, name_place, require_mass

_MAX_WARNINGS, _MAX_WARNING_CHARS = 20, 2000  # an uploaded dataset may claim any


class _Checked:
    """A source as one kind of dataset, checked as its blocks pass."""

    def __init__(self, request: Request, source: Source) -> None:
        self.request, self.source = request, source
        self.kind = kind = request.options.kind or source.kind or "points"
        name, rank = request.name, 1 + len(source.row_shape)
        if kind != "points" and (source.weighted or request.options.weights_file):
            raise InputError(f"{name} is read as a {kind}, which takes no separate weights")
        if kind != "points" and request.options.drop_missing:
            raise InputError(f"{name} is read as a {kind}, but --drop-missing is for points")
        if (kind == "points" and rank > 2) or (kind == "matrix" and rank != 2):
            hint = ": to read it as masses, say --as grid" if kind == "points" else ""
            raise InputError(
                f"{name} has {rank} ax{'e' if rank > 1 else 'i'}s, so it cannot be read as {kind}{hint}"
            )
        self.row_shape = (source.row_shape or (1,)) if kind == "points" else source.row_shape
        self.dtype = stored_type(source.dtype)
        self.seen = 0  # rows, with those that were dropped
        self._dropped: list[np.ndarray] = []
        self._dropped_lines: list[int] = []

    @property
    def dropped(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, np.int64), *self._dropped])

    def blocks(self) -> Iterator[Block]:
        request, kind, name = self.request, self.kind, self.request.name
        rows, negative, positive, weighty = 0, False, False, False
        for block in self.source.blocks:
            request.require_room_for((self.seen + len(block.values), *self.row_shape), self.dtype)
            block = self._check(block)
            rows += len(block.values)
            negative = negative or bool((block.values < 0).any())
            positive = positive or bool((block.values > 0).any())
            weighty = weighty or (block.weights is not None and bool(block.weights.any()))
            yield block
        if not rows:
            raise InputError(
                f"{name} is empty: {'every point is missing' if self.seen else 'it has no rows of numbers'}"
            )
        undecided = not (
            request.options.kind
            or self.source.kind
            or request.options.weights_file
            or request.options.drop_missing
        )
        if undecided and not negative and rows == self.row_shape[0] > MAX_PLAIN_WIDTH:
            raise InputError(
                f"{name} is a square table of {rows} x {rows} non-negative numbers with no header, "
                "so it could be points or a grid: say --as points or --as grid "
                "(as=grid in a URL, kind='grid' in Python)"
            )
        if kind == "grid":
            require_mass(name, kind, positive)
        if self.source.weighted:
            require_mass(name, "weights", weighty)

    def _check(self, block: Block) -> Block:
        with np.errstate(over="ignore"):  # too large for its type: reported below as infinite
            values = np.asarray(block.values, self.dtype)
        rows, weights = values.reshape(len(values), *self.row_shape), block.weights
        first, self.seen = self.seen, self.seen + len(values)
        place = name_place(self.request.name, [first], block.lines, self.source.labels)
        keep: Any = slice(None)
        if self.request.options.drop_missing:
            keep = np.isfinite(rows).all(axis=1) & (True if weights is None else ~np.isnan(weights))
            self._dropped.append(first + (gone := np.flatnonzero(~keep)))
            if block.lines is not None and len(self._dropped_lines) < MAX_LISTED:
                self._dropped_lines += [block.lines[at] for at in gone[:MAX_LISTED]]
            weights = None if weights is None else np.where(keep, weights, 0)
        else:
            check_values(
                self.kind, values, place, " (--drop-missing leaves such points out)" * (self.kind == "points")
            )
        if weights is not None:
            check_values("weights", weights, place)
        return Block(rows[keep], None if weights is None else np.asarray(weights[keep], np.float64))

    def info(self, shape: tuple[int, ...], chunk_bytes: int, entries: int | None = None) -> DatasetInfo:
        source, weights_file, dropped = self.source, self.request.options.weights_file, self.dropped
        notes, warnings = [source.form, *source.notes], list(source.warnings)
        if entries is not None:
            notes.append(f"{entries:,} {'allowed pairs' if self.kind == 'matrix' else 'stored entries'}")
        if weights_file:
            notes.append(f"weights from {shown(weights_file)}")
        if count := len(dropped):
            places = (self._dropped_lines or dropped)[:MAX_LISTED]
            where = f"{'line' if self._dropped_lines else 'row index'} {', '.join(map(str, places))}"
            more = f" and {count - len(places):,} more" if count > len(places) else ""
            notes.append(f"dropped {count:,} missing")
            warnings.append(
                f"{self.request.name}: dropped {count:,} point{'s' * (count > 1)} with a missing or infinite "
                f"value, at {where}{more}. A plan counts only the points that are left"
            )
        is_chosen = self.kind == "points" and (any(source.header) or len(source.header) != shape[1])
        has_names = self.kind == "points" and any(source.columns)
        return DatasetInfo(
            self.kind,
            shape,
            self.dtype.name,
            chunk_bytes,
            f"{describe(self.kind, shape)} ({'; '.join(notes)})",
            source.weighted or bool(weights_file),
            entries,
            columns=tuple(name[:MAX_NAME_CHARS] for name in source.columns) if has_names else (),
            warnings=tuple(warning[:_MAX_WARNING_CHARS] for warning in warnings[:_MAX_WARNINGS]),
            assumption=source.assumption,
            header=tuple(name[:MAX_NAME_CHARS] for name in source.header[: MAX_HEADER_NAMES * is_chosen]),
            weight_column=source.weight_column,
            dropped=count,
        )


def hold_source(request: Request, source: Source) -> HeldDataset:
    """The dataset in memory, for a source that is small and already there."""
    checked = _Checked(request, source)
    blocks = list(checked.blocks())
    data = np.concatenate([block.values for block in blocks])
    weights = np.concatenate([block.weights for block in blocks]) if source.weighted else None
    dataset = HeldDataset(checked.info(data.shape, 0), data, weights)
    dataset.dropped = checked.dropped
    return dataset


def store_source(request: Request, source: Source, draft: str) -> DatasetInfo:
    checked, options, entries = _Checked(request, source), request.options, None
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


def _store_tiles(checked: _Checked, draft: str) -> Any:
    """A matrix goes by tile, since its rows may be long."""

    def check(tile: np.ndarray, region: Region) -> None:
        check_values("matrix", tile, name_place(checked.request.name, corner(region)))

    return write_array(join(draft, "data"), checked.source.array, checked.dtype, check)


def _store_rows(checked: _Checked, draft: str) -> Any:
    data = RowWriter(join(draft, "data"), checked.row_shape, checked.dtype)
    weights = RowWriter(join(draft, "weights"), (), np.float64) if checked.source.weighted else None
    for block in checked.blocks():
        data.append(block.values)
        if weights and block.weights is not None:
            weights.append(block.weights)
    if weights:
        weights.finish()
    return data.finish()


def _store_sparse(checked: _Checked, bands: Iterable[Any], draft: str) -> tuple[int, int]:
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
        _store_weights(_checked_weights(name, map(Block, row_blocks(source.weights))), checked.dropped, draft)
    if source.if_gaps and data.rows < checked.seen * source.row_shape[0]:
        source.assume(source.if_gaps)
    chunk_bytes = data.finish().chunk_bytes
    return data.rows, chunk_bytes


def weights_request(path: Location, options: ReadOptions, scratch: Path) -> Request:
    """A weights file is spelled like its points' file, but has a layout of its own."""
    spelling = ReadOptions(kind="points", decimal=options.decimal, encoding=options.encoding)
    return Request(resolve(path), shown(path), spelling, scratch, only_weights=True)


def _checked_weights(name: str, blocks: Iterable[Block]) -> Iterator[np.ndarray]:
    rows, weighty = 0, False
    for block in blocks:
        place = name_place(name, [rows], block.lines)
        rows += len(block.values)
        if rows > 1 and block.values.shape[1:] not in ((), (1,)):
            raise InputError(
                f"{name} has more than one column, and none is named weight "
                "(if its commas are decimal marks, say --decimal ,)"
            )
        check_values("weights", block.values, place)
        weighty = weighty or bool(block.values.any())
        yield np.asarray(block.values, np.float64).reshape(-1)
    require_mass(name, "weights", weighty)


def weight_blocks(request: Request, warnings: list[str]) -> Iterator[np.ndarray]:
    """The weights in a file. Adds to `warnings` once they have all been read."""
    with request.held:
        source = read(request)
        yield from _checked_weights(request.name, source.blocks)
    warnings += source.warnings


def _store_weights(blocks: Iterable[np.ndarray], dropped: np.ndarray, draft: str) -> int:
    """Write those of the points that were kept. Returns how many there were in all."""
    weights, count = RowWriter(join(draft, "weights"), (), np.float64), 0
    for block in blocks:
        first, last = np.searchsorted(dropped, [count, count + len(block)])
        weights.append(np.delete(block, dropped[first:last] - count))
        count += len(block)
    weights.finish()
    return count
