"""Many problems at once: `solve_many` for matched pairs, and `pairwise` for a table of distances."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Literal, Unpack

import numpy as np

from pins_stream.api import Size, call_options
from pins_stream.base import jit
from pins_stream.base.distance_table import Table
from pins_stream.base.errors import InputError, warn
from pins_stream.base.options import CostFunction, Keywords
from pins_stream.base.result import Result
from pins_stream.memory.runtime import LOADING_BYTES
from pins_stream.problem.contents import as_input
from pins_stream.problem.definition import Input
from pins_stream.problem.pairs import Pairs
from pins_stream.solver.many.filling import Filling
from pins_stream.solver.many.matched import Pair, solve_matched
from pins_stream.solver.many.tally import to_callback
from pins_stream.storage.locations import shown


def solve_many(
    xs: Any,
    ys: Any,
    a: Any = None,
    b: Any = None,
    metric: str | CostFunction = "sqeuclidean",
    rtol: float | None = None,
    memory_budget: Size = None,
    **keywords: Unpack[Keywords],
) -> list[Result]:
    """`solve(xs[k], ys[k], a[k], b[k])` for each k, on all cores and within one budget.

    `xs` is (B, m, d) or a list of any sides that `solve` takes, and `a` is (B, m) or a list with `None` for
    a side's own weights. Limits such as `time_limit` apply to each pair.
    """
    options = call_options(memory_budget, metric=metric, rtol=rtol, **keywords)
    xs, ys = _listed(xs, "xs", points=True), _listed(ys, "ys", points=True)
    if len(xs) != len(ys):
        raise InputError(f"xs has {len(xs)} clouds and ys has {len(ys)}: for all their pairs, use pairwise")
    return solve_matched(list(map(Pair, xs, ys, _weights(a, "a", xs), _weights(b, "b", ys))), options)


def pairwise(
    items: Any,
    others: Any = None,
    a: Any = None,
    b: Any = None,
    metric: str | CostFunction = "sqeuclidean",
    rtol: float | None = None,
    memory_budget: Size = None,
    *,
    kind: Literal["points", "grid"] = "points",
    **keywords: Unpack[Keywords],
) -> Table:
    """The value of `solve` from each of k `items` to each of l `others`, or else to each of the items.

    Both are lists of sides, or dicts of them by name. `a` and `b` list the weights of each. With
    `kind="grid"`, arrays and files hold masses, as for `solve_grid`. A failed pair is NaN, with a warning.
    """
    options = call_options(memory_budget, metric=metric, rtol=rtol, **keywords)
    if kind not in ("points", "grid"):
        raise InputError(f"unknown kind {kind!r}: choose from points, grid")
    if others is None and b is not None:
        raise InputError("b holds the weights of others, but there are none: the items' weights go in a")
    rows, weights = _sides(items, "items", a, "a", kind)
    columns, more = (None, []) if others is None else _sides(others, "others", b, "b", kind)
    pairs = Pairs(rows, columns, options)
    warn(pairs.warnings)
    plan = pairs.plan(options["memory_budget"], LOADING_BYTES * (not jit.kernels_loaded()))
    table = Filling(pairs, plan, weights + more).finish(to_callback(options["progress"]))
    if table.failed:
        count = f"{table.failed:,} of {table.pairs:,} pairs"
        warnings.warn(
            f"{count} failed and are NaN, such as {table.failures[0].message}", RuntimeWarning, stacklevel=2
        )
    return table


def _listed(values: Any, name: str, points: bool = False) -> list[Any]:
    """An array is cut along its first axis. One of `points` needs three: with two it may be one cloud."""
    holds_numbers = getattr(getattr(values, "dtype", None), "kind", "O") in "biuf"
    axes = getattr(values, "ndim", None) if holds_numbers else None
    if points and axes not in (None, 3):
        raise InputError(
            f"{name} has shape {tuple(values.shape)}, but must be a list of clouds, or an array of shape "
            "(clouds, points, dimensions)"
        )
    if axes:
        return list(values) if isinstance(values, np.ndarray) else [values[k] for k in range(values.shape[0])]
    is_one = isinstance(values, str | bytes | os.PathLike | Mapping | set) or hasattr(values, "columns")
    if is_one or axes == 0 or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list with an entry for each cloud, not a {type(values).__name__}")
    return list(values)


def _weights(given: Any, name: str, sides: list[Any]) -> list[Any]:
    weights = [None] * len(sides) if given is None else _listed(given, name)
    if len(weights) != len(sides):
        raise InputError(
            f"{name} must list the weights of each of {len(sides)} clouds, but has {len(weights)}"
        )
    return weights


def _sides(
    items: Any, name: str, given: Any, given_name: str, kind: str
) -> tuple[tuple[Input, ...], list[Any]]:
    """The items under their keys, their paths or their places, and their weights."""
    if isinstance(items, Mapping):
        names, values = list(map(str, items)), list(items.values())
        if isinstance(given, Mapping):
            if unknown := [key for key in given if key not in items]:
                raise InputError(
                    f"{given_name} has weights for {unknown[0]!r}, which is not among the {name}"
                )
            given = [given.get(key) for key in items]
    else:
        values = _listed(items, name, points=kind == "points")
        names = [
            shown(os.fspath(each)) if isinstance(each, str | os.PathLike) else f"{name}[{k}]"
            for k, each in enumerate(values)
        ]
    sides = tuple(as_input(value, kind, label) for value, label in zip(values, names, strict=True))
    return sides, _weights(given, given_name, values)
