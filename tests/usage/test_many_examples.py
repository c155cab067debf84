import pytest
from test_partial_commands import example


def test_the_distance_table_tells_the_shapes_apart(monkeypatch, tmp_path):
    found = example("distance_table.py", monkeypatch, "--each", 3, "--picture", tmp_path / "table.png")
    assert (found["share_right"], found["table"].status) == (1, "optimal") and (
        tmp_path / "table.png"
    ).exists()


def test_the_cloud_descends_onto_its_shape(monkeypatch, tmp_path):
    pytest.importorskip("torch")
    found = example(
        "fit_cloud.py", monkeypatch, "--points", 100, "--steps", 20, "--picture", tmp_path / "fit.png"
    )
    assert found["losses"][-1] < found["losses"][0] / 20 and (tmp_path / "fit.png").exists()
