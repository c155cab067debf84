"""A picture of a transport: the source, the target and the displacement, or the plan's own entries."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.base.result import Result
from pins_stream.results.maps import as_points, plan_entries
from pins_stream.storage.datasets import Dataset
from pins_stream.storage.locations import writing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from scipy.sparse import coo_array

# More marks than these only darken the picture, and Matplotlib's memory grows with each.
MOST_DOTS = 20_000
MOST_ARROWS = 400
# Numbers read at once from stored points, of which two coordinates are kept: 8 MiB as float64.
BLOCK_ENTRIES = 1 << 20
PANEL_INCHES = 4.2
DOTS_PER_INCH = 120
# The dots of a panel share this area in square points, within these limits for one of average mass.
INK, DOT_AREAS = 6000.0, (1.0, 30.0)
HISTOGRAM_BINS = 80
SOURCE_COLOUR, TARGET_COLOUR = "#1f6fb4", "#d9661f"


class _Side(NamedTuple):
    points: np.ndarray  # (count, 1) or (count, 2): the first coordinates
    masses: np.ndarray  # (count,)
    dim: int
    image_shape: tuple[int, ...] | None


def plot(result: Result, x: Any = None, y: Any = None, path: str | os.PathLike[str] | None = None) -> Figure:
    """Draw the transport from `x` to `y`, save it if `path` is given, and return the Matplotlib figure.

    `x` and `y` are the points, images or datasets that were solved. Without them, draw the plan's entries.
    """
    try:
        from matplotlib.figure import Figure
    except ModuleNotFoundError:
        raise InputError("plots need the plot extra: pip install 'pins-stream[plot]'") from None
    plan = plan_entries(result)
    title = f"value {result.value:.6g} ({result.metric}), gap {result.gap:.1g}, {result.status}"
    if x is None and y is None:
        figure = Figure(figsize=(1.5 * PANEL_INCHES, 1.5 * PANEL_INCHES), layout="constrained")
        _draw_entries(figure.subplots(), plan)
    else:
        source, target = _side(x, plan.sum(axis=1), "x"), _side(y, plan.sum(axis=0), "y")
        if source.dim != target.dim:
            raise InputError(f"x has {source.dim} coordinates but y has {target.dim}")
        figure = Figure(figsize=(3 * PANEL_INCHES, PANEL_INCHES), layout="constrained")
        (_draw_on_a_line if source.dim == 1 else _draw_in_the_plane)(figure, plan, source, target)
        title += f"; the first 2 of {source.dim} coordinates" if source.dim > 2 else ""
    figure.suptitle(title)
    if path is not None:
        with writing(path):
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(path, dpi=DOTS_PER_INCH)
    return figure


def _side(given: Any, masses: np.ndarray, name: str) -> _Side:
    """An array with a cell for each mass, and not a row, is a grid."""
    if isinstance(given, Dataset):
        shape, dim, is_grid = given.shape, given.info.dim, given.kind == "grid"
    else:
        shape = np.shape(given)
        is_grid = len(shape) > 1 and shape[0] != len(masses) == np.prod(shape)
        dim = len(shape) if is_grid else int(np.prod(shape[1:]))
    if is_grid:
        given = np.indices(shape).reshape(dim, -1)[:2].T
    elif isinstance(given, Dataset):
        step = max(1, BLOCK_ENTRIES // dim)
        given = np.vstack([given.data[top : top + step][:, :2].copy() for top in range(0, shape[0], step)])
    return _Side(
        as_points(given, len(masses), name)[:, :2], masses, dim, shape if is_grid and dim == 2 else None
    )


def _sample(masses: np.ndarray, most: int) -> np.ndarray:
    """Indices of up to `most` masses, drawn in proportion to them, and the same every time."""
    if len(masses) <= most:
        return np.flatnonzero(masses)
    return np.unique(np.random.default_rng(0).choice(len(masses), most, p=masses / masses.sum()))


def _scatter(axes: Axes, points: np.ndarray, masses: np.ndarray, colour: str, alpha: float = 0.7) -> None:
    """Mass shows as a dot's area, or as the density of dots where there are too many to draw."""
    chosen = _sample(masses, MOST_DOTS)
    area = np.clip(INK / len(chosen), *DOT_AREAS)
    if len(masses) <= MOST_DOTS:
        area = area * masses[chosen] / masses[chosen].mean()
    across, up = points[chosen].T
    axes.scatter(across, up, s=area, color=colour, alpha=alpha, linewidths=0, rasterized=True)


def _draw_entries(axes: Axes, plan: coo_array) -> None:
    _scatter(axes, np.column_stack([plan.col, plan.row]), plan.data, SOURCE_COLOUR)
    m, n = plan.shape
    axes.set(xlabel="target", ylabel="source", xlim=(-0.5, n - 0.5), ylim=(m - 0.5, -0.5))
    axes.locator_params(integer=True)


def _draw_on_a_line(figure: Figure, plan: coo_array, source: _Side, target: _Side) -> None:
    left, middle, right = figure.subplots(1, 3)
    for axes, side, colour in ((left, source, SOURCE_COLOUR), (middle, target, TARGET_COLOUR)):
        axes.hist(side.points[:, 0], HISTOGRAM_BINS, weights=side.masses, color=colour)
    _scatter(right, np.hstack([source.points[plan.row], target.points[plan.col]]), plan.data, "black")
    left.set(title="source", ylabel="mass")
    middle.set(title="target")
    right.set(title="where the mass goes", xlabel="from", ylabel="to")


def _draw_in_the_plane(figure: Figure, plan: coo_array, source: _Side, target: _Side) -> None:
    left, middle, right = panels = figure.subplots(1, 3, sharex=True, sharey=True)
    as_images = bool(source.image_shape or target.image_shape)
    across_and_down = slice(None, None, -1 if as_images else 1)  # pixel (r, c) is drawn c across and r down
    x, y = source.points[:, across_and_down], target.points[:, across_and_down]
    sides = ((left, source, x, SOURCE_COLOUR, "Blues"), (middle, target, y, TARGET_COLOUR, "Oranges"))
    for axes, side, points, colour, shades in sides:
        if side.image_shape:
            image = side.masses.reshape(side.image_shape)
            axes.imshow(image, cmap=shades, vmin=0, interpolation_stage="data")
        else:
            _scatter(axes, points, side.masses, colour)
            _scatter(right, points, side.masses, colour, alpha=0.25)
    chosen = _sample(plan.data, MOST_ARROWS)
    starts = x[plan.row[chosen]]
    moves = y[plan.col[chosen]] - starts
    lengths = np.linalg.norm(moves, axis=1)
    right.quiver(*starts.T, *moves.T, lengths, angles="xy", scale_units="xy", scale=1, width=0.003)
    low, high = np.minimum(x.min(axis=0), y.min(axis=0)), np.maximum(x.max(axis=0), y.max(axis=0))
    margin = 0.5 if as_images else 0.05 * (high - low).max() or 1.0
    left.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    if as_images:
        left.invert_yaxis()
    shown = f" ({len(chosen)} of {plan.nnz:,} moves)" if len(chosen) < plan.nnz else ""
    for axes, title in zip(panels, ("source", "target", f"displacement{shown}"), strict=True):
        axes.set(title=title, aspect="equal")
