import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pins_stream as ps
from pins_stream.readers.importing import import_arrays


def test_arrows_show_a_translation(solved, clouds, tmp_path):
    x = clouds[0]
    y = x + np.array([2, -1, 7])
    figure = ps.plot(solved(x, y), import_arrays(tmp_path / "x", "points", x), y, tmp_path / "plot.png")
    arrows = figure.axes[2].collections[-1]
    assert_allclose(np.column_stack([arrows.U, arrows.V]), np.tile([2, -1], (len(x), 1)))
    assert "first 2 of 3" in figure.get_suptitle()
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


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
