"""The vertices of a PLY file, in text or binary. The PLY libraries load or map a whole file; this streams."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.array_files import packed_records_source
from pins_stream.readers.columns import select_columns
from pins_stream.readers.lines import marked_encoding, text_start
from pins_stream.readers.source import Request, Source
from pins_stream.readers.statements import Statements, selected_blocks
from pins_stream.storage.locations import read_bytes

_MAX_HEADER_BYTES = 1 << 20
_MAGIC = re.compile(r"\s*ply\s+(format|comment|obj_info)\b")
_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n|\Z)")
_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_TYPES |= {np.dtype(code).name: code for code in (*_TYPES.values(), "i8", "u8", "f2")}
_TYPES |= {"bool": "u1"}  # no part of the format, but some libraries write it


@dataclass
class _Element:
    name: str
    count: int
    fields: list[tuple[str, str]] = field(default_factory=list)  # names and NumPy types
    has_lists: bool = False


def is_ply(start: str) -> bool:
    return bool(_MAGIC.match(start))


def _read_header(request: Request) -> tuple[str, list[_Element], int, int]:
    """The byte order ("=" for text), the elements, and the header's length in lines and in characters."""
    order = ""
    elements: list[_Element] = []
    for line, found in enumerate(
        _LINE.finditer(text_start(read_bytes(request.location, 0, _MAX_HEADER_BYTES))), 1
    ):
        text = found[0]
        match text.split():
            case ["end_header"] if order:
                return order, elements, line, found.end()
            case ["format", name, _] if name in _BYTE_ORDERS:
                order = _BYTE_ORDERS[name]
            case ["element", name, count] if count.isascii() and count.isdecimal() and len(count) < 19:
                elements.append(_Element(name, int(count)))
            case ["property", "list", _, _, _] if elements:
                elements[-1].has_lists = True
            case ["property", kind, name] if (
                elements and kind in _TYPES and name not in dict(elements[-1].fields)
            ):
                elements[-1].fields.append((name, order + _TYPES[kind]))
            case [] | ["ply"] | ["comment" | "obj_info", *_]:
                pass
            case _:
                raise InputError(
                    f"{request.name}, line {line}: {text.strip()[:60]!r} is not valid in a PLY header"
                )
    raise InputError(f"{request.name} is cut short: its PLY header has no end")


def _text_source(request: Request, header_lines: int, before: list[_Element], vertex: _Element) -> Source:
    text = Statements(request, None, header_lines)
    text.skip(sum(element.count for element in before))
    selection = select_columns(request, [name for name, _ in vertex.fields])
    dtype = np.result_type(*(vertex.fields[at][1] for at in selection.values))
    blocks = selected_blocks(selection, text.exactly(vertex.count, "points"))
    return selection.describe(Source("PLY", (len(selection.values),), dtype, blocks))


def read_ply(request: Request) -> Source:
    order, elements, lines, start = _read_header(request)
    at = next((at for at, element in enumerate(elements) if element.name == "vertex"), None)
    if at is None or not (elements[at].count and elements[at].fields):
        raise InputError(f"{request.name} has no vertices")
    vertex, before, is_text = elements[at], elements[:at], order == "="
    if vertex.has_lists or (not is_text and any(element.has_lists and element.count for element in before)):
        raise InputError(
            f"{request.name} has list properties in or before its vertices, which are not supported"
        )

    names = [name for name, _ in vertex.fields]
    axes = ",".join(axis for axis in "xyz" if axis in names)  # not normals or colours
    chosen = replace(
        request, options=replace(request.options, columns=request.options.columns or axes or None)
    )
    if is_text:
        return _text_source(chosen, lines, before, vertex)
    if marked_encoding(read_bytes(request.location, 0, 4)):
        raise InputError(f"{request.name} is a binary PLY file that was saved as text, which damages it")
    start += sum(element.count * np.dtype(element.fields).itemsize for element in before)
    return packed_records_source(chosen, "PLY", np.dtype(vertex.fields), vertex.count, start)
