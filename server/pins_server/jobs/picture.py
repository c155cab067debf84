"""Bin a plan into the few thousand numbers that the page draws. Runs as a supervised child."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pins_stream.memory.supervised import Send, serve
from pins_stream.runner.child.opening import open_inputs
from pins_stream.runner.tasks import ExportTask, task_from_json
from pins_stream.storage.datasets import Dataset

# Cells and arrows along the longer side: as many as a panel of the page can show.
CELLS = 128
ARROWS = 20
# Few points get few cells, so that each is large enough to see.
LEAST_CELLS = 24
# Points on a line are drawn as two bands this far apart, as a share of their extent.
BAND_DISTANCE = 0.5
DIGITS = 4


def _coordinates(dataset: Dataset) -> np.ndarray:
    """Each point's first one or two coordinates, (n, 1) or (n, 2). Points are read by block."""
    if dataset.kind == "grid":
        cells = np.unravel_index(np.arange(dataset.info.count), dataset.shape)
        return np.column_stack(cells[:2]).astype(float)
    data, height = dataset.data, dataset.data.chunks[0]
    return np.concatenate([data[at : at + height, :2] for at in range(0, data.shape[0], height)], dtype=float)


def _on_the_page(sides: list[Dataset], shape: tuple[int, int]) -> tuple[list[np.ndarray], str]:
    """Both sides as (row, column) positions, and what the axes mean."""
    if sides:
        places, dim = [_coordinates(side) for side in sides], sides[0].info.dim
    else:
        places, dim = [(np.arange(count)[:, None] + 0.5) / count for count in shape], 0
    if dim < 2:
        extent = np.ptp(np.concatenate(places)) or 1.0
        bands = [np.c_[np.full(len(x), k * BAND_DISTANCE * extent), x] for k, x in enumerate(places)]
        what = "Points on a line" if dim else "The cost's rows and columns in order"
        return bands, f"{what}, with the source above the target."
    note = f"The first two of {dim:,} coordinates." if dim > 2 else ""
    if any(side.kind == "grid" for side in sides):
        return places, note
    return [np.c_[-points[:, 1], points[:, 0]] for points in places], note


def _in_cells(places: list[np.ndarray], grids: bool) -> tuple[list[np.ndarray], tuple[int, int]]:
    """Positions in cells of one frame, and the frame's shape."""
    low = np.min([points.min(axis=0) for points in places], axis=0)
    extent = np.max([points.max(axis=0) for points in places], axis=0) - low
    if grids:  # whole pixels to a cell, or the picture would be striped
        cell, margin = float(math.ceil((extent.max() + 1) / CELLS)), 0.5
    else:
        cells = min(max(math.isqrt(min(map(len, places))), LEAST_CELLS), CELLS)
        cell = extent.max() / (cells - 1) or 1.0
        margin = cell / 2
    rows, columns = ((extent + margin) / cell).astype(int) + 1
    return [(points - low + margin) / cell for points in places], (rows, columns)


def _masses(places: np.ndarray, weights: np.ndarray, frame: tuple[int, int]) -> list[list[float]]:
    """The mass in each cell, as a share of the heaviest cell's."""
    cells = np.ravel_multi_index(tuple(places.astype(int).T), frame)
    masses = np.bincount(cells, weights, math.prod(frame)).reshape(frame)
    return (masses / masses.max()).round(DIGITS).tolist()


def _moves(plan: Any, x: np.ndarray, y: np.ndarray, frame: tuple[int, int]) -> list[dict[str, Any]]:
    """For each patch of the source, its centre of mass before and after the transport."""
    patches = np.ravel_multi_index(tuple((x * ARROWS / max(frame)).astype(int).T), (ARROWS, ARROWS), "clip")
    weights = plan.sum(axis=1)
    masses = np.bincount(patches, weights)
    used = masses > 0

    def centres(moments: np.ndarray) -> list[list[float]]:
        sums = np.column_stack([np.bincount(patches, column) for column in moments.T])
        return (sums[used] / masses[used, None]).round(DIGITS).tolist()

    arrows = zip(centres(weights[:, None] * x), centres(plan @ y), masses[used].tolist(), strict=True)
    return [{"start": start, "end": end, "mass": mass} for start, end, mass in arrows]


def draw(request: dict[str, Any], send: Send) -> dict[str, Any]:
    task = task_from_json(request)
    assert isinstance(task, ExportTask)
    plan = sparse.csr_array(sparse.load_npz(Path(task.result, "plan.npz")))
    sides = [] if task.cost else open_inputs(task)
    places, axes = _on_the_page(sides, plan.shape)
    (x, y), frame = _in_cells(places, grids=[(s.kind, s.info.dim > 1) for s in sides] == [("grid", True)] * 2)
    return {
        "source": _masses(x, plan.sum(axis=1), frame),
        "target": _masses(y, plan.sum(axis=0), frame),
        "moves": _moves(plan, x, y, frame),
        "note": f"{axes} Each arrow is the mean move of the mass in one patch of the source.".strip(),
    }


if __name__ == "__main__":
    serve(draw)
