"""Work out a table's layout from its first records: delimiter, title, header and label columns."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from pins_stream.base.errors import InputError
from pins_stream.readers.cells import (
    WHITESPACE,
    is_missing,
    is_near_number,
    is_number,
    is_text,
    is_unit,
    judge_column,
    split_record,
    used_width,
)
from pins_stream.readers.columns import TELLING_ROWS, Contents, role
from pins_stream.readers.lines import Batch, is_comment
from pins_stream.readers.source import MAX_PLAIN_WIDTH, Request

_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)  # the earlier wins a tie
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*')  # Excel's first line
_PADDED_FRACTION = re.compile(r"^-?\d+,0\d+$", re.MULTILINE)
_FRACTION = re.compile(r"^[-+]?\d*[.,]\d*[1-9]\d*$")
_COMMON_UNIT = re.compile(
    r"[(\[].*|[kcmun\u00b5]?(m|g|s)[23]?(/\w+)?|deg(rees?)?|\u00b0.?|rad|ft|px|%|[-\u2013]*|text|string|date"
)
_COMMENT_LEAD = re.compile(r"\s*[#%/]+ *(?:(?:columns?|fields?|format)\s*[:=]\s*)?", re.IGNORECASE)
# A field such as "5;2" shows a wrong split, which may also have made two false numbers of each true one.
_MANGLED_PENALTY = 3
_TELLING_WHOLE_ROWS = 10  # `TELLING_ROWS`, where all the other numbers are whole too


class Row(NamedTuple):
    line: int
    record: str
    fields: list[str]

    @property
    def width(self) -> int:
        return used_width(self.fields)

    def get(self, column: int) -> str:
        return self.fields[column] if column < len(self.fields) else ""


@dataclass
class Layout:
    delimiter: str
    body: list[Row]  # the sampled rows of data
    names: list[str]  # one for each column; empty where there is none
    header_line: int | None = None
    skipped: list[Row] = field(default_factory=list)  # titles and units, above the body
    labels: set[int] = field(default_factory=set)  # columns of text, and a row index
    blank: set[int] = field(default_factory=set)
    doubts: dict[int, str] = field(default_factory=dict)  # labels that might be meant, and what they hold

    @property
    def contents(self) -> Contents:
        ids = (at for at, name in enumerate(self.names) if name and role(name) == "id")
        fractions = {at for at in ids if any(_FRACTION.search(row.get(at)) for row in self.body)}
        return Contents(self.labels, self.blank, self.doubts, fractions)

    @property
    def starts_with_positions(self) -> bool:
        """Whether the first row of data is 0, 1, 2 and so on, like the names that pandas makes up."""
        return self.header_line is None and _counts_up(self.body[0].fields[: len(self.names)], ("0",))


def _counts_up(fields: list[str], starts: tuple[str, ...] = ("0", "1")) -> bool:
    return (
        bool(fields)
        and fields[0] in starts
        and all(f == str(n) for n, f in enumerate(fields, int(fields[0])))
    )


def _has_decimals(fields: list[str]) -> bool:
    """Whether nearly all are written as reals. A spreadsheet drops the mark from the few that are whole."""
    return sum(not field.lstrip("+-").isdecimal() for field in fields) > 0.75 * len(fields)


def _choose_delimiter(request: Request, records: list[str]) -> str:
    if request.options.delimiter:
        return request.options.delimiter
    if declared := _DECLARED_DELIMITER.fullmatch(records[0]):
        return declared[1]
    text = "\n".join(records)
    present = [mark for mark in _DELIMITERS if mark in text or mark == WHITESPACE]
    one_name = records[0].strip('" ').isidentifier() and role(records[0].strip('" ')) in ("weight", "axis")
    if "," in present and all(map(is_number, records[1:])):  # perhaps one column, with decimal commas
        if one_name or request.options.decimal == ",":
            present.remove(",")
        elif not request.options.decimal and (padded := _PADDED_FRACTION.search(text)):
            raise InputError(
                f"{request.name}: {padded[0]!r} could be one number or two: say --decimal , or --delimiter ,"
            )

    if len(present) == 1:
        return present[0]
    return max(present, key=lambda delimiter: _fitness(records, delimiter))


def _fitness(records: list[str], delimiter: str) -> tuple[int, ...]:
    """How well a delimiter splits the sample: cleanly into numbers, or else into the most of them."""
    split_rows = numbers = mangled = fields = 0
    for record in records:
        row = [field for field in split_record(record, delimiter) if field]
        found = list(map(is_number, row))
        split_rows += len(row) > 1 and any(found)
        numbers += sum(found)
        fields += len(row)
        for cell, numeric in zip(row, found, strict=True):  # "1," is what "1, 2" leaves at its space
            joined = not numeric and any(mark in cell for mark in _DELIMITERS) and is_near_number(cell)
            mangled += joined or (numeric and cell.endswith(","))
    # Spaces also cut numbers out of labels such as "Plot 12", so more numbers need not be a better split.
    if delimiter != WHITESPACE and not mangled and 2 * split_rows >= len(records):
        return (1,)
    return 0, numbers - _MANGLED_PENALTY * mangled, -fields


def _known_names(fields: list[str]) -> int:
    return sum(role(field) is not None for field in fields)


def _likeness_to_names(fields: list[str]) -> tuple[int, bool, bool]:
    """What ranks a header above a row of units, which repeats itself and has a small vocabulary."""
    return _known_names(fields), not all(map(_COMMON_UNIT.fullmatch, fields)), len(set(fields)) == len(fields)


class _Table:
    """The sampled rows, and the shape that most of them share."""

    def __init__(self, request: Request, rows: list[Row], delimiter: str) -> None:
        self.request, self.rows, self.delimiter = request, rows, delimiter
        data = [row for row in rows if any(map(is_number, row.fields))]
        if not data:
            last = rows[-1]
            raise InputError(
                f"{request.name} has no rows of numbers: line {last.line} is {last.record[:60]!r}"
            )
        self.width = Counter(row.width for row in data).most_common(1)[0][0]
        data = [row for row in data if row.width == self.width]
        self.raw_width = max(len(row.fields) for row in data)
        self.numeric = [
            at
            for at, fields in enumerate(zip(*(row.fields[: self.width] for row in data), strict=True))
            if 2 * sum(map(is_number, fields)) >= len(data) and not judge_column(fields)[0]
        ]
        full = (row for row in data if all(is_number(row.fields[at]) for at in self.numeric))
        self.first_full = rows.index(next(full, data[0]))

    def error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self.request.name}, line {row.line}: {problem}")

    def names_in(self, row: Row, below: list[Row]) -> list[str] | None:
        """The name of each column, if `row` is a header for the rows below it."""
        if self.width <= row.width <= self.raw_width:
            cells = [row.get(at) for at in self.numeric]
            if all(map(is_text, cells[1:] if self.width > 1 and not row.fields[0] else cells)):
                return row.fields[: row.width]
        # R's write.table leaves out the name of the row names.
        if row.width == self.width - 1 and all(map(is_text, row.fields[: row.width])):
            firsts = [each.fields[0] for each in below]
            quoted = row.record.startswith('"') and all(each.record.startswith('"') for each in below)
            named = _known_names(row.fields) and (_counts_up(firsts, ("1",)) or all(map(is_text, firsts)))
            if quoted or named:
                return ["", *row.fields[: row.width]]
        return None

    def positions_in(self, row: Row, below: list[Row]) -> bool:
        """Whether `row` is a header of 0, 1, 2 and so on, as pandas writes for unnamed columns."""
        fields = row.fields[: row.width]
        positions = [field for field in fields if field and not is_text(field)]
        if not below or row.width != self.width or not all(fields[1:]) or not _counts_up(positions):
            return False
        firsts = [each.fields[0] for each in below]
        if not fields[0] and any(firsts):  # the unnamed column is the index
            return positions[0] == "0" or _counts_up(firsts) or all(map(is_text, firsts))
        if any(role(field) in ("id", "weight") for field in fields):
            return True
        reals = [each.get(at) for each in below for at in self.numeric]
        if positions[0] != "0" or len(positions) != len(self.numeric) or self.request.only_weights:
            return False
        if len(reals) < TELLING_ROWS or not all(_has_decimals([field]) for field in reals):
            return False
        if len(positions) > 2 and len(below) >= TELLING_ROWS:
            return True
        raise self.error(row, _POSITIONS_OR_DATA.format(row.record[:40]))

    def find_header(self) -> tuple[int, list[str]] | None:
        """The header's index among the rows, and its names."""
        rows, first, wanted = self.rows, self.first_full, self.request.options.header
        if wanted is False:
            return None
        named = [(at, names) for at in range(first) if (names := self.names_in(rows[at], rows[first:]))]
        if named:  # a title may look like a header, and so may a row of units
            return max(named, key=lambda found: (*_likeness_to_names(found[1]), found[0]))
        if wanted:
            at = next(at for at, row in enumerate(rows) if row.width >= self.width)
            return at, rows[at].fields[: rows[at].width]
        for at in range(max(0, first - 1), first + 1):
            if self.positions_in(rows[at], rows[at + 1 :]):
                return at, rows[at].fields[: self.width]
        return None

    def is_title(self, row: Row) -> bool:
        """Whether a row above the data is prose or units, and not a damaged row of it."""
        fields = [field for field in row.fields if field]
        if self.request.options.header is False and row.width == self.width:
            return False
        cells = [row.get(at) for at in self.numeric]
        units = any(map(is_text, cells)) and all(is_text(field) or is_missing(field) for field in fields)
        # Dashes in a grid, a matrix or a weights file are missing values, and so are those beside a label.
        if self.request.for_points and not self.request.only_weights and all(cells):
            labels = [field for at, field in enumerate(row.fields) if at not in self.numeric]
            units = units or (all(map(is_unit, cells)) and all(map(_COMMON_UNIT.fullmatch, labels)))
        return units or (is_text(fields[0]) and row.width != self.width and not self.is_short(row))

    def is_short(self, row: Row) -> bool:
        """Whether a row starts like the data, with a label and a number, though it does not go on so."""
        return self.numeric[:1] != [0] and any(is_number(row.get(at)) for at in self.numeric)

    def commented_names(self, comment: Row) -> list[str] | None:
        """The names in a comment such as NumPy's savetxt writes. Prose of the right length is not taken."""
        text = _COMMENT_LEAD.sub("", comment.record, count=1)
        for delimiter in (self.delimiter, ",", WHITESPACE):
            names = split_record(text, delimiter)
            names = names[: used_width(names)]
            if len(names) == self.width and all(is_text(name) for name in names if name):
                known = _known_names(names)
                if known == len(names) or (known and delimiter != WHITESPACE and " " not in "".join(names)):
                    return names
        return None

    def refuse_lost_header(self, row: Row) -> None:
        """A line that names columns but does not fit them may hide a weight among the coordinates."""
        options = self.request.options
        if options.columns or options.header is False or not self.request.for_points:
            return
        words = re.findall(r"\w+", row.record)
        roles = {role(word) for word in words}
        all_names = not is_comment(row.record) and _known_names(row.fields) == row.width > 1
        terse = len(words) <= 2 * self.width + 1
        if all_names or (terse and "axis" in roles and roles & {"weight", "id"}):
            raise self.error(
                row,
                f"{row.record[:60]!r} looks like a header, but does not match the {self.width} fields "
                "of each row: mend it, or choose with --columns and --weight-column",
            )


