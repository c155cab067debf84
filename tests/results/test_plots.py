import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pins_stream as ps
from pins_stream.readers.importing import import_arrays


def test_arrows_show_a_translation(solved, clouds, tmp_path):
    x = clouds[0][:, :2]
    y = x + np.array([2, -1])
    figure = ps.plot(solved(x, y), import_arrays(tmp_path / "x", "points", x), y, tmp_path / "plot.png")
    arrows = figure.axes[2].collections[-1]
    assert_allclose(np.column_stack([arrows.U, arrows.V]), np.tile([2, -1], (len(x), 1)))
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_high_dimensions_are_drawn_on_their_principal_axes(tmp_path):
    x = np.c_[np.zeros((20, 3)), np.random.default_rng(0).normal(size=(20, 2))]
    y = x + np.array([0, 0, 0, 3, 4])
    figure = ps.plot(ps.solve(x, y), import_arrays(tmp_path / "x", "points", x), y)
    arrows = figure.axes[2].collections[-1]
    assert_allclose(np.hypot(arrows.U, arrows.V), 5)
    assert "principal axes of 5 coordinates, which hold 100%" in figure.get_suptitle()


def test_a_volume_is_drawn_by_its_first_axes():
    volume = np.ones((2, 2, 3))
    assert "first 2 of 3" in ps.plot(ps.solve_grid(volume, volume), volume, volume).get_suptitle()


def test_a_photograph_is_no_negative():
    photo = np.array([[1.0, 2], [3, 4]])
    for axes in ps.plot(ps.solve_grid(photo, photo), photo, photo).axes[:2]:
        (image,) = axes.images
        assert (np.diff(image.to_rgba(image.get_array())[..., :3].sum(axis=2).ravel()) > 0).all()


def test_an_image_is_drawn_with_its_rows_downward(solved):
    before, after, points = np.zeros((3, 5)), np.zeros((3, 5)), ps.grid_points((3, 5))
    before[0, 1] = after[2, 4] = 1
    figure = ps.plot(solved(points, points, before.ravel(), after.ravel()), before, after)
    arrows = figure.axes[2].collections[-1]
    assert (*arrows.X, *arrows.Y, *arrows.U, *arrows.V) == (1, 0, 3, 2)
    assert_allclose(figure.axes[1].images[0].get_array(), after)
    assert figure.axes[2].yaxis_inverted()


def test_points_on_a_line_are_drawn_as_a_map(solved):
    x = np.array([3.0, 1.0, 2.0])
    figure = ps.plot(solved(x[:, None], 2 * x[:, None]), x, 2 * x)
    assert_allclose(figure.axes[2].collections[0].get_offsets(), np.column_stack([x, 2 * x]))


def test_without_points_the_entries_are_drawn(solved):
    figure = ps.plot(solved([[1, 0, 1], [1, 1, 0], [0, 1, 1]]))
    assert_allclose(figure.axes[0].collections[0].get_offsets(), [[1, 0], [2, 1], [0, 2]])


def test_a_missing_extra_is_named(solved, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ps.InputError, match=r"pins-stream\[plot\]"):
        ps.plot(solved([[1]]))


def test_mass_that_stays_is_grey():
    x, y = np.array([[0.0, 0], [9, 9], [1, 0]]), np.array([[0.0, 1], [1, 1]])
    figure = ps.plot(ps.solve(x, y, mass="max"), x, y)
    dots = figure.axes[0].collections[0]
    assert_allclose(dots.get_offsets(), x)
    assert (np.ptp(dots.get_facecolors()[:, :3], axis=1) == 0).tolist() == [False, True, False]
    assert ["left over" in axes.get_title() for axes in figure.axes] == [True, False, False]
    assert "moved 2 of 3 into 2" in figure.get_suptitle()


def test_an_image_shows_what_stays():
    before, after = np.array([[4.0, 0], [0, 2]]), np.array([[1.0, 0], [0, 2]])
    moving, staying = ps.plot(ps.solve_grid(before, after, mass="max"), before, after).axes[0].images
    assert_allclose(moving.get_array(), after)
    assert_allclose(staying.get_alpha(), (before - after) / 4)


@pytest.mark.parametrize("dim", [0, 1, 2])
def test_a_plan_that_moves_nothing_is_drawn(dim, tmp_path):
    x, y = np.zeros((3, dim or 1)), np.ones((2, dim or 1))
    figure = ps.plot(ps.solve(x, y, max_cost=0.5), *((x, y) if dim else ()), path=tmp_path / "plot.png")
    assert "moved 0 of 3" in figure.get_suptitle()


def test_places_are_drawn_by_longitude_and_latitude_across_the_date_line():
    x, y = [[-17.0, 178]], [[-14.0, -172]]
    axes = ps.plot(ps.solve(x, y, metric="great_circle"), x, y).axes[2]
    arrows = axes.collections[-1]
    assert (*arrows.X, *arrows.Y, *arrows.U, *arrows.V) == (178, -17, 10, 3)
    assert axes.get_xlabel() == "longitude" and np.ptp(axes.get_xlim()) < 20
