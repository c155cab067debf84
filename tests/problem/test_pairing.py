"""Columns meet by name, wherever the two sides come from."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import pins_stream as ps
from pins_stream.problem.contents import paired, values
from pins_stream.problem.pairing import pair
from pins_stream.readers.importing import import_arrays

pytestmark = pytest.mark.filterwarnings("error::pins_stream.InputWarning")


def pairing(ours, theirs, on_globe=False):
    return pair([("x", ours and ours.split(",")), ("y", theirs and theirs.split(","))], on_globe)


@pytest.fixture
def files(tmp_path):
    def files(*texts):
        for at, text in enumerate(texts):
            (tmp_path / f"{at}.csv").write_text(text)
        return [tmp_path / f"{at}.csv" for at in range(len(texts))]

    return files


@pytest.mark.parametrize(
    ("ours", "theirs", "order"),
    [
        ("a,b,c", "c,a,b", (1, 2, 0)),
        ("a,A", "A,a", (1, 0)),
        ("CD3,CD4 (a.u.)", "cd4,cd3", (1, 0)),
        ("lat,lon", "Longitude,LATITUDE", (1, 0)),
        ("pickup_lat,pickup_lng", "dropoff_longitude,dropoff_latitude", (1, 0)),
        ("Sepal.Length,Sepal.Width", "sepal width,sepal_length", (1, 0)),
        ("PC1,PC2", "PC_2,PC-1", (1, 0)),
        ("a_x,a_y,t", "b_y,b_x,T", (1, 0, 2)),
        ("x,y", "lon,lat", None),
        ("a,a", "a,a", None),
        ("a,b", "c,d", None),
        ("lon,lat", "", None),
    ],
)
def test_the_same_names_meet_and_others_go_by_position(ours, theirs, order):
    assert pairing(ours, theirs)[:2] == ((None, order), ())


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        ("a,b,c", "a,c,d", "by position, 'b', 'c' with 'c', 'd'"),
        ("a,a,b", "a,b,a", "by position"),
        ("Sepal.Length,a", "b,sepal_length", "by position"),
        ("CD4+,a", "a,CD4-", "by position"),
        ("lat,lon", "x,y", "'lat', 'lon' with 'x', 'y'"),
        ("northing,easting", "x,y", "different axes"),
        ("start_lat,start_lon,depth", "end_lon,end_lat,height", "different axes"),
        ("x (m),y (m)", "x (km),y (km)", "differ in their units"),
    ],
)
def test_names_that_only_overlap_are_a_warning(ours, theirs, message):
    (warning,) = pairing(ours, theirs).warnings
    assert message in warning


@pytest.mark.parametrize(
    ("names", "order"),
    [
        ("lon,lat", (1, 0)),
        ("height,LNG,Latitude (deg)", (2, 1)),
        ("long,long_term_rate,lat", (2, 0)),
        ("stop_lon,stop_lat", (1, 0)),
        ("laenge,lat", (1, 0)),
    ],
)
def test_on_the_globe_one_side_with_names_is_enough(names, order):
    assert pairing(names, "", True)[:2] == ((order, None), ())
    assert pairing("", names, True)[:2] == ((None, order), ())


def test_on_the_globe_other_names_are_not_guessed_in_silence():
    assert "'x', 'y' of x for the latitude" in pairing("x,y", "", True).warnings[0]
    with pytest.raises(ps.InputError, match="'from_lat', 'to_lat' of x could each be the latitude"):
        pairing("from_lat,from_lon,to_lat,to_lon", "", True)


def test_swapped_columns_cost_nothing(files):
    a, b = files("latitude,longitude\n40,-70\n41,-72\n", "longitude,latitude\n-70,40\n-72,41\n")
    assert ps.solve(a, b).value == 0
    assert ps.solve(ps.load(a).data, ps.load(b).data).value == 24865
    assert ps.solve(b, [[40, -70], [41, -72]], metric="great_circle").value == 0
    problem = paired(a, b, "euclidean")
    assert problem.orders == (None, (1, 0))
    assert pickle.loads(pickle.dumps(values(problem.inputs[1])))[1:, :1].tolist() == [[41]]


def test_a_mismatch_names_the_columns(files):
    a, b, c = files("a,b\n1,2\n", "b,c\n1,2\n", "a,b,c\n1,2,3\n")
    with pytest.warns(ps.InputWarning, match="share only some") as caught:
        assert ps.solve(a, b).value == 0
    assert caught[0].filename == __file__
    with pytest.raises(ps.InputError, match="only y has 'c'"):
        ps.solve(a, c)


def test_only_a_dataset_that_needs_it_has_the_later_version(files, tmp_path):
    for path, version in zip(files("1,2\n", "a,b\n1,2\n"), (1, 2), strict=True):
        ps.load(path, dest=tmp_path / "out")
        assert (
            json.loads((tmp_path / "out/zarr.json").read_text())["attributes"]["pins_stream"]["version"]
            == version
        )


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_sparse_points_cost_what_dense_ones_do(tmp_path, form):
    x, y = (
        sparse.random_array((count, 40), density=0.1, format=form, random_state=count) for count in (30, 20)
    )
    expected = ps.solve(x.toarray(), y.toarray()).value
    assert ps.solve(x, y).value == pytest.approx(expected, rel=1e-12)
    stored = import_arrays(tmp_path / "y", "matrix", y)
    assert ps.solve(x.toarray(), stored).value == pytest.approx(expected, rel=1e-12)
    np.testing.assert_array_equal(values(paired(x, y, "cosine").inputs[0])[3:9, 5:30], x.toarray()[3:9, 5:30])


def test_the_commands_pair_alike_and_warn_once(files, tmp_path):
    def run(*words):
        command = [sys.executable, "-m", "pins_stream", *map(str, words)]
        return subprocess.run(command, capture_output=True, text=True, check=True)

    a, b = files("lon,height,lat\n-,-,-\n-70,5,40\n-72,9,41\n", "latitude,longitude\n41,-72\n40,-70\n")
    solved = run("solve", a, b, "--metric", "great_circle", "--out", tmp_path / "out", "--json")
    assert json.loads(solved.stdout)["value"] == 0
    (warning,) = [line for line in solved.stderr.splitlines() if line.startswith("Warning: ")]
    assert "skipped line 2" in warning
    assert warning in run("estimate", a, b, "--metric", "great_circle").stderr
    assert "yes, optimal" in run("verify", tmp_path / "out", a, b).stdout
