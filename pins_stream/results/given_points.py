"""The points that a plan tool is given, read and paired as the solve read and paired them."""

from typing import Any, NamedTuple

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.base.result import Result
from pins_stream.problem import contents
from pins_stream.problem.coercion import grid_points
from pins_stream.storage.datasets import Dataset


def as_points(points: Any, count: int, name: str) -> np.ndarray:
    """The `count` points of one side as float64, (count, d). A vector is points on a line."""
    return _in_memory(opened(points, count, name))


def opened(points: Any, count: int, name: str) -> Any:
    """A dataset, which knows its columns' names, or else a (count, d) array."""
    side = (
        contents.as_input(points, "points", name).as_side()
        if not isinstance(points, np.ndarray | list | tuple)
        else None
    )
    if side and isinstance(side.values, Dataset):
        if side.info.count != count:
            raise InputError(f"{name} is {side.info.read_as}, but the plan has {count} points there")
        return side.values
    array = np.asarray(side.values[...] if side else points, dtype=np.float64)
    if array.ndim not in (1, 2) or len(array) != count:
        hint = ". For a grid, pass grid_points(image.shape)" if array.size == count else ""
        raise InputError(f"{name} has shape {array.shape}, but the plan has {count} points there{hint}")
    return array.reshape(count, -1)


def _in_memory(points: Any) -> np.ndarray:
    if not isinstance(points, Dataset):
        return points
    return np.asarray(grid_points(points.shape) if points.kind == "grid" else points.data[...], np.float64)


class Side(NamedTuple):
    points: np.ndarray  # (count, d), with its columns as the solve paired them
    columns: tuple[int, ...]  # where those are among the `dim` that were given
    dim: int

    def summed(self, owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(count, dim) each point's sum of the (k, d) values that it owns, in the columns as given."""
        sums = np.zeros((len(self.points), self.dim))
        np.add.at(sums, (owners[:, None], np.array(self.columns)), values)
        return sums


def paired_sides(result: Result, x: Any, y: Any) -> list[Side]:
    given = [
        opened(points, count, name)
        for points, count, name in zip((x, y), result.plan.shape, "xy", strict=True)
    ]
    if not any(isinstance(each, Dataset) for each in given) and given[0].shape[1] != given[1].shape[1]:
        raise InputError(f"x has {given[0].shape[1]} coordinates but y has {given[1].shape[1]}")
    problem = contents.paired(given[0], given[1], result.metric)
    dims = (each.info.dim if isinstance(each, Dataset) else each.shape[1] for each in given)
    return [
        Side(_in_memory(side.values), order or tuple(range(side.info.dim)), dim or side.info.dim)
        for side, order, dim in zip(problem.inputs, problem.orders, dims, strict=True)
    ]
