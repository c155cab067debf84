"""A text file as batches of numbered records, whatever its encoding and line ends."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pins_stream.base.errors import InputError
from pins_stream.memory.sizes import MiB
from pins_stream.readers.source import Request

# Lines of two characters take 30 times their size as strings, so this holds a batch to 8 MiB.
_BATCH_CHARS = MiB // 4
# Room for a row of 150,000 numbers at full precision.
_MAX_LINE_CHARS = 4 * MiB
_MAX_QUOTED_LINES = 200  # a note in a cell is shorter; a quote that was never closed is not
_SNIFF_BYTES = 4096
_STRAY_NULS_ONE_IN = 512  # a label may hold a stray zero byte; random bytes have one in 256

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark is its prefix
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# A spreadsheet's error value starts with "#" too, and its row is data.
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|NAME\?|[A-Z/0]+!)|%|//|```)")
_CLOSED_QUOTE = re.compile(r'(?:^|(?<=[,;|\s]))"(?:[^"]|"")*+"')
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t]) *"')
# Marks from files that were joined, and the end-of-file marks of DOS.
_NOISE = "\ufeff\x1a"


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    """Read a byte that is not UTF-8 as Windows-1252. Code pages agree on digits, so only names can suffer."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252", "replace"), error.start + 1


codecs.register_error("pins_stream.code_page", _as_code_page)


class Batch(NamedTuple):
    numbers: Sequence[int]  # the line on which each record starts, from 1
    records: list[str]


def is_comment(record: str) -> bool:
    return bool(_COMMENT.match(record))


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)


def text_start(head: bytes) -> str:
    """A file's first bytes as text. Without a byte-order mark, a character is a byte."""
    return head.decode(marked_encoding(head) or "latin-1", "replace").removeprefix("\ufeff")


def _encoding(request: Request, head: bytes) -> str:
    if marked := marked_encoding(head):
        return marked
    if request.options.encoding:
        return request.options.encoding
    head = head.rstrip(b"\0")
    if head.count(0) <= 1 + len(head) // _STRAY_NULS_ONE_IN:
        return "utf-8"
    for name, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 16:
            return name
    raise InputError(
        f"{request.name} is not a table, nor any other format that can be read: "
        ".npy, .npz, Zarr, HDF5, Parquet, Matrix Market, PLY, OFF, OBJ, PNG, JPEG or TIFF"
    )


def read_lines(request: Request, skip: int = 0) -> Iterator[Batch]:
    """Every line after the first `skip`."""
    with open(request.location, "rb") as file:
        encoding = _encoding(request, file.read(_SNIFF_BYTES))
        file.seek(0)
        guessed = encoding == "utf-8"
        with io.TextIOWrapper(file, encoding, "pins_stream.code_page" if guessed else "replace") as text:
            first = 1
            while chunk := _read_whole_lines(request, text, first):
                for mark in _NOISE:
                    chunk = chunk.replace(mark, "")
                lines = chunk.rstrip("\0").removesuffix("\n").split("\n")
                dropped = max(0, skip - first + 1)
                yield Batch(range(first + dropped, first + len(lines)), lines[dropped:])
                first += len(lines)


def _read_whole_lines(request: Request, text: io.TextIOWrapper, first: int) -> str:
    try:
        chunk, rest = text.read(_BATCH_CHARS), text.readline(_MAX_LINE_CHARS)
    except UnicodeError as error:
        raise InputError(f"{request.name} is not {text.encoding} text: {error}") from error
    if len(rest) == _MAX_LINE_CHARS:
        line = first + chunk.count("\n")
        raise InputError(f"{request.name}, line {line}: it is longer than {_MAX_LINE_CHARS:,} characters")
    return chunk + rest


def _opens_quote(line: str) -> bool:
    unbalanced = line.count('"') % 2 == 1 and not is_comment(line)
    return unbalanced and bool(_OPEN_QUOTE.search(_CLOSED_QUOTE.sub("", line)))


def read_records(request: Request) -> Iterator[Batch]:
    """A table's lines, joined where a quoted field runs over several."""
    held: list[str] = []
    start = 0
    for batch in read_lines(request, request.options.skip_rows or 0):
        if not held and not any(line.count('"') % 2 for line in batch.records if '"' in line):
            yield batch
            continue
        numbers, records = [], []
        for number, line in zip(*batch, strict=True):
            if held:
                still_open = line.count('"') % 2 == 0
            else:
                start, still_open = number, _opens_quote(line)
            held.append(line)
            if not still_open:
                numbers.append(start)
                records.append(" ".join(held))
                held = []
            elif len(held) > _MAX_QUOTED_LINES:
                break
        yield Batch(numbers, records)
        if len(held) > _MAX_QUOTED_LINES:
            break
    if held:
        raise InputError(f"{request.name}, line {start}: a quote opens here and is never closed")


def without_comments(batch: Batch) -> Batch:
    """Drop comments and blank lines. The test on the whole batch spares most lines a look."""
    text = "\n".join(["", *batch.records, ""])
    if not any(mark in text for mark in ("\n\n", "#", "%", "//", "`")):
        return batch
    kept = [at for at, record in enumerate(batch.records) if record.strip(" ") and not is_comment(record)]
    return Batch([batch.numbers[at] for at in kept], [batch.records[at] for at in kept])
