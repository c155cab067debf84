"""Import CSV tables of up to 10 million rows under a memory budget, and check that time is linear in size.

Each table has an id, two coordinates and a weight. Times are for the whole command.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pins_stream as ps
from pins_stream.memory.sizes import format_size, parse_size

BLOCK_ROWS = 50_000
SHARES = (8, 4, 2, 1)  # each table is this fraction of the largest
# Quadratic time would make a row of the largest table 8 times as dear as one of the smallest.
MAX_SLOWDOWN = 1.5


def blocks(rows: int) -> Iterator[tuple[int, np.ndarray]]:
    """The table's numbers by block, with each block's first row. The same on every call."""
    random = np.random.default_rng(0)
    for first in range(0, rows, BLOCK_ROWS):
        yield first, random.random((min(BLOCK_ROWS, rows - first), 3))


def write_table(path: Path, rows: int) -> None:
    with path.open("w") as file:
        file.write("id,x,y,weight\n")
        for first, block in blocks(rows):
            file.writelines(f"{i},{x!r},{y!r},{w!r}\n" for i, (x, y, w) in enumerate(block.tolist(), first))


def is_exact(path: Path, rows: int) -> bool:
    dataset = ps.load(path)
    if dataset.shape != (rows, 2) or dataset.weights is None:
        return False
    return all(
        np.array_equal(dataset.data[first : first + len(block)], block[:, :2])
        and np.array_equal(dataset.weights[first : first + len(block)], block[:, 2])
        for first, block in blocks(rows)
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000, help="in the largest table")
    parser.add_argument("--memory-budget", type=parse_size, default="384MiB", metavar="SIZE")
    args = parser.parse_args()
    print("| rows | file | time | per million rows | peak RSS | values |\n|---|---|---|---|---|---|")
    rates, passed = [], True
    with tempfile.TemporaryDirectory() as folder:
        table, stored = Path(folder, "points.csv"), Path(folder, "points.zarr")
        for rows in (args.rows // share for share in SHARES):
            write_table(table, rows)
            command = [
                "import",
                str(table),
                str(stored),
                "--memory-budget",
                str(args.memory_budget),
                "--json",
            ]
            start = time.perf_counter()
            answer = subprocess.check_output([sys.executable, "-m", "pins_stream", *command])
            seconds = time.perf_counter() - start
            peak, exact = json.loads(answer)["peak_rss_bytes"], is_exact(stored, rows)
            rates.append(1e6 * seconds / rows)
            passed &= exact and peak <= args.memory_budget
            print(
                f"| {rows:,} | {format_size(table.stat().st_size)} | {seconds:.1f} s | {rates[-1]:.2f} s "
                f"| {format_size(peak)} | {'exact' if exact else 'WRONG'} |",
                flush=True,
            )
    if rates[-1] > MAX_SLOWDOWN * rates[0]:
        print("Time grew faster than the table.", file=sys.stderr)
        return 1
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
