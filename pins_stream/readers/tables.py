"""CSV, TSV and whitespace tables, a batch at a time.

NumPy's parser takes each batch that is plain. Any other is read field by field, which accepts more
spellings and names the line of a fault.
"""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Iterator

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.cells import (
    WHITESPACE,
    decimal_evidence,
    is_missing,
    is_number,
    parse_number,
    split_record,
    used_width,
)
from pins_stream.readers.columns import Selection, select_columns
from pins_stream.readers.guesses import doubt_count_line, doubt_edges, doubt_layout
from pins_stream.readers.layout import Layout, find_layout, refuse_positions_or_data
from pins_stream.readers.lines import Batch, is_comment, read_records, without_comments
from pins_stream.readers.source import Block, Request, Source

# The layout is judged from this many records, or from fewer once they are this long in all.
_SAMPLE_RECORDS = 200
_SAMPLE_CHARS = 30_000
_LEAST_SAMPLE_RECORDS = 12
_SAMPLE_COMMENTS = 20  # the last ones above the data, where a header may be

_FORMS = {",": "CSV", "\t": "tab-separated", ";": "semicolon-separated", WHITESPACE: "space-separated"}
_SWAP_MARKS = str.maketrans(",.", ".,")
_TOTAL = re.compile(r"(grand )?totals?:?|summe?:?", re.IGNORECASE)


def _take_sample(batches: Iterator[Batch]) -> tuple[Batch, list[Batch]]:
    """The first records with the comments above them, and the batches used up to get them."""
    comments: list[tuple[int, str]] = []
    rows: list[tuple[int, str]] = []
    used, chars = [], 0
    for batch in batches:
        used.append(without_comments(batch))
        for line, record in zip(*batch, strict=True):
            if is_comment(record):
                if len(rows) < _LEAST_SAMPLE_RECORDS:
                    comments = [*comments[1 - _SAMPLE_COMMENTS :], (line, record)]
            elif record.strip():
                rows.append((line, record))
                chars += len(record)
            if len(rows) >= (_SAMPLE_RECORDS if chars < _SAMPLE_CHARS else _LEAST_SAMPLE_RECORDS):
                break
        else:
            continue
        break
    sample = sorted(comments + rows)
    return Batch([line for line, _ in sample], [record for _, record in sample]), used


