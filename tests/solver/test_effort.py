"""Counts of scans and pivots, which guard against cliffs without a clock."""

import numpy as np
import pytest
from proofs import assert_bounds
from scipy.spatial.distance import cdist

import pins_stream as ps
from benchmarks import kinds
from pins_stream.api import call_options
from pins_stream.base.progress import Checkpoints
from pins_stream.memory import projection
from pins_stream.problem.contents import as_input
from pins_stream.problem.definition import Problem
from pins_stream.solver import session


def assert_little_effort(result, scans):
    """`scans` is in passes over the finest level's points."""
    points, counts = zip(*((row["points"], row["scans"]) for row in result.trace), strict=True)
    passes = np.diff(counts, prepend=0) @ points / points[-1] + result.stats["scan_calls"] - counts[-1]
    assert result.status == "optimal"
    assert passes <= scans and result.stats["pivots"] <= 2 * points[-1]


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("kind", "scans"), [("uniform", 14), ("clusters", 24), ("moons", 20), ("heavy-tails", 24), ("w1", 28)]
)
def test_each_kind_of_cloud(kind, scans, seed):
    assert_little_effort(ps.solve(**kinds.make(kind, 3000, seed)), scans)


def test_many_rows_of_very_unequal_weight():
    random = np.random.default_rng(0)
    centres = random.normal(size=(40, 2))
    x, y = (centres[random.integers(0, 40, k)] + 0.05 * random.normal(size=(k, 2)) for k in (12_000, 500))
    assert_little_effort(ps.solve(x, y, random.lognormal(0, 2, len(x))), 24)


def test_cells_do_not_hide_the_corners_of_cityblock():
    assert_little_effort(ps.solve(**kinds.make("w1", 1500) | {"metric": "cityblock"}), 30)


@pytest.mark.parametrize("partial", [{}, {"mass": 700}], ids=["balanced", "partial"])
def test_cells_resume_where_they_were(partial):
    x, y = kinds.make("clusters", 1000).values()
    problem, saved = (
        Problem((as_input(x, "points", "x"), as_input(y, "points", "y")), call_options(**partial)),
        [],
    )
    whole = session.solve(problem, checkpoints=Checkpoints(saved.append))
    for done in (len(saved) // 2, len(saved) - 5, len(saved)):
        again = session.solve(problem, checkpoints=Checkpoints(resume=saved[done - 1]))
        assert (again.status, again.value) == ("optimal", pytest.approx(whole.value, rel=1e-10))
        assert len(again.trace) <= len(saved) - done + 3
    assert "cells" in saved[len(saved) // 2].vectors


@pytest.mark.parametrize(
    "limit", [{"max_outer": 1}, {"max_outer": 9}, {"time_limit": 1e-9}, {"max_pivots": 1}]
)
def test_a_stopped_solve_never_bounds_costs_below_their_least(limit):
    x, y = kinds.make("heavy-tails", 1000).values()
    result = ps.solve(x, y, **limit)
    assert result.status == "stopped" and result.lower_bound >= 0
    assert_bounds(result, cdist(x, y, "sqeuclidean"))


def test_a_solve_stopped_among_cells_keeps_their_plan():
    x, y = kinds.make("moons", 3000).values()
    result = ps.solve(x, y, max_outer=11)
    assert result.trace[-1]["points"] < 3000 and result.gap < 0.01


@pytest.mark.parametrize(("kind", "scans"), [("clusters", 55), ("w1", 24)])
def test_a_matrix_of_distances(kind, scans):
    cloud = kinds.make(kind, 1800)
    result = ps.solve_matrix(cdist(cloud["x"], cloud["y"], cloud.get("metric", "sqeuclidean")))
    assert_little_effort(result, scans)


@pytest.mark.parametrize("levels", [1, 5, 10**9])
def test_a_random_matrix_with_the_least_room_in_its_rows(levels, monkeypatch):
    monkeypatch.setattr(projection, "SIZINGS", projection.SIZINGS[-1:])
    monkeypatch.setattr(projection, "SPARE_ENTRIES", 0)
    costs = np.random.default_rng(0).integers(levels, size=(2400, 1300)) + 1.0
    assert_little_effort(ps.solve_matrix(costs), 8)
