"""Scans that skip blocks, bound costs in single precision or answer from a pool, against every pair."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import pins_stream as ps
from benchmarks import kinds
from pins_stream.base import jit
from pins_stream.base.metrics import METRICS
from pins_stream.geometry.points import PointCosts
from pins_stream.geometry.screened.clouds import ScreenedGeometry
from pins_stream.geometry.support import Query
from pins_stream.geometry.survey import survey
from pins_stream.geometry.tiles.matrix import MatrixCosts
from pins_stream.memory.projection import Shape, plan_memory
from pins_stream.parallel.executors import Tasks

M, N, DIM = 333, 301, 9


def clouds(kind):
    rng = np.random.default_rng(0)
    points, centres = rng.normal(size=(M + N, DIM)), rng.normal(size=(4, DIM))[rng.integers(4, size=M + N)]
    points = {
        "clusters": points + 6 * centres,
        "tight and far": 1e-4 * points + 1e3 * centres + 1e6,
        "outliers": points * np.where(rng.random((M + N, 1)) < 0.01, 1e25, 1),
        "tiny": 1e-40 * points,
        "ties": np.sign(points),
    }[kind]
    return points[:M], points[M:]


def screened(x, y, metric, held):
    jit.prepare()
    plan = plan_memory(Shape(10**4, 10**4, DIM), None)
    plan = replace(plan, held_bytes=plan.held_bytes * held, block_points=(150, 48))
    costs = PointCosts(x, y, metric, survey({"x": x, "y": y}, metric), plan, Tasks())
    return costs.select(np.arange(1, len(x)), np.delete(np.arange(len(y)), 70))


def assert_scans_are_exact(geometry, costs):
    """Through potentials that move a little, a lot, and in a few columns only."""
    rng, costs = np.random.default_rng(1), costs[np.ix_(geometry.rows, geometry.cols)]
    nearest = np.sort(costs, axis=1)
    step, g = np.median(nearest[:, 8] - nearest[:, 0]), np.zeros(costs.shape[1])
    for size, share, cap in ((0, 1, 24), (0.01, 1, 24), (3, 0.01, 8), (0.1, 1, 1), (3, 1, 24), (0.3, 1, 24)):
        g = g + size * step * rng.normal(size=len(g)) * (rng.random(len(g)) < share)
        reduced, query = costs - g, Query(2 * step, cap, step / 50, 3) if cap > 1 else Query(0.0, 1, 0.0)
        support = geometry.scan(g, query, reduced.min(axis=1) if cap > 1 else None)
        rows, firsts = support.entry_rows(), support.starts[:-1]
        slack = 1e-13 * (np.abs(support.costs[firsts]) + step)
        assert support.costs == pytest.approx(costs[rows, support.cols], rel=1e-12, abs=0)
        assert (np.abs(support.minima - reduced.min(axis=1)) <= slack).all()
        assert (np.abs(reduced[np.arange(len(firsts)), support.cols[firsts]] - support.minima) <= slack).all()
        assert len(np.unique(rows * len(g) + support.cols)) == len(rows)
        assert len(np.unique(support.cols)) == len(g) if cap > 1 else len(rows) == len(firsts)


@pytest.mark.parametrize("held", [True, False], ids=["held", "read"])
@pytest.mark.parametrize("kind", ["clusters", "tight and far", "outliers", "tiny", "ties"])
@pytest.mark.parametrize(
    "name, power", [("sqeuclidean", None), ("euclidean", None), ("cityblock", 1.5), ("chebyshev", None)]
)
def test_a_metrics_scans_are_exact(name, power, kind, held):
    x, y = clouds(kind)
    geometry = screened(x, y, METRICS[name].raised(power), held)
    assert isinstance(geometry, ScreenedGeometry)
    assert_scans_are_exact(geometry, cdist(x, y, name) ** (power or 1))


def rough(p, q):
    """Smooth but for scattered bargains, which no geometry foretells, and forbidden pairs."""
    costs, luck = cdist(p, q), np.sin(1e4 * np.add.outer(p[:, 0], q[:, 1]))
    return np.where(luck > 0.9999, 0.0, np.where(luck < -0.9, np.inf, costs))


def test_a_functions_and_a_matrixs_scans_are_exact():
    x, y = clouds("clusters")
    assert_scans_are_exact(screened(x, y, rough, held=True), rough(x, y))
    plan = replace(plan_memory(Shape(M, N), None), tile_entries=600)
    matrix = MatrixCosts(rough(x, y), plan, Tasks())
    matrix.steps = 3, 8
    assert_scans_are_exact(matrix.select(np.arange(M), np.arange(N)), rough(x, y))


def test_later_scans_skip_other_clusters_and_then_nearly_everything():
    x, y = clouds("clusters")
    x, y = (
        np.repeat(side, 5, axis=0) + np.random.default_rng(2).random((5 * len(side), DIM)) for side in (x, y)
    )
    geometry, shares = screened(x, y, METRICS["sqeuclidean"], held=True), []
    f, g = (np.zeros(size) for size in geometry.shape)
    for query, guess in ((Query(0.0, 1, 0.0), None), (Query(9.0, 32, 0.1), f), (Query(1.0, 8, 0.01), f)):
        before = geometry.pairs
        geometry.scan(g, query, guess)
        shares.append((geometry.pairs - before) / (len(f) * len(g)))
    assert shares[0] >= 1 and shares[1] < 0.5 and shares[2] < 0.02


def test_a_function_is_asked_for_few_passes():
    problem, asked = kinds.make("function", 2000), []
    plane = lambda p, q: asked.append(len(p) * len(q)) or cdist(p, q)  # noqa: E731
    assert ps.solve(**problem | {"metric": plane}).status == "optimal"
    assert sum(asked) < 6 * 2000**2


def test_a_random_matrix_is_read_few_times(monkeypatch):
    from pins_stream.geometry.tiles.strips import TileGeometry

    passes, scan_all = [], TileGeometry.scan_all
    monkeypatch.setattr(
        TileGeometry, "scan_all", lambda *a: passes.append(np.prod(a[0].shape)) or scan_all(*a)
    )
    assert ps.solve_matrix(np.random.default_rng(3).random((2000, 2000))).status == "optimal"
    assert 1 <= sum(passes) / 2000**2 <= 4


@pytest.mark.parametrize("limit", [{}, {"max_outer": 1}, {"rtol": 0.5}])
def test_forbidden_pairs_that_no_sample_shows_leave_a_feasible_problem_feasible(limit):
    x, y = np.random.default_rng(4).random((2, 1100, 3))
    x[:, 2] = y[:, 2] = np.arange(1100)

    def cost(p, q):  # a few sources may only go to their namesakes
        tied = (p[:, 2:] % 100 == 7) & (p[:, 2:] != q[:, 2])
        return np.where(tied, np.inf, cdist(p[:, :2], q[:, :2], "sqeuclidean"))

    result, best = ps.solve(x, y, metric=cost, **limit), cost(x, y)[linear_sum_assignment(cost(x, y))].mean()
    assert result.lower_bound <= best * (1 + 1e-9) and best * (1 - 1e-9) <= result.value < np.inf
    assert limit or result.status == "optimal"


def test_a_functions_nan_is_named_by_the_users_indices():
    x, y = np.random.default_rng(5).random((2, 1100, 2))
    spoilt = lambda p, q: np.where((p[:, :1] == x[17, 0]) & (q[:, 0] == y[1001, 0]), np.nan, cdist(p, q))  # noqa: E731
    with pytest.raises(ps.InputError, match=r"NaN at \(17, 1001\)"):
        ps.solve(x, y, metric=spoilt)


def test_the_points_and_not_their_columns_choose_between_a_tree_and_screening():
    rng = np.random.default_rng(6)
    full = rng.normal(size=(2, 3000, 6))
    flat = np.sin(full[..., :2] @ rng.normal(size=(2, 6)))
    plan, metric, each = plan_memory(Shape(3000, 3000, 6), None), METRICS["sqeuclidean"], np.arange(3000)
    chosen = [PointCosts(*sides, metric, 20.0, plan, Tasks()).select(each, each) for sides in (full, flat)]
    assert [isinstance(geometry, ScreenedGeometry) for geometry in chosen] == [True, False]


def test_clusters_at_the_floor_take_few_scans():
    problem = kinds.make("cells", 2500)
    with pytest.raises(ps.BudgetError) as refusal:
        ps.solve(**problem, memory_budget=1)
    result = ps.solve(**problem, memory_budget=refusal.value.required_bytes)
    assert result.status == "optimal" and result.stats["scan_calls"] < 45
