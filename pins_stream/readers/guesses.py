"""What reading a text table skipped or assumed, as warnings where that could change the answer."""

from __future__ import annotations

import math
import os

from pins_stream.readers.cells import is_number, parse_number
from pins_stream.readers.columns import Selection
from pins_stream.readers.layout import Layout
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
