"""A table of distances as three files: table.npz, table.csv and table.json. Importing this needs no NumPy."""

from __future__ import annotations

import json
import math
import zipfile
import zlib
from dataclasses import fields
from typing import Any, TextIO

from pins_stream.base import distance_table
from pins_stream.base.distance_table import Failure, Table
from pins_stream.base.errors import InputError, StorageError
from pins_stream.storage.locations import Location, join, local_copy, read_bytes, resolve, shown, whole_files
from pins_stream.storage.metadata import check_version, parse_node

ARRAYS, CSV, SUMMARY = "table.npz", "table.csv", "table.json"
VERSION = 1
# A spreadsheet runs a cell that starts with one of these.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def _cell(name: str) -> str:
    text = f"'{name}" if name.lstrip(" ").startswith(FORMULA_STARTS) else name
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text


def _write_csv(table: Table, file: TextIO) -> None:
    """The first row and column are names. Values round-trip, and a failed pair's cell is empty."""
    print("", *map(_cell, table.columns), sep=",", file=file)
    for name, values in zip(table.rows, table.values, strict=True):
        cells = ("" if math.isnan(value) else repr(value) for value in values.tolist())
        print(_cell(name), ",".join(cells), sep=",", file=file)


def save_table(table: Table, folder: Location, extra: dict[str, Any] | None = None) -> None:
    """Write a table, with `extra` added to table.json. A folder that has that file is complete."""
    import numpy as np

    with whole_files(folder, (ARRAYS, CSV, SUMMARY)) as draft:
        np.savez(draft / ARRAYS, **{name: getattr(table, name) for name in distance_table.ARRAYS})
        with (draft / CSV).open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            _write_csv(table, file)
        summary = {**table.summary(), **(extra or {}), "format_version": VERSION}
        (draft / SUMMARY).write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")


def load_table(folder: Location) -> Table:
    """Read a folder that `pins-stream pairwise --out` or `save_table` wrote."""
    import numpy as np

    place, name = resolve(folder), SUMMARY
    try:
        summary = parse_node(read_bytes(join(place, SUMMARY)), shown(join(place, SUMMARY)))
        check_version(summary.get("format_version"), shown(join(place, SUMMARY)), VERSION)
        known = {each.name: summary[each.name] for each in fields(Table) if each.name in summary}
        known |= {side: tuple(summary[side]) for side in ("rows", "columns")}
        known["failures"] = tuple(Failure(**each) for each in summary["failures"])
        name, shape = ARRAYS, (len(known["rows"]), len(known["columns"]))
        with local_copy(join(place, ARRAYS)) as file, np.load(file) as stored:
            arrays = {part: stored[part] for part in distance_table.ARRAYS}
        if any(array.shape != shape for array in arrays.values()):
            raise ValueError(f"its arrays do not have the shape {shape}")
        return Table(**known | arrays)
    except (StorageError, InputError):
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        if name == SUMMARY and isinstance(error, FileNotFoundError | NotADirectoryError):
            raise InputError(f"{shown(place)} is not a saved table: it has no {SUMMARY}") from None
        raise StorageError(f"{shown(join(place, name))} is missing or damaged: {error}") from error
