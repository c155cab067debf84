"""Lay both sides of a problem out on one plane, and say what its axes mean."""

from typing import Any, NamedTuple

import numpy as np

from pins_stream.problem import contents
from pins_stream.problem.definition import Input, Problem

# Points on a line are drawn as two bands this far apart, as a share of their extent.
BAND_DISTANCE = 0.5
# Numbers read at once, and the most from each side that the principal axes are fitted to.
BLOCK_NUMBERS = 1 << 19
FITTED_POINTS = 1000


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
        return _principal(sides)
    points = [_projected(side, np.zeros(dim), np.eye(dim, min(dim, 2))) for side in sides]
    names = sides[0].info.columns or sides[1].info.columns or ("x", "y")
    if dim == 1:
        return _bands([line[:, 0] for line in points], names[0], "Points on a line")
    if problem.options["metric"] == "great_circle":
        return _map(*points)
    if has_grid:
        return Plane(points, "row", "column", note=f"The first two of {dim} axes." * (dim > 2))
    return Plane(list(map(_y_up, points)), names[1], names[0], upward=True)


def _y_up(points: np.ndarray) -> np.ndarray:
    return np.c_[-points[:, 1], points[:, 0]]


def _map(x: np.ndarray, y: np.ndarray) -> Plane:
    """Longitudes run from -180, or from 0 where that halves the map's width, as around the date line."""
    latitudes, longitudes = np.vstack([x, y]).T
    atlantic, pacific = (longitudes + 180) % 360 - 180, longitudes % 360
    places = np.c_[-latitudes, pacific if np.ptp(pacific) < np.ptp(atlantic) / 2 else atlantic]
    return Plane(np.split(places, [len(x)]), "latitude", "longitude", upward=True)


def _bands(lines: list[np.ndarray], label: str | None, what: str) -> Plane:
    distance = BAND_DISTANCE * (np.ptp(np.concatenate(lines)) or 1.0)
    places = [np.c_[np.full(len(line), k * distance), line] for k, line in enumerate(lines)]
    return Plane(places, None, label, note=f"{what}, with the source above the target.")


def _principal(sides: tuple[Input, ...]) -> Plane:
    """On the two directions along which a sample of both sides varies most."""
    dim = sides[0].info.dim
    sample = np.concatenate([_sample(side, min(FITTED_POINTS, _height(side) + 1)) for side in sides])
    centre = sample.mean(axis=0)
    sample -= centre
    _, spreads, directions = np.linalg.svd(sample / (abs(sample).max() or 1.0), full_matrices=False)
    share = (spreads[:2] ** 2).sum() / (spreads**2).sum() if spreads.any() else 1.0
    places = [_y_up(_projected(side, centre, directions[:2].T)) for side in sides]
    note = f"On the two principal axes of {dim:,} coordinates, which hold {share:.0%} of the variance."
    return Plane(places, "second axis", "first axis", upward=True, note=note)


def _height(side: Input) -> int:
    return max(1, BLOCK_NUMBERS // side.info.dim)


def _blocks(side: Input) -> Any:
    """Each block of the side's points, after the index of its first."""
    points, height = contents.points(side), _height(side)
    return ((at, np.asarray(points[at : at + height], float)) for at in range(0, side.info.count, height))


def _sample(side: Input, most: int) -> np.ndarray:
    chosen = np.zeros(side.info.count, bool)
    chosen[np.random.default_rng(0).permutation(len(chosen))[:most]] = True
    return np.concatenate([block[chosen[at : at + len(block)]] for at, block in _blocks(side)])


def _projected(side: Input, centre: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return np.concatenate([(block - centre) @ directions for _, block in _blocks(side)])
