"""The vertices of a PLY file, in text or binary. The PLY libraries load or map a whole file; this streams."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.array_files import record_blocks
from pins_stream.readers.columns import Selection, select_columns
from pins_stream.readers.lines import marked_encoding, read_lines
from pins_stream.readers.source import Block, Request, Source

_MAX_HEADER_BYTES = 1 << 20
_MAGIC = re.compile(r"\s*ply\s+(format|comment|obj_info)\b")
_MAGIC_BYTES = 256
_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n|\Z)")
_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_TYPES |= {np.dtype(code).name: code for code in (*_TYPES.values(), "i8", "u8")}


@dataclass
class _Element:
    name: str
    count: int
    fields: list[tuple[str, str]] = field(default_factory=list)  # names and NumPy types
    has_lists: bool = False


def _start(request: Request, size: int) -> str:
    """The first bytes as text. Without a byte-order mark, a character is a byte."""
    with open(request.location, "rb") as file:
        head = file.read(size)
    return head.decode(marked_encoding(head) or "latin-1", "replace").removeprefix("\ufeff")


def is_ply(request: Request) -> bool:
    return bool(_MAGIC.match(_start(request, _MAGIC_BYTES)))


def _read_header(request: Request) -> tuple[str, list[_Element], int, int]:
    """The byte order ("=" for text), the elements, and the header's length in lines and in characters."""
    order = ""
    elements: list[_Element] = []
    for line, found in enumerate(_LINE.finditer(_start(request, _MAX_HEADER_BYTES)), 1):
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


def _text_blocks(request: Request, skip: int, vertex: _Element, selection: Selection) -> Iterator[Block]:
    left = vertex.count
    for batch in read_lines(request, skip):
        lines: list[int] = []
        rows: list[list[float]] = []
        for line, record in zip(*batch, strict=True):
            if len(rows) < left and (words := record.split()):
                try:
                    if len(words) != len(vertex.fields):
                        raise ValueError(f"it has {len(words)} values, but a vertex has {len(vertex.fields)}")
                    rows.append([float(words[at]) for at in selection.used])
                except ValueError as error:
                    raise InputError(f"{request.name}, line {line}: {str(error)[:100]}") from None
                lines.append(line)
        yield selection.block(np.array(rows).reshape(-1, len(selection.used)), lines)
        if not (left := left - len(rows)):
            return
    raise InputError(f"{request.name} is cut short: it should hold {vertex.count:,} points")


def _binary_blocks(request: Request, start: int, vertex: _Element, selection: Selection) -> Iterator[Block]:
    with open(request.location, "rb") as file:
        file.seek(min(start, file.seek(0, 2)))
        yield from record_blocks(request, file, np.dtype(vertex.fields), vertex.count, selection)


def read_ply(request: Request) -> Source:
    order, elements, lines, start = _read_header(request)
    at = next((at for at, element in enumerate(elements) if element.name == "vertex"), None)
    if at is None or not elements[at].count:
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
    selection = select_columns(chosen, names)
    if is_text:
        blocks = _text_blocks(request, lines + sum(element.count for element in before), vertex, selection)
    else:
        with open(request.location, "rb") as file:
            if marked_encoding(file.read(_MAGIC_BYTES)):
                raise InputError(
                    f"{request.name} is a binary PLY file that was saved as text, which damages it"
                )
        start += sum(element.count * np.dtype(element.fields).itemsize for element in before)
        blocks = _binary_blocks(request, start, vertex, selection)
    dtype = np.result_type(*(vertex.fields[at][1] for at in selection.values))
    return selection.describe(Source("PLY", (len(selection.values),), dtype, blocks))