_POSITIONS_OR_DATA = "{!r} could be column numbers or data: say which with --header or --no-header"


def refuse_positions_or_data(request: Request, layout: Layout, rows: int) -> None:
    """With all rows counted: a first row of 0, 1, 2 and so on is suspect if it is long, or tops a square."""
    width = len(layout.names)
    suspect = rows - 1 == width > MAX_PLAIN_WIDTH or (width >= _TELLING_WHOLE_ROWS and rows not in (1, width))
    if suspect and request.options.header is None and layout.starts_with_positions:
        first = layout.body[0]
        raise InputError(f"{request.name}, line {first.line}: {_POSITIONS_OR_DATA.format(first.record[:40])}")


def _refuse_possible_index(table: _Table, layout: Layout) -> None:
    """A first column that counts the rows, with no name that says what it is."""
    request, body, (name, *other_names) = table.request, layout.body, layout.names
    if request.options.columns or request.options.weight_column == "1" or request.only_weights:
        return
    others = [row.get(at) for row in body for at in table.numeric[1:]]
    rereads_index = name == "X" and bool({"x", "V1"} & set(other_names))  # R's name for an unnamed column
    if not (request.for_points and others) or 0 in layout.labels or (role(name) and not rereads_index):
        return
    if any(role(other) == "axis" for other in other_names):
        enough = len(body) > 1
    elif _has_decimals(others):
        enough = len(body) >= TELLING_ROWS
    else:
        enough = len(body) >= _TELLING_WHOLE_ROWS and table.width > 2
    only_coordinate = all(role(layout.names[at]) in ("weight", "id") for at in table.numeric[1:])
    if enough and not only_coordinate and _counts_up([row.fields[0] for row in body]):
        raise table.error(
            body[0],
            "column 1 counts the rows, so it could be an index or a coordinate: list the coordinates "
            "with --columns, such as 2-3 to leave it out or 1-3 to keep it",
        )


