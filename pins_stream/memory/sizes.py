"""Sizes in bytes, to and from text."""

import math
import re
from numbers import Real

from pins_stream.base.errors import InputError

MiB = 1 << 20
GiB = 1 << 30

_SIZE = re.compile(r"\s*(\d+\.?\d*(?:e\d{1,2})?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE | re.ASCII)


def parse_size(size: str | float) -> int:
    """Read `512MiB`, `2GB` or a number of bytes."""
    count = math.nan
    if isinstance(size, str) and (match := _SIZE.fullmatch(size)):
        number, prefix, binary = match.groups()
        power = "kmgt".index(prefix.lower()) + 1 if prefix else 0
        count = float(number) * (1024 if binary else 1000) ** power
    elif isinstance(size, Real) and not isinstance(size, bool):
        count = size
    if not 1 <= count < 2**62:
        raise InputError(f"{size!r} is not a size: write it as 512MiB, 2GB or a number of bytes")
    return int(count)


def format_size(count: int) -> str:
    """Text that `parse_size` reads, rounded up so that a quoted floor is enough."""
    if count < MiB:
        return f"{count} B"
    if count < 10 * GiB:
        return f"{math.ceil(count / MiB)} MiB"
    return f"{math.ceil(10 * count / GiB) / 10:g} GiB"
