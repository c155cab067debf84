"""Matrix Market files, coordinate or array, with any symmetry.

SciPy's reader holds the whole matrix, and reads `1,5` as 1 and `1.5D3` as 1.5. This streams, and is strict.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.source import Request, Source
from pins_stream.readers.sparse_arrays import Entries, doubt_absent_pairs, sparse_source
from pins_stream.readers.statements import Statements, counts, number_rows

_START = re.compile(r"\s*%%?MatrixMarket", re.IGNORECASE)
_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|pattern)\s+"
    r"(general|symmetric|skew-symmetric|hermitian)"
)
# What an entry is multiplied by on the other side of the diagonal.
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def is_matrix_market(start: str) -> bool:
    return bool(_START.match(start))


def _listed_entries(
    text: Statements, shape: tuple[int, int], count: int, has_values: bool
) -> Iterator[Entries]:
    for batch in text.exactly(count, "entries"):
        rows = number_rows(text.request, batch, 2 + has_values)
        where = rows[:, :2]
        if not (good := ((where >= 1) & (where <= shape) & (where == np.floor(where))).all(axis=1)).all():
            raise InputError(
                f"{text.request.name}, line {batch.numbers[good.argmin()]}: this is no row and column of a "
                f"{shape[0]} x {shape[1]} matrix, counted from 1"
            )
        down, across = where.astype(np.int64).T - 1
        yield Entries(down, across, rows[:, 2] if has_values else np.ones(len(rows)))


def _column_entries(text: Statements, shape: tuple[int, int], mirror: int) -> Iterator[Entries]:
    """The values go down each column. With a symmetry they start at the diagonal, or under it if skew."""
    tops = np.arange(shape[1]) + (mirror < 0) if mirror else np.zeros(shape[1], np.int64)
    ends, first = np.cumsum(shape[0] - tops), 0
    for batch in text.exactly(int(ends[-1]), "values"):
        places = first + np.arange(len(batch.records))
        across = np.searchsorted(ends, places, side="right")
        yield Entries(shape[0] - (ends[across] - places), across, number_rows(text.request, batch, 1)[:, 0])
        first += len(places)


def _completed(text: Statements, entries: Iterator[Entries], mirror: int) -> Iterator[Entries]:
    for each in entries:
        yield each
        if mirror:
            apart = each.rows != each.columns
            yield Entries(each.columns[apart], each.rows[apart], mirror * each.values[apart])
    for extra in text.take(1):
        raise InputError(
            f"{text.request.name}, line {extra.numbers[0]}: there are more entries than it declares"
        )


def read_matrix_market(request: Request) -> Source:
    line, banner = Statements(request, None).peek("header")
    if not (found := _BANNER.fullmatch(banner.lower())) or found.group(1, 2) == ("array", "pattern"):
        raise InputError(
            f"{request.name}, line {line}: {banner[:80]!r} is no Matrix Market matrix of real numbers"
        )
    is_listed, has_values, mirror = found[1] == "coordinate", found[2] != "pattern", _MIRRORS[found[3]]
    text = Statements(request, "%")
    line, sizes = text.pop("size")
    wanted = "the numbers of rows, columns and entries" if is_listed else "the numbers of rows and columns"
    m, n, *count = counts(request, line, sizes, (2 + is_listed,), wanted)
    if mirror and m != n:
        raise InputError(f"{request.name}, line {line}: a {found[3]} matrix must be square, not {m} x {n}")
    entries = (
        _listed_entries(text, (m, n), count[0], has_values)
        if is_listed
        else _column_entries(text, (m, n), mirror)
    )
    source = sparse_source(request, "Matrix Market", (m, n), np.float64, _completed(text, entries, mirror))
    source.notes += [found[3]] * bool(mirror) + ["1 for each listed pair"] * (not has_values)
    if not is_listed:  # an array like any other
        source.bands, source.kind = None, None if source.kind == "matrix" else source.kind
    return doubt_absent_pairs(request, source)
