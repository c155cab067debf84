import dense_paper
import numpy as np
import ot
import pytest
from oracles import SCIPY_METRICS
from scipy import sparse
from scipy.spatial.distance import cdist

import pins_stream as ps
from pins_stream import instances
from pins_stream.solver.paper import trace
from pins_stream.storage.arrays import write_array

METHODS = ("pins-paper", "sinkhorn", "newton", "sinkhorn-eppa")


def problem(m, n, dim=2, seed=0):
    random = np.random.default_rng(seed)
    a, b = random.random(m) + 0.2, random.random(n) + 0.2
    return random.random((m, dim)), random.random((n, dim)), a / a.sum(), b / b.sum()


def floor_of(solve):
    with pytest.raises(ps.BudgetError) as refusal:
        solve(memory_budget=1)
    return refusal.value.required_bytes


def assert_certified(result, C, a, b):
    plan, (f, g) = result.plan.toarray(), result.potentials
    optimum, scale = ot.emd2(a, b, C), np.abs(C).max() or 1
    assert plan.min() >= 0
    assert np.abs(plan.sum(1) - a).sum() + np.abs(plan.sum(0) - b).sum() < 1e-12
    assert result.value == pytest.approx((plan * C).sum(), abs=1e-13 * scale)
    assert (f[:, None] + g - C).max() <= 1e-13 * scale
    assert result.lower_bound == pytest.approx(a @ f + b @ g, abs=1e-12 * scale)
    assert result.lower_bound - 1e-12 * scale <= optimum <= result.value + 1e-12 * scale


# Few iterations, far from convergence, so that agreement is step by step and not only in the limit.
@pytest.mark.parametrize("every_iteration", [0, 500], ids=["kept", "traced"])
@pytest.mark.parametrize(
    ("method", "K", "T1", "T2", "rho"),
    [
        ("sinkhorn", 1, 7, 0, None),
        ("sinkhorn", 1, 90, 0, None),
        ("newton", 1, 5, 3, None),
        ("newton", 1, 5, 2, 0.3),
        ("newton", 1, 5, 2, 1e-4),  # retains too many to list, so every product is a pass
        ("sinkhorn-eppa", 9, 6, 0, None),
        ("pins-paper", 4, 8, 3, None),
        ("pins-paper", 3, 4, 1, 1e-3),
    ],
)
def test_each_method_equals_its_dense_transcription(method, K, T1, T2, rho, every_iteration, monkeypatch):
    monkeypatch.setattr(trace, "EVERY_ITERATION", every_iteration)
    x, y, a, b = problem(40, 33)
    C, eta = cdist(x, y, "sqeuclidean"), 0.02
    X = dense_paper.solve(C, a, b, eta, K, T1, T2, rho, proximal=K > 1)
    caps = {"max_outer": K, "max_sinkhorn": T1, "max_newton": T2 or None, "rho": rho}
    result = ps.solve(x, y, a, b, method=method, eta=eta, **caps)
    expected, tolerance = dense_paper.rounded(X, a, b), 1e-6 if T2 else 1e-12  # CG stops at 1e-6
    assert np.abs(result.plan.toarray() - expected).sum() < tolerance
    assert result.value == pytest.approx((expected * C).sum(), abs=tolerance)
    residual = np.abs(X.sum(1) - a).sum() + np.abs(X.sum(0) - b).sum()
    assert result.trace[-1]["cost"] == pytest.approx((X * C).sum(), abs=tolerance)
    assert result.trace[-1]["residual"] == pytest.approx(residual, abs=tolerance)
    assert residual > 10 * tolerance


def test_a_truncated_kept_iterate_changes_nothing():
    instance = instances.random_assignment(120)
    a, b, C = instance[:3]
    result = instance.solve(method="sinkhorn-eppa", eta=0.002, max_outer=6, max_sinkhorn=60)
    X = dense_paper.solve(C, a, b, 0.002, 6, 60, 0)
    assert result.stats["kept_passes"] > 200 and result.plan.nnz < C.size / 10
    assert np.abs(result.plan.toarray() - dense_paper.rounded(X, a, b)).sum() < 1e-10


@pytest.mark.parametrize("eta", [1.0, 0.05, 0.004])
def test_sinkhorn_equals_pot(eta):
    x, y, a, b = problem(60, 45)
    C = cdist(x, y, "sqeuclidean")
    expected = ot.sinkhorn(a, b, C, eta, method="sinkhorn_log", numItermax=50_000, stopThr=1e-12)
    result = ps.solve_matrix(C, a, b, method="sinkhorn", eta=eta)
    assert np.abs(result.plan.toarray() - expected).sum() < 1e-7
    assert result.value == pytest.approx((expected * C).sum(), rel=1e-7)


