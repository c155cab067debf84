"""A plan as what the page draws: both sides, the mean moves, and the mass on its way."""

import base64
import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from pins_server.drawing.plane import Plane, lay_out
from pins_stream.base.result import Result
from pins_stream.problem.definition import Problem

# Cells along the longer side, for images and for points, and arrows: what a panel of the page can show.
CELLS, POINT_CELLS = 256, 128
ARROWS = 20
# Few points get few cells, so that each is large enough to see.
LEAST_CELLS = 24
# The page draws this many dots again at every move of its slider.
DOTS = 6000
# Images on the way from the source to the target, both included. The page blends neighbours.
FRAMES = 13
# In cells, half way. Pixels move by whole steps, so those in between would show the steps' contours.
SOFTENING = 0.8
# Mass is shaded against this quantile, so that one hot cell does not darken the rest.
WHITE_QUANTILE = 0.995
BLOCK_ENTRIES = 1 << 17
DIGITS = 4

Frame = tuple[int, int]


class Side(NamedTuple):
    places: np.ndarray  # (count, 2): row and column, in cells
    weights: np.ndarray  # as shares of the heavier side's total
    left: np.ndarray  # the part of each weight that a partial plan does not use


def picture(problem: Problem, result: Result) -> dict[str, Any]:
    """The fields of a `Picture`."""
    plane = lay_out(problem)
    images = all(side.info.kind == "grid" and side.info.dim > 1 for side in problem.inputs)
    places, frame, axes = _in_cells(plane, images)
    moved = result.plan.sum(axis=1), result.plan.sum(axis=0)
    weights = result.limits or moved
    total = max(side.sum() for side in weights)
    plan = (result.plan / total).tocoo()
    source, target = (
        Side(at, weight / total, np.maximum(weight - used, 0) / total)
        for at, weight, used in zip(places, weights, moved, strict=True)
    )
    cells = [_binned(side.places, side.weights, frame) for side in (source, target)]
    return {
        "source": (cells[0] / cells[0].max()).round(DIGITS).tolist(),
        "target": (cells[1] / cells[1].max()).round(DIGITS).tolist(),
        "moves": _moves(plan, source.places, target.places, frame),
        "note": f"{plane.note} Each arrow is the mean move of the mass in one patch of the source.".strip(),
        **axes,
        **(_as_images(plan, source, target, frame) if images else _as_dots(plan, source, target)),
    }


def _in_cells(plane: Plane, images: bool) -> tuple[list[np.ndarray], Frame, dict[str, Any]]:
    """Positions in cells of one frame, the frame's shape, and its scales."""
    low = np.min([points.min(axis=0) for points in plane.places], axis=0)
    extent = np.max([points.max(axis=0) for points in plane.places], axis=0) - low
    if images:  # whole pixels to a cell, or the picture would be striped
        cell, margin = float(math.ceil((extent.max() + 1) / CELLS)), 0.5
    else:
        cells = min(max(math.isqrt(min(map(len, plane.places))), LEAST_CELLS), POINT_CELLS)
        cell = extent.max() / (cells - 1) or 1.0
        margin = cell / 2
    rows, columns = ((extent + margin) / cell).astype(int) + 1
    scales = ("down", plane.down, -1 if plane.upward else 1), ("across", plane.across, 1)
    axes = {
        name: label and {"label": label, "start": sign * (start - margin), "step": sign * cell}
        for (name, label, sign), start in zip(scales, low, strict=True)
    }
    return [(points - low + margin) / cell for points in plane.places], (rows, columns), axes


def _binned(places: np.ndarray, masses: np.ndarray, frame: Frame) -> np.ndarray:
    cells = np.ravel_multi_index(tuple(places.astype(int).T), frame, "clip")
    return np.bincount(cells, masses, math.prod(frame)).reshape(frame)


