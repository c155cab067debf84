"""The picture's binning, on shapes that leave it little to draw."""

import numpy as np
import pytest
from scipy import sparse

from pins_server.jobs.picture import CELLS, draw
from pins_server.records.documents import Picture
from pins_stream.readers.importing import import_arrays
from pins_stream.runner.tasks import ExportTask, task_to_json

RANDOM = np.random.default_rng(0)


def picture_of(folder, kind, source, target):
    """With the plan that sends each point to the one of the same index."""
    sides = [import_arrays(folder / name, kind, data) for name, data in (("x", source), ("y", target))]
    count = sides[0].info.count
    sparse.save_npz(folder / "plan.npz", sparse.eye_array(count, format="csr") / count)
    task = ExportTask(*(side.location for side in sides), result=str(folder))
    return Picture.model_validate(draw(task_to_json(task), print))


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
def test_any_shape_gets_a_small_frame_that_holds_all_its_mass(tmp_path, kind, data):
    picture = picture_of(tmp_path, kind, data, data)
    frame = np.shape(picture.source)
    assert frame == np.shape(picture.target) and max(frame) <= CELLS and np.max(picture.source) == 1
    assert sum(move.mass for move in picture.moves) == pytest.approx(1)
    ends = np.array([[move.start, move.end] for move in picture.moves])
    assert ((ends >= 0) & (ends <= frame)).all()


def test_points_have_x_to_the_right_and_y_up(tmp_path):
    (move,) = picture_of(tmp_path, "points", [[0, 0]], [[2, 1]]).moves
    down, right = np.subtract(move.end, move.start)
    assert right > 0 and down == pytest.approx(-right / 2)


def test_a_flat_image_has_no_stripes(tmp_path):
    flat = np.ones((200, 200))
    assert np.min(picture_of(tmp_path, "grid", flat, flat).source) == 1
