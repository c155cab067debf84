"""A plan as a table."""

import os

from pins_stream.base.result import Result
from pins_stream.results.maps import plan_entries
from pins_stream.storage.locations import whole_file

# Lines of a table that are formatted at once; Python's numbers and strings take about 200 bytes a line.
CSV_BLOCK_LINES = 1 << 14


def export_csv(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a line `source,target,mass` for each plan entry. Indices count from 0, and masses round-trip."""
    plan = plan_entries(result)
    with whole_file(path) as draft, draft.open("w", encoding="ascii", newline="") as file:
        file.write("source,target,mass\n")
        for start in range(0, plan.nnz, CSV_BLOCK_LINES):
            block = (part[start : start + CSV_BLOCK_LINES].tolist() for part in (*plan.coords, plan.data))
            file.writelines(f"{i},{j},{mass!r}\n" for i, j, mass in zip(*block, strict=True))