@pytest.mark.parametrize(
    ("method", "printed", "within"),
    [("sinkhorn", -2.12, 0.1), ("newton", -2.12, 0.1), ("pins-paper", -4.75, 0.2)],
)
def test_the_papers_errors_on_synthetic_400(method, printed, within):
    instance = instances.random_assignment(400)
    result = instance.solve(method=method, eta=0.01, max_outer=60)
    assert np.log10(result.value - ot.emd2(*instance[:3])) == pytest.approx(printed, abs=within)
    assert result.stats["outer_steps"] == (60 if method == "pins-paper" else 1)
    assert result.status == "stopped"


@pytest.mark.parametrize("name", ["CauchyDensity", "GRFsmooth", "GRFmoderate"])
def test_the_papers_plateau_on_dotmark_32(dotmark, name):
    instance = instances.dotmark(dotmark, name, 32)
    optimum = ot.emd2(instance.a, instance.b, cdist(instance.x, instance.y, "sqeuclidean"), numItermax=10**7)
    assert np.log10(instance.solve(method="sinkhorn", eta=0.01).value - optimum) == pytest.approx(
        -2.05, abs=0.1
    )


def test_the_outer_loop_stops_by_default_where_the_papers_does():
    result = instances.random_assignment(400).solve(method="pins-paper", eta=1e-3)
    assert abs(result.stats["outer_steps"] - 16) <= 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("metric", SCIPY_METRICS)
def test_bounds_hold_with_massless_points(method, metric):
    x, y, a, b = problem(30, 21, dim=3)
    a[[0, 7]], b[[3, 20]], a[9] = 0, 0, 1e-300
    a, b = a / a.sum(), b / b.sum()
    result = ps.solve(x, y, a, b, metric, method=method, max_outer=3, max_sinkhorn=4, max_newton=2)
    assert_certified(result, cdist(x, y, metric), a, b)
    assert (result.status, result.method) == ("stopped", method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("shape", "scale", "offset", "eta"),
    [
        ((12, 9), 1, 0, 1e-7),
        ((12, 9), 1, 0, 1e-30),
        ((12, 9), 1, 0, 1e30),
        ((12, 9), 1e200, 0, None),
        ((12, 9), 1e-200, 0, None),
        ((12, 9), 1, -1e6, None),
        ((12, 9), 0, 1, None),
        ((1, 9), 1, 0, None),
        ((9, 1), 1, 0, None),
    ],
)
@pytest.mark.filterwarnings("error")
def test_extreme_scales_keep_true_bounds(method, shape, scale, offset, eta):
    x, y, a, b = problem(*shape)
    C = cdist(x, y) * scale + offset
    result = ps.solve_matrix(C, a, b, method=method, eta=eta, max_outer=3, max_sinkhorn=20, max_newton=5)
    plan, (f, g), slack = result.plan.toarray(), result.potentials, 1e-12 * np.abs(C).max()
    assert np.abs(plan.sum(1) - a).sum() + np.abs(plan.sum(0) - b).sum() < 1e-12
    assert result.value == pytest.approx((plan * C).sum(), abs=slack)
    assert (f[:, None] + g - C).max() <= slack
    assert result.lower_bound == pytest.approx(a @ f + b @ g, abs=slack)


def test_a_far_column_and_a_small_eta_do_not_underflow():
    x, y, a, b = problem(20, 15)
    y[4] += 30
    C = cdist(x, y, "sqeuclidean")
    expected = dense_paper.rounded(dense_paper.solve(C, a, b, 0.01, 1, 30, 0, proximal=False), a, b)
    result = ps.solve(x, y, a, b, method="sinkhorn", eta=0.01, max_sinkhorn=30)
    assert np.abs(result.plan.toarray() - expected).sum() < 1e-9


