"""A problem's inputs from the arguments of a call, and its numbers from its inputs."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pins_stream.base.errors import InputError
from pins_stream.base.metrics import METRICS
from pins_stream.base.options import checked, is_partial
from pins_stream.parallel.blocks import chunk_bytes
from pins_stream.problem import coercion
from pins_stream.problem.definition import Input, Problem
from pins_stream.storage.datasets import Dataset, DatasetInfo, describe


def as_input(value: Any, kind: str, name: str) -> Input:
    """An array, dataset or path as "points", a "grid" or a "matrix". A stored grid serves as points too."""
    value = coercion.opened(value, kind, name)
    if isinstance(value, Dataset):
        if value.kind == kind or (kind, value.kind) in (("points", "grid"), ("points", "matrix")):
            return Input(name, value.info, value)
        if (kind, value.kind) == ("grid", "points"):
            raise InputError(f"{name} must be a grid, but it was read as {value.read_as}")
    listed = kind == "matrix" and sparse.issparse(value)
    array = value if listed else (coercion.as_points if kind == "points" else coercion.as_array)(value, name)
    if kind == "grid" and array.ndim == 0:
        raise InputError(f"{name} must be an array of masses, not a single number")
    if kind == "matrix" and (array.ndim != 2 or 0 in array.shape or array.dtype.kind not in "biuf"):
        raise InputError(
            f"{name} needs rows and columns of real numbers, not {array.dtype} of shape {array.shape}"
        )
    shape, (chunk, entries) = tuple(array.shape), (0, array.nnz) if listed else (chunk_bytes(array), None)
    return Input(
        name, DatasetInfo(kind, shape, array.dtype.name, chunk, describe(kind, shape), entries=entries), array
    )


def paired(x: Any, y: Any, metric: str) -> Problem:
    """Two sides as a solve under `metric` paired them: see the problem's `inputs` and `orders`."""
    sides = as_input(x, "points", "x"), as_input(y, "points", "y")
    return Problem(sides, checked({"metric": metric} if metric in METRICS else {}))


def values(each: Input) -> Any:
    """Its array, which stays where it is if it is stored."""
    return each.values.data if isinstance(each.values, Dataset) else each.values


def points(side: Input) -> Any:
    """(count, d) a side's coordinates."""
    return coercion.grid_points(side.info.shape) if side.info.kind == "grid" else values(side)


def has_weights(problem: Problem) -> list[bool]:
    """For each side, whether the user gave it weights."""
    infos = problem.inputs[0].info, problem.inputs[-1].info
    return [
        given is not None or info.weighted or info.kind == "grid"
        for given, info in zip(problem.weights, infos, strict=True)
    ]


def weights(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """(m,) and (n,): checked, but not scaled. A side with none has 1 in all, or as limits 1 a point."""
    a, b = (
        side if given or not is_partial(problem.options) else np.ones(len(side))
        for side, given in zip(_checked_weights(problem), has_weights(problem), strict=True)
    )
    return a, b


def _checked_weights(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    (a, b), (m, n) = problem.weights, (problem.shape.m, problem.shape.n)
    if not problem.is_matrix:
        return _side_weights(problem.inputs[0], a, "a"), _side_weights(problem.inputs[1], b, "b")
    a = coercion.as_weights(a, m, "a", "rows in the cost matrix")
    return a, coercion.as_weights(b, n, "b", "columns in the cost matrix")


def _side_weights(side: Input, given: Any, name: str) -> np.ndarray:
    if side.info.kind == "grid":
        if given is not None:
            raise InputError(f"{side.name} is {side.info.read_as}, which takes no further weights")
        return coercion.as_masses(values(side), side.name)
    given = side.values.weights if given is None and side.info.weighted else given
    return coercion.as_weights(given, side.info.count, name, f"points in {side.name}")