class _Parser:
    """Turns batches of records into blocks of the selected columns."""

    def __init__(self, request: Request, layout: Layout, selection: Selection) -> None:
        self.request, self.layout, self.selection = request, layout, selection
        self.width = len(layout.names)
        self.used = selection.used
        self.decimal = request.options.decimal  # None until a number shows it
        self.first_gap: int | None = None  # the line of a row that has every field, each of them empty

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.request.name}, line {line}: {problem}")

    def parse(self, batch: Batch) -> Block:
        if self.decimal is None:
            self._settle_decimal(batch)
        values = self._parse_plain(batch.records)
        if values is not None:
            return self.selection.block(values, batch.numbers)
        lines, rows = [], []
        for line, record in zip(*batch, strict=True):
            fields = split_record(record, self.layout.delimiter)
            # In a single column, a quoted nothing is how pandas writes a missing value.
            if any(fields) or (self.width == 1 and record == '""'):
                lines.append(line)
                rows.append(self._parse_row(line, fields))
            elif self.first_gap is None and len(fields) >= self.width > 1:
                self.first_gap = line
        return self.selection.block(np.array(rows, float).reshape(-1, len(self.used)), lines)

    def _settle_decimal(self, batch: Batch) -> None:
        delimiter, text = self.layout.delimiter, "".join(batch.records)
        commas = "," in text and (delimiter != "," or '"' in text)
        if not commas and "." not in text:
            return
        rows = (split_record(record, delimiter) for record in batch.records)
        self.decimal, doubtful = decimal_evidence(
            row[at] for row in rows for at in self.used if at < len(row)
        )
        if doubtful is None:
            return
        if "." in doubtful and delimiter != ";":  # semicolons are the custom where points group thousands
            self.decimal = "."
            return
        line = next(line for line, record in zip(*batch, strict=True) if doubtful in record)
        raise self.error(
            line,
            f"{doubtful!r} could hold a decimal mark or a thousands separator: give the mark with --decimal",
        )

    def _parse_plain(self, records: list[str]) -> np.ndarray | None:
        """The used columns, if every record has the same fields and NumPy reads them all."""
        delimiter = self.layout.delimiter
        count = len(split_record(records[0], delimiter))
        if count < self.width or (self.decimal == "," and delimiter == ","):
            return None
        if self.decimal == ",":
            records = "\n".join(records).translate(_SWAP_MARKS).split("\n")
        # Two characters of an unused field take the room of a double, so a row can be viewed as doubles.
        types = ["U2"] * count
        for at in self.used:
            types[at] = "f8"
        row_type = np.dtype([("", each) for each in types] if "U2" in types else "f8")
        separator = None if delimiter == WHITESPACE else delimiter
        try:
            with warnings.catch_warnings(action="error"):
                table = np.loadtxt(
                    records, row_type, comments=None, delimiter=separator, quotechar='"', ndmin=1
                )
        except (ValueError, UserWarning):
            return None
        if table.nbytes != 8 * count * len(records):
            return None
        table = table.reshape(-1).view(np.float64).reshape(len(records), count)
        empty = [*self.layout.blank.difference(self.used), *range(self.width, count)]
        return None if table[:, empty].view(np.uint64).any() else table[:, self.used]

    def _parse_row(self, line: int, fields: list[str]) -> list[float]:
        found = used_width(fields)
        # Spaces cannot mark an empty field, so there a short row has shifted.
        needed = self.width if self.layout.delimiter == WHITESPACE else max(self.used) + 1
        if found > self.width or len(fields) < needed:
            hint = " (--skip-rows passes over a title)" if line == self.layout.body[0].line else ""
            raise self.error(
                line, f"it has {found} field{'s' * (found != 1)}, but other rows have {self.width}{hint}"
            )
        for at in self.layout.blank:
            if at < found and at not in self.used and is_number(fields[at]):
                raise self.error(line, f"column {at + 1} has a number here, but is empty in the first rows")
        values = []
        for at in self.used:
            value = parse_number(fields[at], self.decimal or ".")
            if value is None and self.request.options.drop_missing and is_missing(fields[at]):
                value = np.nan
            if value is None:
                self.refuse_totals(line, fields)
                raise self.error(line, self._fault(line, at, fields[at]))
            values.append(value)
        return values

    def refuse_totals(self, line: int, fields: list[str]) -> None:
        if _TOTAL.fullmatch(fields[0]):
            raise self.error(line, "this looks like a row of totals, not of data: remove it")

    def _fault(self, line: int, column: int, field: str) -> str:
        place = f"column {self.selection.label(column)}"
        first = line == self.layout.body[0].line and self.layout.header_line is None
        hint = " (--header takes this line for names)" if first else ""
        if is_missing(field):
            hint = hint or " (--drop-missing leaves such points out)" * self.request.for_points
            return f"{place} has no value" + (f", only {field!r}" if field else "") + hint
        if is_number(field):
            return f"{field!r} in {place} does not use the decimal mark {self.decimal!r} of the other numbers"
        return f"{field[:40]!r} in {place} is not a number{hint or ' (--columns chooses what is read)'}"


def _blocks(parser: _Parser, batches: Iterator[Batch], source: Source) -> Iterator[Block]:
    layout, rows = parser.layout, 0
    start = layout.body[0].line
    last = layout.body[0][:2]
    for numbers, records in map(without_comments, batches):
        above = next((at for at, line in enumerate(numbers) if line >= start), len(numbers))
        if above < len(numbers):
            block = parser.parse(Batch(numbers[above:], records[above:]))
            if block.lines:
                last = block.lines[-1], records[numbers.index(block.lines[-1])]
            rows += len(block.values)
            yield block
    parser.refuse_totals(last[0], split_record(last[1], layout.delimiter))
    refuse_positions_or_data(parser.request, layout, rows)
    doubt_edges(layout, parser.selection, source, rows)
    doubt_count_line(layout, parser.selection, source, rows)
    if parser.first_gap is not None and parser.first_gap < last[0]:
        problem = f"{parser.request.name}, line {parser.first_gap}: this row has separators but no values"
        if not parser.request.for_points:
            raise InputError(f"{problem}: fill it, or remove it")
        source.warnings.append(f"{problem}. Such rows are skipped, and a plan counts only the others")
    if parser.decimal == ",":
        source.notes.insert(1, "decimal commas")


def read_table(request: Request) -> Source:
    batches = read_records(request)
    sample, used = _take_sample(batches)
    layout = find_layout(request, sample)
    selection = select_columns(request, layout.names, layout.contents)
    notes = [f"header on line {layout.header_line}" if layout.header_line else "no header"]
    if skipped := len(layout.skipped):
        notes.append(f"skipped {skipped} line{'s' * (skipped > 1)} of text")
    form = _FORMS.get(layout.delimiter, f"separated by {layout.delimiter!r}")
    source = Source(
        form if len(layout.names) > 1 else "text", (len(selection.values),), np.float64, (), notes=notes
    )
    source.blocks = _blocks(_Parser(request, layout, selection), itertools.chain(used, batches), source)
    doubt_layout(layout, selection, selection.describe(source))
    if not (layout.header_line or layout.labels or request.options.columns or source.weighted):
        source.kind = None  # empty columns around a table do not make it points
    return source
