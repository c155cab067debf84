"""The vertices of OFF and OBJ meshes. The mesh libraries load every face too; this streams past them."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.columns import Selection, chosen_columns
from pins_stream.readers.lines import Batch
from pins_stream.readers.source import Block, Request, Source
from pins_stream.readers.statements import Statements, counts, number_rows, selected_blocks

_COMMENTS = r"(?:\s++|#[^\r\n]*+)*+"
# Geomview's prefixes: texture, colour, normal, a homogeneous coordinate, and any dimension.
_OFF_KEYWORD = re.compile(r"(?P<extras>(?:ST)?C?N?C?)(?P<homogeneous>4?)(?P<any>n?)OFF(?P<rest>.*)")
_OFF_START = re.compile(_COMMENTS + r"(ST)?C?N?C?4?n?OFF(?=[ \t]*([\r\n#]|\Z|BINARY|\d+[ \t]+\d))")
_OBJ_VERTEX = re.compile(r"^[ \t]*v([ \t]+[-+.\d]\S*){3}", re.MULTILINE)
_HEADER_WITH_V = re.compile(_COMMENTS + r"v[ \t]+[a-zA-Z]")  # a table whose first column is named v
_OBJ_FACE = re.compile(r"^[ \t]*f([ \t]+-?\d+(/\S*)?){3,}[ \t]*$", re.MULTILINE)
_OBJ_KEYWORDS = re.compile(
    r"v[tnpc]?|[plfgso]|fo|mg|(use(mtl|map))|(mtl|map)lib|cstype|deg|bmat|step|curv2?|surf|parm|trim|hole|scrv"
    r"|sp|end|con|bevel|[cd]_interp|lod|(shadow|trace)_obj|[cs]tech"
)


def is_off(start: str) -> bool:
    return bool(_OFF_START.match(start))


def is_obj(start: str) -> bool:
    """Whether it has a vertex, and either a face or nothing but the format's statements."""
    start = start.replace("\r", "\n")
    if not _OBJ_VERTEX.search(start) or _HEADER_WITH_V.match(start):
        return False
    statements = (line.partition("#")[0].split() for line in start.replace("\\\n", " ").split("\n")[:-1])
    return bool(_OBJ_FACE.search(start)) or all(
        _OBJ_KEYWORDS.fullmatch(each[0]) for each in statements if each
    )


def _selection(request: Request, dim: int, width: int) -> Selection:
    """The first `dim` of `width` values, unless the options choose."""
    names = [*"xyz"[:dim]] if dim <= 3 else []
    selection = chosen_columns(request, names + [""] * (width - len(names)))
    selection.values = selection.values or [at for at in range(dim) if at != selection.weight]
    if not selection.values:
        raise selection.error(" has no column of coordinates besides its weights")
    return selection


def _off_header(text: Statements) -> tuple[re.Match[str], int | None, int, int]:
    """The keyword, the dimension if it is stated, and the numbers of vertices and of faces."""
    request, (line, first) = text.request, text.peek("header")
    if keyword := _OFF_KEYWORD.fullmatch(first):
        text.skip(1)
    keyword = keyword or _OFF_KEYWORD.fullmatch("OFF")  # which the format lets a file leave out
    assert keyword
    if "BINARY" in keyword["rest"]:
        raise InputError(f"{request.name} is a binary OFF file: save it as text OFF or as PLY")
    sizes, has_dim = keyword["rest"], bool(keyword["any"])  # some files run the counts into the keyword
    while len(sizes.split()) < 1 + has_dim:
        line, more = text.pop("counts of vertices and faces")
        sizes = f"{sizes} {more}".strip()
    wanted = f"the {'dimension and the ' * has_dim}numbers of vertices, faces and edges of an OFF file"
    found = counts(request, line, sizes, (2 + has_dim, 3 + has_dim), wanted)
    return keyword, found[0] if has_dim else None, found[has_dim], found[has_dim + 1]


def read_off(request: Request) -> Source:
    text = Statements(request, "#")
    keyword, dim, vertices, faces = _off_header(text)
    if not vertices:
        raise InputError(f"{request.name} has no vertices")
    line, first = text.peek("vertices")
    width, is_homogeneous = len(first.split()), bool(keyword["homogeneous"])
    # GUDHI and others write points of any dimension under the plain keyword.
    is_plain = dim is None and not (keyword["extras"] or is_homogeneous)
    dim = width if is_plain else 3 if dim is None else dim
    if not 0 < dim <= width - is_homogeneous:
        raise InputError(
            f"{request.name}, line {line}: it has {width} values, too few for a vertex of this file"
        )
    needed = width if request.options.columns or request.options.weight_column else dim + is_homogeneous
    selection = _selection(request, dim, needed)

    def blocks() -> Iterator[Block]:
        for batch in text.exactly(vertices, "vertices"):
            rows = number_rows(request, batch, needed, or_more=bool(keyword["extras"]) or needed < width)
            if is_homogeneous:
                with np.errstate(all="ignore"):  # a point at infinity is reported as such
                    rows[:, :dim] /= rows[:, dim, None]
            yield selection.block(rows[:, selection.used], batch.numbers)
        if (rest := text.skip()) != faces:
            source.warnings.append(
                f"{request.name} declares {vertices:,} vertices and {faces:,} faces, but {rest:,} lines "
                "follow those vertices: check the counts in its header"
            )

    source = selection.describe(Source("OFF", (len(selection.values),), np.float64, blocks(), kind="points"))
    if dim > 3 and is_plain and not request.options.columns:
        source.assume(
            f"{request.name} has {dim} values for each vertex where OFF has 3, and all are taken for "
            "coordinates: choose with --columns, such as 1-3"
        )
    return source


def _obj_vertices(request: Request, unknown: dict[str, int]) -> Iterator[Batch]:
    """What follows each `v`. The first line of each of a few unknown statements goes into `unknown`."""
    held = ""
    for batch in Statements(request, "#").take():
        lines, records = [], []
        for line, record in zip(*batch, strict=True):
            record, held = held + record, ""
            if record.endswith("\\") and len(record) < 1024:  # it goes on in the next line
                held = record[:-1] + " "
                continue
            keyword, *rest = record.split(None, 1)
            if keyword == "v":
                lines.append(line)
                records.append("".join(rest))
            elif keyword != "f" and not unknown and not _OBJ_KEYWORDS.fullmatch(keyword):
                unknown[keyword] = line
        if records:
            yield Batch(lines, records)
    if held:
        raise InputError(f"{request.name} is cut short: its last line ends in a backslash")


def read_obj(request: Request) -> Source:
    unknown: dict[str, int] = {}
    batches = _obj_vertices(request, unknown)
    if (first := next(batches, None)) is None:
        raise InputError(f"{request.name} has no vertices: no line of this OBJ file starts with 'v'")
    # A fourth value is for rational curves, and three more are a colour.
    width = max(2, len(first.records[0].split()))
    dim = min(3, width)
    selection = _selection(
        request, dim, width if request.options.columns or request.options.weight_column else dim
    )

    def blocks() -> Iterator[Block]:
        for some in (iter([first]), batches):
            yield from selected_blocks(selection, some, or_more=dim == 3)
        for keyword, line in unknown.items():
            source.warnings.append(f"{request.name}, line {line}: skipped {keyword[:40]!r}, which is not OBJ")

    source = Source("OBJ", (len(selection.values),), np.float64, blocks(), kind="points")
    return selection.describe(source)
