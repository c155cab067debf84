"""A picture of a transport: the source, the target and the displacement, or the plan's own entries."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.base.result import Result
from pins_stream.problem import coercion, contents
from pins_stream.results.given_points import opened
from pins_stream.results.maps import UNSPLIT_TOLERANCE, plan_entries
from pins_stream.results.projections import on_first_axes, on_one_map, on_principal_axes
from pins_stream.storage.datasets import Dataset
from pins_stream.storage.locations import whole_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from scipy.sparse import coo_array

# More marks than these only darken the picture, and Matplotlib's memory grows with each.
MOST_DOTS = 20_000
MOST_ARROWS = 400
PANEL_INCHES = 4.2
DOTS_PER_INCH = 120
# The dots of a panel share this area in square points, within these limits for one of average mass.
INK, DOT_AREAS = 6000.0, (1.0, 30.0)
HISTOGRAM_BINS = 80
SOURCE_COLOUR, TARGET_COLOUR, STAYING_COLOUR = "#1f6fb4", "#d9661f", "#9a9a9a"
# From dark to light, as more mass is in a photograph.
SOURCE_SHADES, TARGET_SHADES = "Blues_r", "Oranges_r"
# A map is drawn true to scale at its middle latitude, or at this one if that is nearer a pole.
HIGHEST_LATITUDE = 70


class _Side(NamedTuple):
    points: Any  # (count, dim) and perhaps stored, until `_flattened` leaves an array of at most two columns
    masses: np.ndarray  # (count,) what moves
    staying: np.ndarray  # (count,) what the limits leave over
    dim: int
    is_grid: bool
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
    title = _title(result)
    if x is None and y is None:
        figure = Figure(figsize=(1.5 * PANEL_INCHES, 1.5 * PANEL_INCHES), layout="constrained")
        _draw_entries(figure.subplots(), plan)
    else:
        x, y = _paired(x, y, result.metric)
        a, b = result.limits or (None, None)
        source, target = _side(x, plan.sum(axis=1), a, "x"), _side(y, plan.sum(axis=0), b, "y")
        if source.dim != target.dim:
            raise InputError(f"x has {source.dim} coordinates but y has {target.dim}")
        source, target, note = _flattened(source, target)
        figure = Figure(figsize=(3 * PANEL_INCHES, PANEL_INCHES), layout="constrained")
        if source.dim == 1:
            _draw_on_a_line(figure, plan, source, target)
        else:
            _draw_in_the_plane(figure, plan, source, target, result.metric == "great_circle")
        for axes, side in zip(figure.axes, (source, target), strict=False):
            axes.set_title(axes.get_title() + " (grey: left over)" * bool(side.staying.any()))
        title += note
    figure.suptitle(title)
    if path is not None:
        with whole_file(path) as draft:
            figure.savefig(draft, dpi=DOTS_PER_INCH, format=draft.suffix[1:] or "png")
    return figure


def _title(result: Result) -> str:
    cost = result.metric + ("" if result.power is None else f" to the power {result.power:g}")
    title = f"value {result.value:.6g} ({cost}), gap {result.gap:.1g}, {result.status}"
    if result.mass is None:
        return title
    return f"{title}; moved {result.moved:.6g} of {result.totals[0]:.6g} into {result.totals[1]:.6g}"


def _paired(x: Any, y: Any, metric: str) -> list[Any]:
    """Each side with its columns as the solve took them. Only a dataset has names for them."""
    given = [coercion.opened(side, "points") for side in (x, y)]
    named = [isinstance(side, Dataset) for side in given]
    if not any(named) or any(side.kind == "grid" for side in given if isinstance(side, Dataset)):
        return given
    return [side.values for side in contents.paired(given[0], given[1], metric).inputs]


def _side(given: Any, masses: np.ndarray, limits: np.ndarray | None, name: str) -> _Side:
    """An array with a cell for each mass, and not a row, is a grid."""
    if isinstance(given, Dataset):
        shape, dim, is_grid = given.shape, given.info.dim, given.kind == "grid"
    else:
        shape = np.shape(given)
        is_grid = len(shape) > 1 and shape[0] != len(masses) == np.prod(shape)
        dim = len(shape) if is_grid else int(np.prod(shape[1:]))
    if is_grid:
        given = np.indices(shape).reshape(dim, -1)[:2].T
    points = opened(given, len(masses), name)
    limits = masses if limits is None else limits
    staying = np.where(masses < limits * (1 - UNSPLIT_TOLERANCE), limits - masses, 0.0)
    points = points.data if isinstance(points, Dataset) else points
    return _Side(points, masses, staying, dim, is_grid, shape if is_grid and dim == 2 else None)


def _flattened(source: _Side, target: _Side) -> tuple[_Side, _Side, str]:
    """Both sides in at most two coordinates, and what the title says of that."""
    dim = source.dim
    if dim > 2 and not (source.is_grid or target.is_grid):
        (x, y), share = on_principal_axes(source.points, target.points)
        note = f"\non the two principal axes of {dim:,} coordinates, which hold {share:.0%} of the variance"
    else:
        x, y = on_first_axes(source.points), on_first_axes(target.points)
        note = f"; the first 2 of {dim} coordinates" * (dim > 2)
    return source._replace(points=x), target._replace(points=y), note


def _sample(masses: np.ndarray, most: int) -> np.ndarray:
    """Indices of up to `most` masses, drawn in proportion to them, and the same every time."""
    if np.count_nonzero(masses) <= most:
        return np.flatnonzero(masses)
    return np.unique(np.random.default_rng(0).choice(len(masses), most, p=masses / masses.sum()))


def _scatter(
    axes: Axes, points: np.ndarray, masses: np.ndarray, colours: str | np.ndarray, alpha: float = 0.7
) -> None:
    """Mass shows as a dot's area, or as the density of dots where there are too many to draw."""
    if not len(chosen := _sample(masses, MOST_DOTS)):
        return
    area = np.clip(INK / len(chosen), *DOT_AREAS)
    if np.count_nonzero(masses) <= MOST_DOTS:
        area = area * masses[chosen] / masses[chosen].mean()
    across, up = points[chosen].T
    colours = colours if isinstance(colours, str) else colours[chosen]
    axes.scatter(across, up, s=area, c=colours, alpha=alpha, linewidths=0, rasterized=True)