@pytest.mark.parametrize("kind", ["points", "wide points", "function", "matrix", "zarr"])
def test_the_least_budget_changes_no_answer(kind, tmp_path):
    x, y, a, b = problem(700, 610, dim=14 if kind == "wide points" else 2)
    a[5] = b[300] = 0
    a, b, C = a / a.sum(), b / b.sum(), cdist(x, y)

    def solve(**more):
        more |= {"method": "pins-paper", "eta": 0.02, "max_outer": 2, "max_sinkhorn": 12, "max_newton": 2}
        if kind in ("matrix", "zarr"):
            return ps.solve_matrix(stored if kind == "zarr" else C, a, b, **more)
        return ps.solve(x, y, a, b, cdist if kind == "function" else "euclidean", **more)

    stored = write_array(tmp_path / "C.zarr", C)
    roomy, tight = solve(), solve(memory_budget=floor_of(solve))
    assert tight.stats["projected_bytes"] < roomy.stats["projected_bytes"]
    assert tight.value == pytest.approx(roomy.value, rel=1e-9)
    assert_certified(tight, C, a, b)


def test_eta_is_in_the_costs_units_and_defaults_to_a_hundredth_of_their_range():
    a, b, C = instances.random_assignment(30)[:3]
    unit = ps.solve_matrix(C, method="sinkhorn", eta=0.01 * np.ptp(C))
    scaled = ps.solve_matrix(1000 * C, a, b, method="sinkhorn")
    assert scaled.value == pytest.approx(1000 * unit.value)
    assert scaled.stats["eta"] == pytest.approx(10 * np.ptp(C))


def test_rtol_ends_the_outer_loop_at_a_proven_gap():
    instance = instances.random_assignment(50)
    result = instance.solve(method="pins-paper", rtol=0.05)
    assert result.status == "within_tolerance" and result.gap <= 0.05
    assert instance.solve(method="pins-paper", max_outer=result.stats["outer_steps"] - 1).gap > 0.05
    assert instance.solve(method="sinkhorn", rtol=0.05).status == "stopped"


def test_only_a_vertex_is_optimal():
    assert ps.solve_matrix(1 - np.eye(4), method="pins-paper", max_outer=2).status == "optimal"
    tied = ps.solve_matrix(np.ones((4, 4)), method="pins-paper")
    assert tied.gap < 1e-12 and tied.status == "stopped"


@pytest.mark.parametrize("method", METHODS)
def test_a_time_limit_leaves_a_feasible_plan(method):
    x, y, a, b = problem(30, 40)
    result = ps.solve(x, y, a, b, method=method, time_limit=1e-9)
    assert result.stats["sinkhorn_sweeps"] == 1 and result.status == "stopped"
    assert_certified(result, cdist(x, y, "sqeuclidean"), a, b)


def test_the_trace_has_a_row_per_iteration_and_stays_small():
    instance, heard = instances.random_assignment(30), []
    outer = instance.solve(method="pins-paper", max_outer=5, progress=heard.append).trace
    assert [row["step"] for row in outer] == [1, 2, 3, 4, 5]
    assert np.all(np.diff([row["cost"] for row in outer]) < 0) and np.all(
        np.diff([row["seconds"] for row in outer]) > 0
    )
    assert [each.step for each in heard if each.stage == "pins"] == [1, 2, 3, 4, 5]
    inner = instance.solve(method="sinkhorn", eta=1e-4, max_sinkhorn=5000).trace
    assert [row["sinkhorn"] for row in inner[:500]] == list(range(1, 501))
    assert inner[-1]["sinkhorn"] == 5000 and len(inner) < 700


def test_a_checkpoint_resumes_to_the_same_answer(resumable):
    a, b, C = instances.random_assignment(30)[:3]
    saved, keywords = [], {"method": "pins-paper", "eta": 0.05}
    whole = resumable(C, a, b, save=saved.append, **keywords)
    for checkpoint in (saved[3], saved[-1]):
        resumed = resumable(C, a, b, resume=checkpoint, **keywords)
        assert resumed.value == whole.value
        assert len(resumed.trace) == len(whole.trace) - checkpoint.scalars["step"]
    other = {"method": "pins-paper", "eta": 0.01}
    assert resumable(C, a, b, resume=saved[3], **other).value == resumable(C, a, b, **other).value


@pytest.mark.parametrize(
    ("C", "keywords", "message"),
    [
        (np.array([[0, np.inf], [1, 0]]), {}, "forbidden pairs"),
        (sparse.csr_array(np.ones((2, 2))), {}, "sparse matrix"),
        (np.array([[0, np.nan], [1, 0]]), {}, r"NaN at \(0, 1\)"),
        (np.eye(2), {"rho": 2.0}, "at most 1"),
        (np.eye(2), {"eta": 1e-320}, "too small"),
    ],
)
def test_what_cannot_be_solved_is_refused(C, keywords, message):
    with pytest.raises(ps.InputError, match=message):
        ps.solve_matrix(C, method="pins-paper", **keywords)
