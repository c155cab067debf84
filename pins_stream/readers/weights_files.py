"""A file of weights, in any format: its one column or row, or the column named as weights."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.readers.detect import read
from pins_stream.readers.source import Block, Request
from pins_stream.storage.locations import Location, resolve, shown
from pins_stream.storage.read_options import ReadOptions
from pins_stream.storage.values import check_values, name_place, require_mass


def weights_request(path: Location, options: ReadOptions, scratch: Path) -> Request:
    """A weights file is spelled like its points' file, but has a layout of its own."""
    spelling = ReadOptions(kind="points", decimal=options.decimal, encoding=options.encoding)
    return Request(resolve(path), shown(path), spelling, scratch, only_weights=True)


def checked_weights(name: str, blocks: Iterable[Block]) -> Iterator[np.ndarray]:
    rows, weighty = 0, False
    for block in blocks:
        place = name_place(name, [rows], block.lines)
        rows += len(block.values)
        if rows > 1 and block.values.shape[1:] not in ((), (1,)):
            raise InputError(
                f"{name} has more than one column, and none is named weight "
                "(if its commas are decimal marks, say --decimal ,)"
            )
        check_values("weights", block.values, place)
        weighty = weighty or bool(block.values.any())
        yield np.asarray(block.values, np.float64).reshape(-1)
    require_mass(name, "weights", weighty)


def weight_blocks(request: Request, warnings: list[str]) -> Iterator[np.ndarray]:
    """The weights in a file. Adds to `warnings` once they have all been read."""
    with request.held:
        source = read(request)
        yield from checked_weights(request.name, source.blocks)
    warnings += source.warnings