def _scatter_side(axes: Axes, points: np.ndarray, side: _Side, colour: str, alpha: float = 0.7) -> None:
    """Each dot is the point's whole weight, and as grey as the share of it that is left over."""
    from matplotlib.colors import to_rgb

    if not side.staying.any():
        return _scatter(axes, points, side.masses, colour, alpha)
    weights = side.masses + side.staying
    grey = np.divide(side.staying, weights, out=np.zeros(len(weights)), where=weights > 0)[:, None]
    _scatter(axes, points, weights, grey * to_rgb(STAYING_COLOUR) + (1 - grey) * to_rgb(colour), alpha)


def _draw_image(axes: Axes, side: _Side, shades: str) -> None:
    heaviest = (side.masses + side.staying).max()
    moving, staying = (part.reshape(side.image_shape or ()) for part in (side.masses, side.staying))
    axes.imshow(moving, cmap=shades, vmin=0, vmax=heaviest, interpolation_stage="data")
    if staying.any():
        grey = np.full(staying.shape, 0.6, np.float32)
        axes.imshow(grey, cmap="Greys", vmin=0, vmax=1, alpha=staying / heaviest, interpolation_stage="data")


def _draw_entries(axes: Axes, plan: coo_array) -> None:
    _scatter(axes, np.column_stack([plan.col, plan.row]), plan.data, SOURCE_COLOUR)
    m, n = plan.shape
    axes.set(xlabel="target", ylabel="source", xlim=(-0.5, n - 0.5), ylim=(m - 0.5, -0.5))
    axes.locator_params(integer=True)


def _draw_on_a_line(figure: Figure, plan: coo_array, source: _Side, target: _Side) -> None:
    left, middle, right = figure.subplots(1, 3)
    for axes, side, colour in ((left, source, SOURCE_COLOUR), (middle, target, TARGET_COLOUR)):
        places, weights = [side.points[:, 0]] * 2, [side.masses, side.staying]
        axes.hist(places, HISTOGRAM_BINS, weights=weights, color=[colour, STAYING_COLOUR], stacked=True)
    _scatter(right, np.hstack([source.points[plan.row], target.points[plan.col]]), plan.data, "black")
    left.set(title="source", ylabel="mass")
    middle.set(title="target")
    right.set(title="where the mass goes", xlabel="from", ylabel="to")


def _draw_in_the_plane(figure: Figure, plan: coo_array, source: _Side, target: _Side, on_globe: bool) -> None:
    left, middle, right = panels = figure.subplots(1, 3, sharex=True, sharey=True)
    as_images = bool(source.image_shape or target.image_shape)
    x, y = source.points, target.points
    if on_globe and not as_images:
        x, y = on_one_map(x, y)
    if as_images or on_globe:  # a pixel (r, c) is drawn c across and r down, and a longitude is drawn across
        x, y = x[:, ::-1], y[:, ::-1]
    sides = (
        (left, source, x, SOURCE_COLOUR, SOURCE_SHADES),
        (middle, target, y, TARGET_COLOUR, TARGET_SHADES),
    )
    for axes, side, points, colour, shades in sides:
        if side.image_shape:
            _draw_image(axes, side, shades)
        else:
            _scatter_side(axes, points, side, colour)
            _scatter_side(right, points, side, colour, alpha=0.25)
    chosen = _sample(plan.data, MOST_ARROWS)
    starts = x[plan.row[chosen]]
    moves = y[plan.col[chosen]] - starts
    if on_globe:  # the short way round, even if that is off the map's edge
        moves[:, 0] = (moves[:, 0] + 180) % 360 - 180
    if len(chosen):
        lengths = np.linalg.norm(moves, axis=1)
        right.quiver(*starts.T, *moves.T, lengths, angles="xy", scale_units="xy", scale=1, width=0.003)
    low, high = np.minimum(x.min(axis=0), y.min(axis=0)), np.maximum(x.max(axis=0), y.max(axis=0))
    margin = 0.5 if as_images else 0.05 * (high - low).max() or 1.0
    left.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    if as_images and not on_globe:
        left.invert_yaxis()
    shown = f" ({len(chosen)} of {plan.nnz:,} moves)" if len(chosen) < plan.nnz else ""
    latitude = min(abs(low[1] + high[1]) / 2, HIGHEST_LATITUDE) if on_globe else 0.0
    for axes, title in zip(panels, ("source", "target", f"displacement{shown}"), strict=True):
        axes.set(title=title, aspect=1 / np.cos(np.radians(latitude)), xlabel="longitude" * on_globe)
    left.set(ylabel="latitude" * on_globe)
