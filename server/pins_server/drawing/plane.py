"""Lay both sides of a problem out on one plane, and say what its axes mean."""

from typing import NamedTuple

import numpy as np

from pins_stream.problem import contents
from pins_stream.problem.definition import Problem
from pins_stream.results.projections import on_first_axes, on_one_map, on_principal_axes

# Points on a line are drawn as two bands this far apart, as a share of their extent.
BAND_DISTANCE = 0.5


class Plane(NamedTuple):
    places: list[np.ndarray]  # for each side, (count, 2): down the page, then across it
    down: str | None  # an axis's label, or `None` if it has no scale
    across: str | None
    upward: bool = False  # whether the first axis's own values grow up the page
    note: str = ""


def lay_out(problem: Problem) -> Plane:
    if problem.is_matrix:
        order = [(np.arange(count) + 0.5) / count for count in problem.inputs[0].info.shape]
        return _bands(order, None, "The cost's rows and columns in order")
    sides, dim = problem.inputs, problem.inputs[0].info.dim
    has_grid = any(side.info.kind == "grid" for side in sides)
    if dim > 2 and not has_grid:
        return _principal(problem)
    points = [on_first_axes(contents.points(side)) for side in sides]
    names = sides[0].info.columns or sides[1].info.columns or ("x", "y")
    if dim == 1:
        return _bands([line[:, 0] for line in points], names[0], "Points on a line")
    if problem.options["metric"] == "great_circle":
        return Plane([side * (-1, 1) for side in on_one_map(*points)], "latitude", "longitude", upward=True)
    if has_grid:
        return Plane(points, "row", "column", note=f"The first two of {dim} axes." * (dim > 2))
    return Plane(list(map(_y_up, points)), names[1], names[0], upward=True)


def _y_up(points: np.ndarray) -> np.ndarray:
    return np.c_[-points[:, 1], points[:, 0]]


def _bands(lines: list[np.ndarray], label: str | None, what: str) -> Plane:
    distance = BAND_DISTANCE * (np.ptp(np.concatenate(lines)) or 1.0)
    places = [np.c_[np.full(len(line), k * distance), line] for k, line in enumerate(lines)]
    return Plane(places, None, label, note=f"{what}, with the source above the target.")


def _principal(problem: Problem) -> Plane:
    places, share = on_principal_axes(*map(contents.points, problem.inputs))
    dim = problem.inputs[0].info.dim
    note = f"On the two principal axes of {dim:,} coordinates, which hold {share:.0%} of the variance."
    return Plane(list(map(_y_up, places)), "second axis", "first axis", upward=True, note=note)
