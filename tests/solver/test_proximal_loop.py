"""PINS itself: its iterates, its accuracy without crossover, and its checkpoints."""

import numpy as np
import pytest
from proofs import assert_bounds, pot_value
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import pins_stream as ps
from pins_stream.base.metrics import SQUARED
from pins_stream.base.options import checked
from pins_stream.base.progress import Checkpoints
from pins_stream.geometry.trees.cloud import CloudGeometry
from pins_stream.memory.projection import Shape, plan_memory
from pins_stream.parallel.executors import Tasks
from pins_stream.solver.balanced import Balanced
from pins_stream.solver.pins import proximal
from pins_stream.solver.run import Run


def dense_recursion(costs, a, b, etas):
    """The paper's outer loop as printed: shift the cost by the last plan, and solve that entropic problem."""
    log_plan = np.log(np.outer(a, b))
    for eta in etas:
        shifted, g = costs - eta * log_plan, np.zeros(len(b))
        for _ in range(20_000):
            f = eta * (np.log(a) - logsumexp((g - shifted) / eta, axis=1))
            log_plan = (f[:, None] + g - shifted) / eta
            change = eta * (np.log(b) - logsumexp(log_plan, axis=0))
            g += change
            if np.abs(change).max() < 1e-13 * eta:
                break
        yield np.exp(log_plan), g


@pytest.mark.parametrize("etas", [[0.1] * 8, [0.4, 0.4, 0.2, 0.1, 0.05, 0.025]], ids=["fixed", "shrinking"])
def test_streaming_iterates_equal_the_dense_recursion(etas):
    random, m, n = np.random.default_rng(0), 45, 30
    x, y = random.random((m, 2)), random.random((n, 2))
    a, b = random.dirichlet(np.full(m, 5)), random.dirichlet(np.full(n, 5))
    geometry = CloudGeometry.sorted(x, np.arange(m), y, np.arange(n), SQUARED, Tasks())
    problem = Balanced(geometry, a[geometry.rows], b[geometry.cols])
    costs = cdist(x[geometry.rows], y[geometry.cols], "sqeuclidean")
    run, state = (
        Run(checked({}), plan_memory(Shape(m, n, 2), None), Checkpoints()),
        proximal.State(0.0, *np.zeros((2, m + n))),
    )
    for eta, (plan, g) in zip(etas, dense_recursion(costs, problem.a, problem.b, etas), strict=True):
        state, iterate = proximal.step(problem, state, state.t + 1 / eta, proximal.Inner(1e-13, 36), run)
        streamed, entries = np.zeros((m, n)), iterate.entries()
        streamed[entries.rows, entries.cols] = entries.mass
        assert np.abs(streamed - plan).sum() < 1e-10
        assert np.ptp(state.duals[m:] - g) < 1e-9
    assert len(entries.mass) < m * n  # the last support is truly truncated


@pytest.mark.parametrize("kind", ["cloud", "grid"])
def test_pins_alone_reaches_a_gap_of_one_in_a_million(kind):
    random = np.random.default_rng(1)
    if kind == "cloud":
        x, y, a, b = random.normal(size=(900, 2)), random.random((700, 2)), None, None
    else:
        x = y = np.argwhere(np.ones((32, 32)))
        a, b = random.random((2, 1024)) + np.linspace(0, 1, 1024) * np.array([[1], [0]])
    costs, result = cdist(x, y, "sqeuclidean"), ps.solve(x, y, a, b, rtol=1e-6)
    assert result.status == "within_tolerance" and result.gap <= 1e-6
    assert "pivots" not in result.stats and result.stats["cg_steps"] > 0
    assert_bounds(result, costs, a, b)
    assert result.value == pytest.approx(pot_value(costs, a, b), rel=1e-6)


def test_the_simplex_only_finishes_what_pins_began():
    a, b = np.random.default_rng(2).random((2, 64, 64))
    result = ps.solve_grid(a, b)
    assert result.status == "optimal" and result.stats["pivots"] < a.size / 4


def test_a_solve_resumes_from_any_checkpoint(resumable):
    costs, saved = cdist(*np.random.default_rng(3).random((2, 1600, 2)), "sqeuclidean"), []
    first = resumable(costs, save=saved.append)
    assert len(saved) > 3 and all(len(vector) == 3200 for vector in saved[-1].vectors.values())
    for done, checkpoint in enumerate(saved, start=1):
        again = resumable(costs, resume=checkpoint)
        assert (again.status, again.value) == ("optimal", pytest.approx(first.value, rel=1e-10))
        assert len(again.trace) <= len(saved) - done + 2
    assert resumable(costs[1:], resume=saved[0]).value == pytest.approx(pot_value(costs[1:], None, None))


def test_progress_runs_through_the_stages():
    reports = []
    ps.solve_grid(*np.random.default_rng(4).random((2, 32, 32)), progress=reports.append)
    assert list(dict.fromkeys(r.stage for r in reports)) == [
        "prepare",
        "coarse",
        "pins",
        "crossover",
        "certify",
    ]
    assert reports[-1].gap <= 1e-9