def _classify_columns(layout: Layout) -> None:
    for at, name in enumerate(layout.names):
        if role(name) in ("axis", "weight"):  # text here is an error to report, not a label
            continue
        fields = [row.get(at) for row in layout.body]
        is_label, holds = judge_column(fields) if any(fields) else (bool(name), "no values in the first rows")
        if is_label:
            layout.labels.add(at)
            layout.doubts |= {at: holds} if holds else {}
        elif not any(fields):
            layout.blank.add(at)
    if layout.header_line and not layout.names[0] and 0 not in layout.blank:
        layout.labels.add(0)
        layout.doubts.pop(0, None)


def find_layout(request: Request, sample: Batch) -> Layout:
    """The layout of a table that starts with these records, comments among them."""
    comments = [Row(line, record, []) for line, record in zip(*sample, strict=True) if is_comment(record)]
    kept = [(line, record) for line, record in zip(*sample, strict=True) if not is_comment(record)]
    if not kept:
        raise InputError(f"{request.name} is empty: it has no rows of numbers")
    delimiter = _choose_delimiter(request, [record for _, record in kept])
    rows = [Row(line, record, split_record(record, delimiter)) for line, record in kept]
    rows = [row for row in rows if row.width and not _DECLARED_DELIMITER.fullmatch(row.record)]
    if not rows:
        raise InputError(f"{request.name} is empty: it has no rows of numbers")
    table = _Table(request, rows, delimiter)

    header = table.find_header()
    start = header[0] + 1 if header else 0
    while start < table.first_full and table.is_title(rows[start]):
        start += 1
    if start == len(rows):
        raise InputError(f"{request.name} has a header but no rows of numbers")
    layout = Layout(delimiter, rows[start:], [""] * table.width)
    layout.skipped = [row for at, row in enumerate(rows[:start]) if not header or at != header[0]]
    if header:
        layout.header_line, layout.names = rows[header[0]].line, header[1]
    elif request.options.header is None:
        above = [comment for comment in comments if comment.line < rows[start].line]
        for comment in reversed(above):
            if names := table.commented_names(comment):
                layout.header_line, layout.names = comment.line, names
                break
        else:
            for row in (*rows[:start], *above):
                table.refuse_lost_header(row)
    _classify_columns(layout)
    _refuse_possible_index(table, layout)
    return layout
