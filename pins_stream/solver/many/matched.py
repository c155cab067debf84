"""Solve each source against its own target, and keep every result."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from pins_stream.base import jit
from pins_stream.base.errors import PinsError, warn
from pins_stream.base.options import Options
from pins_stream.base.result import Result
from pins_stream.geometry.survey import survey
from pins_stream.memory.projection import Shape, plan_memory
from pins_stream.memory.runtime import LOADING_BYTES
from pins_stream.memory.side_by_side import plan_lanes
from pins_stream.problem import contents
from pins_stream.problem.definition import Problem
from pins_stream.solver import session
from pins_stream.solver.many.lanes import Lanes, batches
from pins_stream.solver.many.tally import Tally, effort, to_callback
from pins_stream.solver.small import calls, single

# A result that is kept: its objects, and for each point a potential, a plan entry and a limit.
RESULT_BYTES, RESULT_POINT_BYTES = 2048, 32


class Pair(NamedTuple):
    """As the user gave it."""

    x: Any
    y: Any
    a: Any
    b: Any


@contextmanager
def _naming(k: int) -> Iterator[None]:
    try:
        yield
    except PinsError as error:
        error.args = (f"pair {k}: {error}", *error.args[1:])
        raise


def _problem(k: int, pair: Pair, options: Options) -> Problem:
    """With its numbers checked, so that a bad pair is named before any long solve."""
    with _naming(k):
        sides = (
            contents.as_input(pair.x, "points", f"xs[{k}]"),
            contents.as_input(pair.y, "points", f"ys[{k}]"),
        )
        problem = Problem(sides, options, (pair.a, pair.b))
        contents.weights(problem)
        survey({side.name: contents.points(side) for side in problem.inputs}, problem.metric)
        return problem


def _small_by_dim(pairs: Sequence[Pair], options: Options) -> dict[int, list[int]]:
    """The places of the pairs that are plain arrays and small."""
    found = defaultdict(list)
    if calls.accepts(options):
        metric = calls.metric_of(options)
        for k, (x, y, a, b) in enumerate(pairs):
            if calls.are_plain(x, y, a, b):
                try:
                    dim = metric.embedded_dim(x.shape[1])
                except PinsError:
                    continue
                if calls.is_small(len(x), len(y), dim, metric.form):
                    found[dim].append(k)
    return found


def solve_matched(pairs: Sequence[Pair], options: Options) -> list[Result]:
    """A pair that fails raises its error, which names it."""
    if not pairs:
        return []
    quiet: Options = options | {"progress": None, "memory_budget": None}  # these two are the whole call's
    small = _small_by_dim(pairs, options)
    plain = {k for places in small.values() for k in places}
    problems = {k: _problem(k, pair, quiet) for k, pair in enumerate(pairs) if k not in plain}
    warn(dict.fromkeys(text for problem in problems.values() for text in problem.warnings))
    sizes = np.array([_size(pair, problems.get(k)) for k, pair in enumerate(pairs)], np.int64)
    shapes = {problem.shape for problem in problems.values()}
    shapes |= {Shape(int(sizes[at, 0].max()), int(sizes[at, 1].max()), dim) for dim, at in small.items()}
    largest = max(shapes, key=lambda shape: plan_memory(shape, None).floor)
    kept = RESULT_BYTES * len(pairs) + RESULT_POINT_BYTES * int(sizes.sum())
    fixed = kept + LOADING_BYTES * (not jit.kernels_loaded())
    plan = plan_lanes(largest, len(pairs), fixed, 0, options["memory_budget"])
    jit.prepare()
    efforts = effort(sizes.sum(axis=1))
    tally = Tally(len(pairs), 0, efforts.sum(), to_callback(options["progress"]))
    results: dict[int, Result] = {}

    def solve_batch(places: list[int]) -> dict[int, Result]:
        xs, ys, a, b = zip(*(pairs[k] for k in places), strict=True)
        return {
            k: each for k, each in zip(places, calls.solve_clouds(xs, ys, a, b, quiet), strict=True) if each
        }

    def solve_one(k: int) -> Result:
        problem = problems[k]
        with _naming(k):
            found = None if k in plain else single.solve_problem(problem)
            return found or lanes.call(session.solve, problem, lanes.plan_for(problem, len(rest)))

    with Lanes(plan, largest) as lanes:
        # Small pairs stay here even beside a cluster, since their results would be longer on the way back.
        jobs = [at[part] for dim, at in small.items() for part in batches(sizes[at], dim, plan.lanes)]
        for _, solved in lanes.each(solve_batch, jobs, plan.lanes):
            results |= solved
            tally.add(len(solved), efforts[list(solved)].sum(), max([0.0, *(r.gap for r in solved.values())]))
        rest = [k for k in range(len(pairs)) if k not in results]
        problems |= {k: _problem(k, pairs[k], quiet) for k in rest if k in plain}
        for k, result in lanes.each(solve_one, rest):
            results[k] = result
            tally.add(1, efforts[k], result.gap)
    return [results[k] for k in range(len(pairs))]


def _size(pair: Pair, problem: Problem | None) -> tuple[int, int]:
    return (problem.shape.m, problem.shape.n) if problem else (len(pair.x), len(pair.y))
