"""What a reader is asked, and what it gives back."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.errors import InputError, PinsError
from pins_stream.memory.sizes import format_size
from pins_stream.storage.read_options import ReadOptions

# A square table up to this wide is a few points in 1-D to 3-D. A wider one could be a grid.
MAX_PLAIN_WIDTH = 3
MAX_HEADER_NAMES = 500  # that are kept for a person to choose from


@contextmanager
def decoding(name: str, what: str) -> Iterator[None]:
    """Around a library's reading of a file, since on damage they raise almost any type."""
    try:
        yield
    except (PinsError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{name} is not a readable {what}: {error}") from error


@dataclass(frozen=True)
class Request:
    """One file to read."""

    location: str
    name: str  # what the user calls it
    options: ReadOptions
    scratch: Path  # a folder for what has to be unpacked
    limit: int | None = None  # the bytes that an upload may unpack to; None for the user's own file
    only_weights: bool = False  # whether this is a weights file
    held: ExitStack = field(default_factory=ExitStack)  # files that stay open until the reading ends

    @property
    def untrusted(self) -> bool:
        return self.limit is not None

    @property
    def for_points(self) -> bool:
        return self.options.kind in (None, "points")

    def decoding(self, what: str) -> AbstractContextManager[None]:
        return decoding(self.name, what)

    def require_room(self, size: int) -> None:
        """Refuse an upload that unpacks to `size` bytes, if that is beyond its limit."""
        if self.limit is not None and size > self.limit:
            raise InputError(
                f"{self.name} unpacks to more than {format_size(self.limit)}, the limit for an upload "
                "of its size: upload it with less compression"
            )

    def require_room_for(self, shape: Sequence[int], dtype: Any = np.float64) -> None:
        self.require_room(math.prod(shape) * stored_type(dtype).itemsize)


class Block(NamedTuple):
    """Consecutive rows of a source."""

    values: np.ndarray  # (k, ...)
    weights: np.ndarray | None = None  # (k,)
    lines: Sequence[int] | None = None  # each row's line in a text file


@dataclass
class Source:
    """A file's numbers, and how they were found."""

    form: str  # such as "CSV"
    row_shape: tuple[int, ...]
    dtype: Any
    blocks: Iterable[Block]
    weighted: bool = False
    kind: str | None = None  # what the file says that it is; None where it could be points or a grid
    notes: list[str] = field(default_factory=list)  # for `read_as`; complete once `blocks` has run
    labels: Sequence[str] = ()  # the columns of `values` in messages, where they have names
    columns: Sequence[str] = ()  # their names, by which two sides are paired
    header: Sequence[str] = ()  # the names of all the file's columns
    weight_column: str | None = None
    warnings: list[str] = field(default_factory=list)  # complete once `blocks` has run
    assumption: str | None = None  # see `DatasetInfo`
    rows: int = 0  # where that is known before they are read
    array: Any = None  # the same numbers with random access, if there is that
    weights: Any = None  # and the weights
    bands: Iterable[Any] | None = None  # sparse rows as CSR arrays, to read instead of `blocks`
    if_gaps: str | None = None  # a warning that is due if those do not list every pair

    def assume(self, warning: str) -> None:
        self.warnings.append(warning)
        self.assumption = warning


def stored_type(dtype: Any) -> np.dtype:
    """Single precision is kept. Integers and everything else become doubles."""
    dtype = np.dtype(dtype)
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)
