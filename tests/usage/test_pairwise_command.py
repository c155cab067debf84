import csv

import numpy as np
import pytest

import pins_stream as ps


def test_the_table_goes_to_stdout_named_by_file(command):
    items = np.random.default_rng(0).random((3, 8, 2))
    names = command.save(a=items[0], b=items[1], c=items[2])
    ran = command("pairwise", *names, "--metric", "euclidean")
    heading, *lines = csv.reader(ran.out.splitlines())
    assert ran.code == 0 and heading == ["", *names] and [line[0] for line in lines] == names
    expected = ps.pairwise(items, metric="euclidean").values
    assert np.array([line[1:] for line in lines], float).tolist() == expected.tolist()
    assert "Read b.npy as 8 points" in ran.err and not list(command.temporary.iterdir())


def test_failed_pairs_are_named_and_the_rest_are_written(command):
    a, b, c = command.save(a=np.eye(2), b=np.ones((3, 2)), c=np.zeros((4, 2)))
    ran = command("pairwise", a, b, "--others", c, "--mass", 3, "--csv", "t.csv", "--out", "saved", "--json")
    assert ran.code == 1 and "a.npy against c.npy" in ran.err and "1 of 2 pairs failed" in ran.err
    assert ran._replace(code=0).json["values"] == [[None], [6]]
    assert (command.folder / "t.csv").read_text() == ",c.npy\na.npy,\nb.npy,6.0\n"
    assert ps.load_table(command.folder / "saved").values[1, 0] == 6


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["wide.npy"], "wide.npy has 3"), (["--csv", "a.npy"], "overwrite")],
)
def test_bad_input_is_named(command, words, cause):
    command.save(a=np.eye(2), wide=np.ones((5, 3)))
    ran = command("pairwise", "a.npy", *words)
    assert (ran.code, ran.out) == (2, "") and cause in ran.err


def test_large_pairs_stay_within_the_floor(command):
    grids = np.random.default_rng(1).random((3, 64, 64))
    words = "pairwise", *command.save(a=grids[0], b=grids[1], c=grids[2]), "--as", "grid", "--json"
    floor = command(*words, "--memory-budget", "1MiB").floor
    ran = command(*words, "--memory-budget", floor)
    assert max(ran.seen_rss, ran.json["peak_rss_bytes"]) <= floor
    assert ran.json["values"][2][0] == pytest.approx(ps.solve_grid(grids[2], grids[0]).value, rel=1e-9)
