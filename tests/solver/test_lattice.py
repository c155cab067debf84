"""`cityblock` and `chebyshev` on grids, and on points that lie on a lattice."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from proofs import assert_bounds, assert_optimal, pot_value
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import pins_stream as ps
from benchmarks.problems import WEIGHTS, weights
from pins_stream.memory.sizes import parse_size

NORMS = ("cityblock", "chebyshev")


def pixels(shape):
    return np.argwhere(np.ones(shape))


def took_the_route(result):
    return "paths_calls" in result.stats and "scan_calls" not in result.stats


def assert_is_the_optimal_vertex(result, costs, a, b):
    assert_optimal(result, costs, a, b)
    assert result.value == pytest.approx(pot_value(costs, a, b), rel=1e-9, abs=1e-14 * costs.max())
    graph = sparse.block_array([[None, result.plan], [result.plan.T, None]])
    assert result.plan.nnz == graph.shape[0] - connected_components(graph)[0], "the plan has a cycle"


def fields(side, seed=0):
    images = ndimage.gaussian_filter(np.random.default_rng(seed).random((2, side, side)), (0, 4, 4))
    return images - images.min()


@pytest.mark.parametrize("metric", NORMS)
def test_grids_of_any_shapes_and_weights(metric):
    random, routed = np.random.default_rng(0), 0
    for _ in range(150):
        dim = random.choice([2, 2, 3])
        shapes = random.integers(1, 15 if dim == 2 else 7, size=(2, dim))
        shapes[1] = shapes[random.integers(2)]
        a, b = (weights(random.choice(WEIGHTS), shape.prod(), random) for shape in shapes)
        x, y = map(pixels, shapes)
        result = ps.solve(x, y, a, b, metric)
        assert_is_the_optimal_vertex(result, cdist(x, y, metric), a, b)
        routed += took_the_route(result)
    assert routed > 135


@pytest.mark.parametrize("metric", NORMS)
@pytest.mark.parametrize(("step", "origin"), [(1, -7), (0.1, 3.3), (1 / 3, 0), (2.0**-40, 0), (1e30, 0)])
def test_shuffled_and_repeated_points_of_a_lattice(metric, step, origin):
    random = np.random.default_rng(1)
    x, y = (origin + step * random.integers(low, low + 14, size=(k, 2)) for low, k in ((0, 400), (3, 250)))
    a = weights("zeros", len(x), random)
    result = ps.solve(x, y, a, metric=metric)
    assert took_the_route(result)
    assert_is_the_optimal_vertex(result, cdist(x, y, metric), a, None)


@pytest.mark.parametrize("change", ["one point off", "unequal steps", "far apart", "power", "rtol"])
def test_what_is_no_flow_on_a_lattice_takes_the_general_path(change):
    x, y = pixels((9, 9)).astype(float), pixels((9, 9)).astype(float)
    a, b = np.random.default_rng(2).random((2, 81))
    x[40, 0] += 1e-7 * (change == "one point off")
    y += 1000 * (change == "far apart")
    if change == "unequal steps":
        x[:, 0], y[:, 0] = 1.3 * x[:, 0], 1.3 * y[:, 0]
    options = {"power": {"power": 2}, "rtol": {"rtol": 1e-9}}.get(change, {})
    result = ps.solve(x, y, a, b, "cityblock", **options)
    costs = cdist(x, y, "cityblock") ** options.get("power", 1)
    assert "paths_calls" not in result.stats
    assert result.value == pytest.approx(pot_value(costs, a, b), rel=2e-9)


@pytest.mark.parametrize("metric", NORMS)
def test_mass_in_its_place_stays_there(metric):
    image = fields(30)[0]
    result = ps.solve_grid(image, 3 * image, metric)
    assert took_the_route(result) and (result.status, result.value) == ("optimal", 0)


@pytest.mark.parametrize("metric", NORMS)
def test_the_faintest_tail_is_moved_and_nothing_reaches_an_empty_pixel(metric):
    points = pixels((20, 20))
    a, b = (np.exp(-((points - centre) ** 2).sum(axis=1) / 2) for centre in ([4, 5], [13, 9]))
    a[::7] = b[::5] = 0
    result = ps.solve(points, points, a, b, metric)
    assert took_the_route(result)
    assert_is_the_optimal_vertex(result, cdist(points, points, metric), a, b)
    for sums, given in ((result.plan.sum(axis=1), a), (result.plan.sum(axis=0), b)):
        assert np.array_equal(sums > 0, given > 0)


@pytest.mark.parametrize("metric", NORMS)
@pytest.mark.parametrize("limit", [{"max_pivots": 1}, {"max_pivots": 150}, {"time_limit": 1e-9}], ids=str)
def test_a_limit_leaves_a_feasible_plan_and_true_bounds(metric, limit):
    (a, b), points = fields(33), pixels((33, 33))
    result = ps.solve_grid(a, b, metric, **limit)
    assert took_the_route(result) and result.status == "stopped"
    assert result.stats["pivots"] == limit.get("max_pivots", 0)
    assert_bounds(result, cdist(points, points, metric), a, b)
    assert 0 <= result.lower_bound < ps.solve_grid(a, b, metric).value < result.value


@pytest.mark.parametrize("metric", NORMS)
def test_pivots_stay_in_proportion_to_the_pixels(metric):
    for side in (63, 160):
        result = ps.solve_grid(*fields(side), metric)
        assert result.status == "optimal" and result.stats["pivots"] < 1.3 * side**2


def shapes_24_apart():
    rows, cols = np.indices((128, 128))
    image = (np.hypot(rows - 45, cols - 50) < 40) | ((abs(rows - 90) < 20) & (abs(cols - 70) < 45))
    return image, np.roll(image, (16, 8), (0, 1)), 24


def a_box_with_most_cells_empty():
    return np.ones((100, 600)), np.ones((600, 100)), 500


@pytest.mark.parametrize("make", [shapes_24_apart, a_box_with_most_cells_empty])
def test_a_grid_is_solved_at_its_floor(make, tmp_path):
    *images, value = make()
    files = [tmp_path / "a.npy", tmp_path / "b.npy"]
    for file, image in zip(files, images, strict=True):
        np.save(file, image.astype(float))
    command = [sys.executable, "-m", "pins_stream", "solve", *files, "--as", "grid", "--metric", "cityblock"]

    def solve(budget):
        return subprocess.run([*command, "--json", "--memory-budget", budget], capture_output=True, text=True)

    floor = parse_size(re.search(r"needs ([\d.]+ MiB)", solve("1").stderr)[1])
    done = solve(str(floor))
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["status"], result["value"]) == ("optimal", pytest.approx(value, rel=1e-12))
    assert "paths_calls" in result["stats"] and result["peak_rss_bytes"] <= floor
