"""A plan as a table."""

import os
from pathlib import Path

from pins_stream.base.errors import InputError
from pins_stream.base.result import Result
from pins_stream.results.maps import plan_entries
from pins_stream.storage.locations import draft_folder, writing

# Lines of a table that are formatted at once; Python's numbers and strings take about 200 bytes a line.
CSV_BLOCK_LINES = 1 << 14


def export_csv(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a line `source,target,mass` for each plan entry. Indices count from 0, and masses round-trip."""
    plan, path = plan_entries(result), Path(path).resolve()
    if path.exists() and not path.is_file():  # the finished table is renamed over whatever is there
        raise InputError(f"{path} is not an ordinary file")
    with writing(path), draft_folder(path.parent, path.name) as draft:
        with (draft / path.name).open("w", encoding="ascii", newline="") as file:
            file.write("source,target,mass\n")
            for start in range(0, plan.nnz, CSV_BLOCK_LINES):
                block = (part[start : start + CSV_BLOCK_LINES].tolist() for part in (*plan.coords, plan.data))
                file.writelines(f"{i},{j},{mass!r}\n" for i, j, mass in zip(*block, strict=True))
        (draft / path.name).replace(path)