def _moves(plan: Any, x: np.ndarray, y: np.ndarray, frame: Frame) -> list[dict[str, Any]]:
    """For each patch of the source, the centre of the mass that moves, before and after."""
    patches = np.ravel_multi_index(tuple((x * ARROWS / max(frame)).astype(int).T), (ARROWS, ARROWS), "clip")
    weights = plan.sum(axis=1)
    masses = np.bincount(patches, weights)
    used = masses > 0

    def centres(moments: np.ndarray) -> list[list[float]]:
        sums = np.column_stack([np.bincount(patches, column) for column in moments.T])
        return (sums[used] / masses[used, None]).round(DIGITS).tolist()

    ends = (plan @ y).reshape(x.shape)
    arrows = zip(centres(weights[:, None] * x), centres(ends), masses[used].tolist(), strict=True)
    return [{"start": start, "end": end, "mass": mass} for start, end, mass in arrows]


def _as_images(plan: Any, source: Side, target: Side, frame: Frame) -> dict[str, Any]:
    """Each frame has the plan's mass part of the way, as what is left over fades out and in."""
    cells = [_binned(side.places, side.weights, frame) for side in (source, target)]
    left = [_binned(side.places, side.left, frame) for side in (source, target)]
    whites = [np.quantile(each[each > 0], WHITE_QUANTILE) for each in cells]
    frames = [_bytes(cells[0] / whites[0])]
    for t in np.linspace(0, 1, FRAMES)[1:-1]:
        masses = (1 - t) * left[0] + t * left[1]
        for at in range(0, plan.nnz, BLOCK_ENTRIES):
            i, j, mass = (part[at : at + BLOCK_ENTRIES] for part in (*plan.coords, plan.data))
            masses += _spread((1 - t) * source.places[i] + t * target.places[j], mass, frame)
        masses = ndimage.gaussian_filter(masses, SOFTENING * math.sqrt(4 * t * (1 - t)))
        frames.append(_bytes(masses / ((1 - t) * whites[0] + t * whites[1])))
    frames.append(_bytes(cells[1] / whites[1]))
    shares = [part / np.where(whole > 0, whole, 1) for part, whole in zip(left, cells, strict=True)]
    return {"frames": frames, "left_over": list(map(_bytes, shares)) if np.any(shares) else []}


def _spread(places: np.ndarray, masses: np.ndarray, frame: Frame) -> np.ndarray:
    """Binned, with each mass shared among the four nearest cells, which keeps a moving grid from rippling."""
    corner, beyond = np.divmod(places - 0.5, 1)
    return sum(
        (
            _binned(corner + step, masses * np.where(step, beyond, 1 - beyond).prod(axis=1), frame)
            for step in product((0, 1), repeat=2)
        ),
        np.zeros(frame),
    )


def _bytes(shades: np.ndarray) -> str:
    return base64.b64encode(np.rint(255 * shades.clip(0, 1)).astype(np.uint8).tobytes()).decode()


def _as_dots(plan: Any, source: Side, target: Side) -> dict[str, Any]:
    fields = {}
    for name, side in (("source_dots", source), ("target_dots", target)):
        chosen, masses = _stand_ins(side.weights)
        left = side.left[chosen] / side.weights[chosen]
        fields[name] = _rows(np.c_[side.places[chosen], left], masses)
    chosen, masses = _stand_ins(plan.data)
    i, j = (index[chosen] for index in plan.coords)
    return fields | {"paths": _rows(np.c_[source.places[i], target.places[j]], masses)}


def _stand_ins(masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most `DOTS` indices, and the mass that each stands for: priority sampling, which keeps the heavy."""
    if np.count_nonzero(masses) <= DOTS:
        return np.flatnonzero(masses), masses[masses != 0]
    priorities = masses / (1 - np.random.default_rng(0).random(len(masses)))
    first_out, *chosen = np.argpartition(priorities, -DOTS - 1)[-DOTS - 1 :]
    return np.array(chosen), np.maximum(masses[chosen], priorities[first_out])


def _rows(figures: np.ndarray, masses: np.ndarray) -> list[list[float]]:
    rows = zip(figures.round(DIGITS).tolist(), masses.tolist(), strict=True)
    return [[*row, float(f"{mass:.{DIGITS}g}")] for row, mass in rows]
