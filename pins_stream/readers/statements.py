"""Text formats with a grammar of their own (PLY, OFF, OBJ, Matrix Market): counted lines of plain numbers."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Iterator

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.columns import Selection
from pins_stream.readers.lines import Batch, read_lines
from pins_stream.readers.source import Block, Request

_AS_PYTHON = str.maketrans("Dd\u2212_", "ee-?")  # Python would take an underscore between digits
_COUNT = re.compile(r"\+?[0-9]{1,18}")


class Statements:
    """The lines of a file that say something: none is blank, and what follows `comment` is gone."""

    def __init__(self, request: Request, comment: str | None, skip: int = 0) -> None:
        self.request, self._comment = request, comment
        self._batches, self._held = read_lines(request, skip), Batch([], [])

    def _refill(self) -> bool:
        while not self._held.records:
            if (batch := next(self._batches, None)) is None:
                return False
            records = batch.records
            if self._comment and self._comment in "".join(records):
                records = [record.partition(self._comment)[0] for record in records]
            says = list(map(str.strip, records))
            self._held = Batch(list(itertools.compress(batch.numbers, says)), list(filter(None, says)))
        return True

    def take(self, count: float = np.inf) -> Iterator[Batch]:
        """The next `count`, or as many as are left."""
        while count > 0 and self._refill():
            (numbers, records), size = self._held, int(min(count, len(self._held.records)))
            self._held, count = Batch(numbers[size:], records[size:]), count - size
            yield Batch(numbers[:size], records[:size])

    def exactly(self, count: int, what: str) -> Iterator[Batch]:
        found = 0
        for batch in self.take(count):
            found += len(batch.records)
            yield batch
        if found < count:
            raise InputError(
                f"{self.request.name} is cut short: it should hold {count:,} {what}, not {found:,}"
            )

    def peek(self, what: str) -> tuple[int, str]:
        """The next line's number and text, which must be there."""
        if not self._refill():
            raise InputError(f"{self.request.name} is cut short: it has no {what}")
        return self._held.numbers[0], self._held.records[0]

    def pop(self, what: str) -> tuple[int, str]:
        found = self.peek(what)
        self.skip(1)
        return found

    def skip(self, count: float = np.inf) -> int:
        """Returns how many there were to pass over."""
        return sum(len(batch.records) for batch in self.take(count))


def counts(request: Request, line: int, text: str, sizes: tuple[int, ...], what: str) -> list[int]:
    """The whole numbers of a header's line, of which there may be any of `sizes`."""
    words = text.split()
    if len(words) not in sizes or not all(map(_COUNT.fullmatch, words)):
        raise InputError(f"{request.name}, line {line}: {text[:60]!r} should give {what}")
    return list(map(int, words))


def number_rows(request: Request, batch: Batch, width: int, *, or_more: bool = False) -> np.ndarray:
    """(lines, width) the numbers on each line, or with `or_more` the first of them."""
    try:
        with warnings.catch_warnings(action="error"):
            rows = np.loadtxt(batch.records, comments=None, ndmin=2)
        if len(rows) == len(batch.records) and (
            rows.shape[1] == width or (or_more and rows.shape[1] > width)
        ):
            return rows[:, :width]
    except (ValueError, UserWarning):
        pass
    found = []
    for line, record in zip(*batch, strict=True):
        words = record.split()
        if len(words) < width or (len(words) > width and not or_more):
            raise InputError(
                f"{request.name}, line {line}: it has {len(words)} values, but should have {width}"
            )
        for word in words[:width]:
            try:
                found.append(float(word.translate(_AS_PYTHON)))
            except ValueError:
                raise InputError(f"{request.name}, line {line}: {word[:40]!r} is not a number") from None
    return np.array(found).reshape(-1, width)


def selected_blocks(
    selection: Selection, batches: Iterator[Batch], *, or_more: bool = False
) -> Iterator[Block]:
    """Lines that have a number for each of the selection's names, as blocks of those that it uses."""
    for batch in batches:
        rows = number_rows(selection.request, batch, len(selection.names), or_more=or_more)
        yield selection.block(rows[:, selection.used], batch.numbers)
