"""What the page is given to draw."""

import base64

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import pins_stream as ps
from pins_server.drawing import picture as drawing
from pins_server.drawing.heatmap import heat_map
from pins_server.records.documents import HeatMap, Picture
from pins_stream.base.distance_table import Table
from pins_stream.base.options import checked
from pins_stream.problem.contents import as_input
from pins_stream.problem.definition import Problem

RANDOM = np.random.default_rng(0)


def picture_of(kind, source, target, **options):
    result = (ps.solve if kind == "points" else ps.solve_grid)(source, target, **options)
    sides = as_input(source, kind, "x"), as_input(target, kind, "y")
    return Picture.model_validate(drawing.picture(Problem(sides, checked({"metric": result.metric})), result))


def cells(picture, text):
    return np.frombuffer(base64.b64decode(text), np.uint8).reshape(np.shape(picture.source))


def coordinates(picture, dots):
    """Across and up, as the picture's scales give them."""
    rows, columns = np.array(dots)[:, :2].T
    return np.c_[
        picture.across.start + columns * picture.across.step, picture.down.start + rows * picture.down.step
    ]


@pytest.mark.parametrize(
    ("kind", "data"),
    [
        ("points", np.zeros((1, 2))),
        ("points", np.zeros((5, 1))),
        ("points", RANDOM.random((50, 1))),
        ("points", RANDOM.random((50, 7)) * 1e-300),
        ("points", RANDOM.random((50, 2)) + 1e15),
        ("grid", np.ones((1, 1))),
        ("grid", np.ones((1, 300))),
        ("grid", np.ones((4, 4, 4))),
    ],
)
def test_any_shape_gets_a_small_frame_that_holds_all_its_mass(kind, data):
    picture = picture_of(kind, data, data)
    frame = np.shape(picture.source)
    assert frame == np.shape(picture.target) and max(frame) <= drawing.CELLS and np.max(picture.source) == 1
    assert sum(move.mass for move in picture.moves) == pytest.approx(1)
    ends = np.array([[move.start, move.end] for move in picture.moves])
    assert ((ends >= 0) & (ends <= frame)).all()


def test_points_have_x_to_the_right_and_y_up():
    (move,) = picture_of("points", [[0, 0]], [[2, 1]]).moves
    down, right = np.subtract(move.end, move.start)
    assert right > 0 and down == pytest.approx(-right / 2)


def test_a_flat_image_has_no_stripes():
    flat = np.ones((2, 400))
    assert np.min(picture_of("grid", flat, flat).source) == 1


def test_the_scales_give_the_points_back_and_longitude_runs_across():
    places = np.array([[48.9, 2.4], [-33.9, 151.2]])
    for metric, expected in (("sqeuclidean", places), ("great_circle", places[:, ::-1])):
        picture = picture_of("points", places, places + 1, metric=metric)
        np.testing.assert_allclose(coordinates(picture, picture.source_dots), expected, atol=1e-2)
    assert (picture.across.label, picture.down.label) == ("longitude", "latitude")


def test_places_around_the_date_line_are_drawn_side_by_side():
    picture = picture_of("points", [[-18, 178]], [[-21, -175]], metric="great_circle")
    drawn = coordinates(picture, picture.source_dots + picture.target_dots)
    np.testing.assert_allclose(drawn, [[178, -18], [185, -21]], atol=1e-2)


def test_high_dimensions_are_drawn_on_their_principal_axes():
    flat, hidden = RANDOM.normal(size=(60, 2)) * [5, 1], np.zeros((60, 30))
    hidden[:, 20:] = flat @ np.linalg.qr(RANDOM.normal(size=(10, 2)))[0].T
    picture = picture_of("points", hidden, hidden)
    drawn = coordinates(picture, picture.source_dots)
    np.testing.assert_allclose(pdist(drawn), pdist(flat), atol=1e-2)
    assert drawn[:, 0].std() > 3 * drawn[:, 1].std() and "100% of the variance" in picture.note


def test_the_frames_of_an_image_move_its_light_from_the_source_to_the_target():
    source, target = np.zeros((2, 3, 25))
    source[1, 0] = target[1, 24] = 1
    picture = picture_of("grid", source, target)
    for k, frame in enumerate(picture.frames):
        light = cells(picture, frame)
        assert light[1, 2 * k] == light.max() and int(light.sum()) == pytest.approx(255, abs=8)
    assert len(picture.frames) == 13 and not picture.left_over


def test_mass_that_stays_is_drawn_even_if_nothing_moves():
    x, y = [[0.0, 0], [9, 9]], [[0.0, 1]]
    assert [dot[2] for dot in picture_of("points", x, y, mass="max").source_dots] == [0, 1]
    nothing = picture_of("points", x, y, max_cost=0.5)
    assert not nothing.paths and not nothing.moves and [dot[2] for dot in nothing.target_dots] == [1]
    picture = picture_of("grid", [[1.0, 0, 2]], [[0, 0, 1.0]], mass="max")
    assert [cells(picture, side).tolist() for side in picture.left_over] == [[[255, 0, 128]], [[0, 0, 0]]]


def test_a_sample_of_many_points_keeps_the_heavy_ones_and_the_total(monkeypatch):
    monkeypatch.setattr(drawing, "DOTS", 200)
    x, a = RANDOM.random((1000, 2)), np.r_[500, np.ones(999)]
    masses = np.array(picture_of("points", x, x[:1], a=a).source_dots)[:, 3]
    assert len(masses) == 200 and masses.max() == pytest.approx(500 / 1499, rel=1e-3)
    assert masses.sum() == pytest.approx(1, rel=0.15)


def test_a_large_table_is_drawn_as_the_means_of_its_solved_pairs():
    values = np.repeat(np.arange(600.0)[:, None], 2, axis=1)
    values[0, 0] = values[:3, 1] = np.nan
    table = Table(values, values, values, tuple(map(str, range(600))), ("a", "b"), "failed", 0.0, 1200)
    drawn = HeatMap.model_validate(heat_map(table))
    assert drawn.rows[:2] == ["0", "3"] and drawn.values[:2] == [[1.5, None], [4, 4]] and "mean" in drawn.note
