"""What reading a text table skipped or assumed, as warnings where that could change the answer."""

from __future__ import annotations

import math
import os

from pins_stream.readers.cells import is_number, parse_number
from pins_stream.readers.columns import NOT_A_MATRIX, TELLING_ROWS, Selection, names_sources
from pins_stream.readers.layout import Layout, Row
from pins_stream.readers.source import Source
from pins_stream.storage.column_names import listed

# Point clouds as text, where the columns after x, y and z are normals, colours or an intensity.
_CLOUD_SUFFIXES = (".xyz", ".xyzn", ".xyzi", ".xyzrgb", ".pts", ".ptx", ".asc", ".pwn")
_NORMAL_TOLERANCE = 0.01  # of a unit vector's length, at three decimals


def _has_normals(layout: Layout, columns: list[int]) -> bool:
    """Whether three of the columns after a position hold unit vectors."""
    rows = [[parse_number(row.get(at), ".") or 0 for at in columns] for row in layout.body]
    return any(
        all(abs(math.hypot(*row[first : first + 3]) - 1) < _NORMAL_TOLERANCE for row in rows)
        for first in range(3, len(columns) - 2)
    )


def _lists_pairs(rows: list[Row], columns: list[int]) -> bool:
    """Whether the rows are a source, a target and a cost, in the order of either, from 0 or 1."""
    pairs = [tuple(row.get(at) for at in columns[:2]) for row in rows]
    if len(columns) != 3 or not all(each.isdecimal() and len(each) < 10 for pair in pairs for each in pair):
        return False
    sides = [list(map(int, side)) for side in zip(*pairs, strict=True)]
    is_ordered = any(side == sorted(side) and side[0] <= 1 and side[0] < side[-1] for side in sides)
    return is_ordered and len(set(pairs)) == len(pairs) >= TELLING_ROWS


def doubt_count_line(layout: Layout, selection: Selection, source: Source, rows: int) -> None:
    """With all rows counted: many formats start with a line of sizes, which may be as wide as a row."""
    request, (first, *others) = selection.request, layout.body
    if layout.header_line or request.options.header is not None or request.options.skip_rows is not None:
        return
    sizes = first.fields[: first.width]
    if rows < TELLING_ROWS or str(rows - 1) not in sizes or not all(map(str.isdecimal, sizes)):
        return
    stands_out = not all(row.get(at).lstrip("+-").isdecimal() for row in others for at in selection.values)
    is_off = sizes == [str(rows - 1), "0", "0"]  # either format, without its first line
    is_matrix_market = sizes[2:] == [str(rows - 1)] and _lists_pairs(others, selection.values)
    if stands_out or is_off or is_matrix_market:
        source.warnings.append(
            f"{request.name}: line {first.line} ({first.record[:40]!r}) is read as data, though it may count "
            f"the {rows - 1:,} rows below it: say --skip-rows {first.line} or --no-header"
        )


def doubt_layout(layout: Layout, selection: Selection, source: Source) -> None:
    """The doubts that the first rows raise."""
    request, columns = selection.request, selection.values
    # A line of prose above a header is a title. Any other could be a damaged row, or another format's header.
    rows = [
        row
        for row in layout.skipped
        if row.line > (layout.header_line or 0) or any(map(is_number, row.fields))
    ]
    if rows:
        lines = listed([str(row.line) for row in rows])
        source.warnings.append(
            f"{request.name}: skipped line{'s' * (len(rows) > 1)} {lines} ({rows[0].record[:40]!r}) as a "
            "title or units: check that this is no data. With --skip-rows, a title is skipped in silence"
        )
    is_matrix = request.options.kind == "matrix" and not request.options.columns
    if is_matrix and not names_sources(layout.names[columns[0]]) and _lists_pairs(layout.body, columns):
        source.warnings.append(
            f"{request.name}: {selection.phrase(columns[:1])} is read as costs, {NOT_A_MATRIX}"
        )
    if request.options.columns or not request.for_points or request.only_weights:
        return
    if holes := [at for at in sorted(layout.blank) if columns[0] < at < columns[-1]]:
        source.warnings.append(
            f"{request.name}: left out the empty {selection.phrase(holes)}: confirm with --columns"
        )
    if any(layout.names) or len(columns) <= 3:
        return
    is_cloud = os.path.splitext(request.name.lower().removesuffix(".gz"))[1] in _CLOUD_SUFFIXES
    if is_cloud or (len(columns) <= 10 and _has_normals(layout, columns)):
        source.assume(
            f"{request.name}: the coordinates include {selection.phrase(columns[3:])}, which may be normals "
            f"or colours: for the position alone, say --columns {columns[0] + 1}-{columns[2] + 1}"
        )


def doubt_edges(layout: Layout, selection: Selection, source: Source, rows: int) -> None:
    """With all rows counted: an empty column at the edge of a grid or a matrix is a margin, or is missing."""
    request, first, last = selection.request, selection.values[0], selection.values[-1]
    if request.for_points or request.options.columns:
        return
    width, kind = len(selection.values), request.options.kind
    is_empty = [not any(row.get(at) for row in layout.body) for at in range(len(layout.names))]
    named = [at for at, name in enumerate(layout.names) if name and is_empty[at]]
    margins = [at for at in range(first) if is_empty[at]]
    margins += [last + 1] * all(row.fields[last + 1 : last + 2] == [""] for row in layout.body)
    empty = listed([selection.label(at) if at in named else str(at + 1) for at in named or margins])
    if named or (margins and width + len(margins) == rows):  # with them it would be square
        raise selection.error(
            f": column {empty} of this {kind} is empty: fill it, or list the others in --columns"
        )
    if margins and rows != width:
        source.warnings.append(
            f"{request.name}: left out the empty column {empty}, which makes this a {rows} x {width} {kind}: "
            "confirm with --columns"
        )
