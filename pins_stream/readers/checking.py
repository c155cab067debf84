"""Check a source's numbers as they pass, leave out missing points on request, and describe the result."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.source import MAX_HEADER_NAMES, MAX_PLAIN_WIDTH, Block, Request, Source, stored_type
from pins_stream.storage.column_names import MAX_LISTED, MAX_NAME_CHARS
from pins_stream.storage.datasets import DatasetInfo, describe
from pins_stream.storage.locations import shown
from pins_stream.storage.values import check_values, name_place, require_mass

_MAX_WARNINGS, _MAX_WARNING_CHARS = 20, 2000  # an uploaded dataset may claim any


class CheckedSource:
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
