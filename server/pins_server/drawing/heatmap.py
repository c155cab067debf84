"""A table of values as the cells that the page draws."""

import math
from typing import Any

import numpy as np

from pins_stream.base.distance_table import Table

# Along either side: about as many as the page has pairs of pixels for.
CELLS = 256


def heat_map(table: Table) -> dict[str, Any]:
    """The fields of a `HeatMap`. In a large table a cell is the mean of a block, without its failed pairs."""
    starts = [np.arange(0, count, math.ceil(count / CELLS)) for count in table.shape]

    def sums(cells: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.add.reduceat(cells, starts[0], axis=0, dtype=float), starts[1], axis=1)

    solved = np.isfinite(table.values)
    counts = sums(solved)
    means = sums(np.where(solved, table.values, 0)) / np.maximum(counts, 1)
    notes = (
        "Each cell is the mean of a block of pairs, and is named for its first."
        * (means.shape != table.shape),
        "Red cells failed." * (not counts.all()),
    )
    return {
        "rows": [table.rows[at] for at in starts[0]],
        "columns": [table.columns[at] for at in starts[1]],
        "values": np.ma.array(means, mask=counts == 0).tolist(),
        "note": " ".join(filter(None, notes)),
    }
