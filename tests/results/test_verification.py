from dataclasses import replace

import numpy as np
import pytest
import zarr
from oracles import SCIPY_METRICS
from scipy import sparse

import pins_stream as ps
from pins_stream.readers.importing import import_arrays
from pins_stream.results.verification import pairs, verify_costs, verify_datasets
from pins_stream.storage.arrays import wrap_array


@pytest.fixture(autouse=True)
def _ragged_tiles(monkeypatch):
    """Small problems must cross the edges of blocks and tiles too."""
    monkeypatch.setattr(pairs, "BLOCK_ENTRIES", 15)
    monkeypatch.setattr(pairs, "TILE_ENTRIES", 10)


@pytest.fixture
def costs():
    return np.random.default_rng(3).normal(size=(13, 9))


@pytest.mark.parametrize("metric", SCIPY_METRICS)
def test_a_result_holds_for_its_own_metric_and_no_other(solved, clouds, tmp_path, metric):
    x, y, a, b = clouds
    inputs = import_arrays(tmp_path / "x", "points", x, a), import_arrays(tmp_path / "y", "points", y, b)
    result = solved(x, y, a, b, metric)
    verdict = verify_datasets(result, *inputs, threads=2)
    assert (verdict.failures, verdict.pairs, verdict.value) == ([], 13 * 9, pytest.approx(result.value))
    assert verify_datasets(
        replace(result, metric=SCIPY_METRICS[SCIPY_METRICS.index(metric) - 1]), *inputs
    ).failures


def test_a_grid_against_points(solved, clouds, tmp_path):
    image, y = np.arange(12).reshape(3, 4), clouds[1][:, :2]
    inputs = import_arrays(tmp_path / "x", "grid", image), import_arrays(tmp_path / "y", "points", y)
    assert verify_datasets(solved(ps.grid_points((3, 4)), y, image.ravel()), *inputs).failures == []


@pytest.mark.parametrize("chunks", [(1, 9), (13, 1), (4, 2), (13, 9)])
def test_any_chunking(solved, costs, tmp_path, chunks):
    stored = wrap_array(zarr.create_array(tmp_path / "C.zarr", data=costs, chunks=chunks))
    verdict = verify_costs(solved(costs), stored, threads=2)
    assert (verdict.failures, verdict.value) == ([], pytest.approx(solved(costs).value))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_every_single_pair_is_checked(solved, costs, form):
    result = solved(costs)
    f, g = result.potentials
    for i, j in np.ndindex(costs.shape):
        cheaper = costs.copy()
        cheaper[i, j] = f[i] + g[j] - 1e-7
        assert f"pair ({i}, {j})" in " ".join(verify_costs(result, form(cheaper)).failures)


def test_zero_mass_points_are_checked_too(solved, costs):
    a = np.arange(13.0)
    result = solved(costs, a=a)
    assert verify_costs(result, costs, a).failures == []
    result.potentials[0][0] += 1e-6
    assert "pair (0," in verify_costs(result, costs, a).failures[0]


def test_a_huge_unused_cost_loosens_nothing(solved, costs):
    costs[0, 0] = 1e32
    result = solved(costs)
    assert verify_costs(result, costs).failures == []
    assert verify_costs(replace(result, value=result.value + 1e-7), costs).failures


@pytest.mark.parametrize("listed", [False, True])
def test_forbidden_pairs(solved, costs, listed):
    def form(matrix):
        allowed = np.nonzero(np.isfinite(matrix))
        return sparse.coo_array((matrix[allowed], allowed), shape=matrix.shape) if listed else matrix

    result = solved(costs)
    costs[result.plan.toarray() == 0] = np.inf
    assert verify_costs(result, form(costs)).failures == []
    costs[0, result.plan.indices[0]] = np.inf
    verdict = verify_costs(result, form(costs))
    assert ("the plan uses a forbidden pair" in verdict.failures, verdict.value) == (True, None)


def test_a_nan_cost_cannot_pass(solved, costs):
    result = solved(costs)
    costs[tuple(np.argwhere(result.plan.toarray() == 0)[-1])] = np.nan
    assert verify_costs(result, costs).failures


FORGERIES = {
    "plan costs": lambda r: replace(r, value=r.value * (1 + 1e-7)),
    "not inf": lambda r: replace(r, value=np.inf),
    "lower bound": lambda r: replace(r, lower_bound=r.lower_bound + 1e-7),
    "marginals": lambda r: replace(r, plan=r.plan * (1 + 1e-7)),
    "negative": lambda r: replace(r, plan=r.plan - sparse.eye_array(13, 9)),
    "not finite": lambda r: replace(r, potentials=(r.potentials[0] * np.nan, r.potentials[1])),
    "exceed the cost": lambda r: replace(r, potentials=(r.potentials[0] + 1e-7, r.potentials[1])),
}


@pytest.mark.parametrize("cause", FORGERIES)
def test_a_false_claim_is_named(solved, costs, cause):
    assert cause in " ".join(verify_costs(FORGERIES[cause](solved(costs)), costs).failures)


def test_a_loose_result_holds_only_with_its_true_status_and_gap(solved, costs):
    best, value = solved(costs), costs.mean()
    gap = (value - best.lower_bound) / abs(value)
    loose = replace(best, plan=sparse.csr_array(np.full((13, 9), 1 / 117)), value=value, gap=gap)
    assert verify_costs(replace(loose, status="stopped"), costs).failures == []
    assert "the gap is" in verify_costs(replace(loose, status="stopped", gap=gap / 2), costs).failures[0]
    not_tight, no_vertex = verify_costs(loose, costs).failures
    assert "optimal, but the gap" in not_tight and "no vertex" in no_vertex


def test_inputs_of_another_problem_are_refused(solved, costs):
    with pytest.raises(ps.InputError, match=r"13 x 9.*9 x 13"):
        verify_costs(solved(costs), costs.T)
    with pytest.raises(ps.InputError, match="13 points but 4 weights"):
        verify_costs(solved(costs), costs, np.ones(4))
