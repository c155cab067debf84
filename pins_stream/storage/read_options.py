"""How to read a user's file. Every field is JSON, a command-line flag and a keyword of `load`."""

from __future__ import annotations

import codecs
from dataclasses import dataclass, field
from typing import Any

from pins_stream.base.errors import InputError

KINDS = ("points", "grid", "matrix")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


def _option(help: str) -> Any:
    return field(default=None, metadata={"help": help})


@dataclass(frozen=True)
class ReadOptions:
    """`None` leaves a choice to the reader, which refuses a file that it finds ambiguous.

    A column is given by its name, or by its position counted from 1.
    """

    kind: str | None = _option("read the file as points, a grid of masses or a cost matrix")
    columns: str | None = _option("the coordinate columns, by name or position from 1, such as x,y or 2,3")
    weight_column: str | None = _option("the column of weights, by name or position from 1, or 'none'")
    # A path on the reading machine, so it is refused for uploads and is no query parameter.
    weights_file: str | None = _option("a file with one weight for each point")
    key: str | None = _option("the array to read from an .npz or HDF5 file, or a Zarr group")
    delimiter: str | None = _option("what separates a table's fields: one character, 'tab' or 'space'")
    decimal: str | None = _option("a table's decimal mark: '.' or ','")
    encoding: str | None = _option("a table's text encoding, such as cp1252")
    header: bool | None = _option("whether a table's first row names its columns")
    skip_rows: int | None = _option("lines to ignore at the top of a table")
    drop_missing: bool | None = _option("leave out the points that have a missing or infinite value")
    channel: int | None = _option("the one channel of an image to read, by position from 1")

    def __post_init__(self) -> None:
        if isinstance(self.columns, list | tuple):
            object.__setattr__(self, "columns", ",".join(map(str, self.columns)))
        for name in ("columns", "weight_column", "weights_file"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, str(value))
        if self.key is not None:
            object.__setattr__(self, "key", str(self.key).strip("/") or None)
        if self.delimiter in _DELIMITER_NAMES:
            object.__setattr__(self, "delimiter", _DELIMITER_NAMES[self.delimiter])
        if self.kind not in (None, *KINDS):
            raise InputError(f"a file is read as points, grid or matrix, not as {self.kind!r}")
        if (mark := self.delimiter) is not None and (
            len(mark) != 1 or mark.isalnum() or mark in '\r\n\0"+-.'
        ):
            raise InputError(f"{mark!r} cannot be a delimiter: give one character, 'tab' or 'space'")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark is '.' or ',', not {self.decimal!r}")
        for name in ("header", "drop_missing"):
            if (value := getattr(self, name)) not in (None, True, False):
                raise InputError(f"{name} must be true or false, not {value!r}")
        for name, least in (("skip_rows", 0), ("channel", 1)):
            if (value := getattr(self, name)) is not None and not (isinstance(value, int) and value >= least):
                raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
        if self.weights_file is not None and self.weight_column not in (None, "none"):
            raise InputError("give a weight column or a weights file, not both")
        if self.encoding is not None:
            try:
                "0".encode(codecs.lookup(self.encoding).name)  # codecs that are not for text fail here
            except (LookupError, ValueError):
                raise InputError(f"unknown text encoding {self.encoding!r}") from None
