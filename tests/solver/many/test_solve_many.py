import threading
import tracemalloc

import numpy as np
import pytest
import zarr
from proofs import assert_optimal
from scipy.spatial.distance import cdist

import pins_stream as ps


def test_a_batch_gives_each_pair_its_own_proof():
    random = np.random.default_rng(0)
    xs, ys, a = random.normal(size=(300, 9, 3)), random.random((300, 14, 3), "f4"), random.random((300, 9))
    reports = []
    results = ps.solve_many(xs, ys, a, metric="euclidean", power=1.5, progress=reports.append)
    assert len(results) == 300 and reports[-1].detail == "300 of 300 pairs"
    for result, x, y, weights in zip(results, xs, ys, a, strict=True):
        assert_optimal(result, cdist(x, y) ** 1.5, weights)
        assert (result.totals, result.power) == (pytest.approx((weights.sum(), 1)), 1.5)


def test_a_ragged_list_of_every_size_and_form(tmp_path):
    random = np.random.default_rng(1)
    shapes = [(5, 8, 2), (1, 1, 4), (4200, 30, 2), (6, 3, 2), (40, 50, 9), (7, 7, 1), (4, 4, 2)]
    xs, ys = ([random.random((shape[side], shape[2])) for shape in shapes] for side in (0, 1))
    b = [random.random(len(y)) if k % 2 else None for k, y in enumerate(ys)]
    np.save(tmp_path / "x.npy", xs[3])
    given = [*xs[:3], tmp_path / "x.npy", xs[4].tolist(), xs[5][:, 0], np.asfortranarray(xs[6])]
    for result, x, y, weights in zip(ps.solve_many(given, ys, b=b), xs, ys, b, strict=True):
        assert_optimal(result, cdist(x, y, "sqeuclidean"), None, weights)
    assert ps.solve_many([], []) == []
    stored = zarr.create_array(tmp_path / "batch.zarr", data=np.stack([xs[6], ys[6]]))
    assert [result.value == 0 for result in ps.solve_many(stored, [xs[6]] * 2)] == [True, False]


@pytest.mark.parametrize(
    "options",
    [
        {"mass": 2.5},
        {"max_cost": 0.05},
        {"metric": lambda p, q: cdist(p, q) + p[:, :1]},
        {"metric": "cosine"},
        {"metric": "great_circle"},
        {"method": "sinkhorn", "eta": 0.1},
        {"max_pivots": 1},
    ],
)
def test_the_keywords_of_solve(options):
    xs, ys = np.random.default_rng(2).random((2, 3, 12, 2))
    for result, x, y in zip(ps.solve_many(xs, ys, **options), xs, ys, strict=True):
        alone = ps.solve(x, y, **options)
        assert (result.status, result.value) == (alone.status, pytest.approx(alone.value, rel=1e-12))


def test_errors_name_the_pair():
    xs, ys = np.random.default_rng(3).random((2, 50, 5, 2))
    with pytest.raises(ps.InputError, match="xs has 50 clouds and ys has 49"):
        ps.solve_many(xs, ys[1:])
    with pytest.raises(ps.InputError, match="each of 50 clouds, but has 5"):
        ps.solve_many(xs, ys, np.ones(5))
    with pytest.raises(ps.InputError, match="pair 0: a has 4 weights"):
        ps.solve_many(xs, ys, np.ones((50, 4)))
    with pytest.raises(ps.InputError, match="must be a list"):
        ps.solve_many("x.csv", "y.csv")
    with pytest.raises(ps.InputError, match=r"xs has shape \(5, 2\), but must be a list of clouds"):
        ps.solve_many(xs[0], ys[0])
    with pytest.raises(ps.BudgetError) as refusal:
        ps.solve_many(xs, ys, memory_budget="1MiB")
    assert len(ps.solve_many(xs, ys, memory_budget=refusal.value.required_bytes)) == 50
    ys[31, 2, 0] = np.nan
    with pytest.raises(ps.InputError, match=r"pair 31: ys\[31\] has NaN at row 2"):
        ps.solve_many(xs, ys)


@pytest.mark.parametrize("shape", [(2000, 12, 2), (2, 1000, 2), (8, 100, 1000)])
@pytest.mark.parametrize("function", [ps.solve_many, ps.pairwise])
def test_what_is_allocated_stays_within_the_floor(function, shape):
    xs, ys = np.random.default_rng(5).random((2, *shape), "f4")
    ys = ys[:2] if function is ps.pairwise else ys
    xs = xs[:200] if function is ps.pairwise else xs
    ps.solve(xs[0, :2], ys[0, :2])
    with pytest.raises(ps.BudgetError) as refusal:
        function(xs, ys, memory_budget=1)
    tracemalloc.start()
    try:
        function(
            xs,
            ys,
            metric="cosine" if shape[2] > 2 else "sqeuclidean",
            memory_budget=refusal.value.required_bytes,
        )
        assert tracemalloc.get_traced_memory()[1] <= refusal.value.required_bytes
    finally:
        tracemalloc.stop()


def test_pairs_run_side_by_side_as_far_as_the_budget_allows(monkeypatch):
    monkeypatch.setenv("PINS_STREAM_THREADS", "2")
    xs, ys = np.random.default_rng(4).random((2, 2, 10, 2))
    meeting, seen = threading.Barrier(2, timeout=20), set()

    def metric(p, q):
        if threading.current_thread() not in seen:
            seen.add(threading.current_thread())
            meeting.wait()
        return cdist(p, q)

    ps.solve_many(xs, ys, metric=metric)
    assert len(seen) == 2
    with pytest.raises(ps.BudgetError) as refusal:
        ps.solve_many(xs, ys, metric=metric, memory_budget=1)
    meeting, seen = threading.Barrier(1), set()
    ps.solve_many(xs, ys, metric=metric, memory_budget=refusal.value.required_bytes)
    assert len(seen) == 1
