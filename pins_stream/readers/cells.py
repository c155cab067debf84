"""A record's fields, and the numbers in them as people write them."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Sequence

WHITESPACE = " "  # as a delimiter: any run of spaces and tabs
FLAGS, NUMBERS_AS_TEXT = "true and false", "numbers stored as text"  # what a column that is left out holds

_SPECIAL = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_MISSING = re.compile(r"|na|n/a|null|none|missing|<na>|[-.?]+|#(n/a|nv|name\?|[a-z/0]+!|#+)", re.IGNORECASE)
# Such as "$5", "12%" or "1.2.3": a number that we cannot read, which must not pass for a label.
_NEAR_NUMBER = re.compile(r"[$€£¥(<>~=]?\s*[+-]?[.,]?\d[\d.,;|\s+eE-]*[^\d]{0,4}")
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?")
_CODE = re.compile(r"\d+[A-Z][0-9A-Z]*")  # such as the airports 00M and 0E8, of which one is a number too
_QUANTITY_LETTERS = 3  # 5K, 2M and 1B are quantities. With more letters than these, they are codes
_UNIT = re.compile(r"[-\u2013\u2014]*|1/[^\W\d]\w*")  # those that are not text
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}\b")
# Such as "POINT (1 2)", "[0.5, 2]" or "12 metres".
_HOLDS_NUMBERS = re.compile(r"(POINT[ ZM]*)?[(\[{]+ *[-+.]?\d.*[)\]}]|[-+]?[\d.,]+ ?[a-z/\u00b0]+[23]?")
_WORDS = re.compile(r'"(?:[^"]|"")*+"(?!\S)|[^ \t]+')
_TYPOGRAPHY: dict[int, int | None] = str.maketrans(
    "\u2212\u2013\u00a0\u202f\u2009\u2019Dd", "--   'ee", "\u200b\u200e\u200f"
)
_TYPOGRAPHY |= {0xFEE0 + ord(char): ord(char) for char in "0123456789+-.,"}  # full-width forms
_PADDING = " \t\u00a0\u3000\u200b'\"\u201c\u201d"


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{other}]\d{{3}})+|(?: \d{{3}})+|(?:'\d{{3}})+)"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def split_record(record: str, delimiter: str) -> list[str]:
    """The fields, trimmed and unquoted, without any comment that follows a number."""
    if delimiter == WHITESPACE:
        fields = _WORDS.findall(record) if '"' in record else record.split()
    elif '"' in record:
        try:
            fields = next(csv.reader([record], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # a field beyond the module's limit, which is no number either
            fields = [record]
    else:
        fields = record.split(delimiter)
    if "#" in record:
        fields = _cut_comment(fields, delimiter)
    return [field.strip(_PADDING) for field in fields]


def _cut_comment(fields: list[str], delimiter: str) -> list[str]:
    for at, field in enumerate(fields):
        before, sign, after = field.partition("#")
        if sign and before[-1:].isspace() and is_number(before.strip()):
            return [*fields[:at], before]
        alone = not before.strip() and (delimiter == WHITESPACE or after[:1] == " ")
        if sign and alone and at and is_number(fields[at - 1].strip()) and not is_missing(field):
            return fields[:at]
    return fields


def used_width(fields: list[str]) -> int:
    """How many fields there are without the empty ones at the end."""
    return next((at for at in range(len(fields), 0, -1) if fields[at - 1]), 0)


def parse_number(field: str, decimal: str) -> float | None:
    text = field.translate(_TYPOGRAPHY)
    if _NUMBER[decimal].fullmatch(text):
        return float(text.translate(_TO_PYTHON[decimal]))
    return float(field) if field.isascii() and _SPECIAL.fullmatch(field) else None


def is_number(field: str) -> bool:
    """Whether it is a number under either decimal mark."""
    return parse_number(field, ".") is not None or parse_number(field, ",") is not None


def is_missing(field: str) -> bool:
    return bool(_MISSING.fullmatch(field))


def is_near_number(field: str) -> bool:
    return bool(_NEAR_NUMBER.fullmatch(field[:80])) and not _DATE.match(field)


def is_text(field: str) -> bool:
    """Whether it is a name or a label: not a number, a damaged number or a gap where one should be."""
    return not (is_number(field) or is_missing(field) or is_near_number(field))


def is_unit(field: str) -> bool:
    """Whether it could stand in a row of units, where a dash means none."""
    return is_text(field) or bool(_UNIT.fullmatch(field))


def judge_column(fields: Sequence[str]) -> tuple[bool, str | None]:
    """Whether a column holds labels and not damaged numbers, and if that is in doubt, what it holds."""
    if all(map(_PLAIN_NUMBER.fullmatch, fields)):  # as nearly every column is
        return False, None
    present = [field for field in fields if not is_missing(field)]
    codes = [field for field in present if _CODE.fullmatch(field) and not is_text(field)]
    words, exponents = sum(map(is_text, present)), sum(map(is_number, codes))
    numbers = len(present) - words - len(codes)
    letters = {char for code in codes for char in code if char.isalpha()}
    are_codes = len(letters) > _QUANTITY_LETTERS or any(code.startswith("0") for code in codes)
    labels = words + (len(codes) - exponents) * (are_codes or words > 0)
    if labels <= numbers or labels < exponents:
        return False, None
    if numbers or (len(codes) > words and not are_codes):
        return True, "text among numbers"
    if all(map(_HOLDS_NUMBERS.fullmatch, present)):
        return True, "numbers inside text"
    return True, FLAGS if {field.lower() for field in present} <= {"true", "false"} else None


def decimal_evidence(fields: Iterable[str]) -> tuple[str | None, str | None]:
    """The mark shown by the first field that reads only one way, or else a field that reads both ways."""
    doubtful = None
    for field in fields:
        if "." in field or "," in field:
            marks = [mark for mark in ".," if parse_number(field, mark) is not None]
            if len(marks) == 1:
                return marks[0], None
            if marks:
                doubtful = doubtful or field
    return None, doubtful
