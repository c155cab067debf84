"""Whatever a table's reader skips or guesses is said, and what could mean two things is refused."""

import shutil
import warnings

import numpy as np
import pytest

import pins_stream as ps
from pins_stream.base.errors import ColumnError

pytestmark = pytest.mark.filterwarnings("error::pins_stream.InputWarning")

TWO = [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "expected", "message"),
    [
        ("zip_code,latitude,longitude\n501,1,2\n", [[501, 1, 2]], "column 'zip_code'.*--columns"),
        ("x,y,z,nx,ny,nz\n1,2,3,0,0,1\n", [[1, 2, 3, 0, 0, 1]], "columns 'nx', 'ny', 'nz'"),
        ("x,y,normal_x,normal_y\n1,2,0,1\n", [[1, 2, 0, 1]], "columns 'normal_x', 'normal_y'"),
        ("PC1,PC2,leiden\n1,2,7\n", [[1, 2, 7]], "column 'leiden'"),
        ("income,age,fips\n1,2,7\n", [[1, 2, 7]], "column 'fips'"),
        (
            "1 2 3 0 0.6 0.8\n4 5 6 1 0 0\n",
            [[1, 2, 3, 0, 0.6, 0.8], [4, 5, 6, 1, 0, 0]],
            "4, 5, 6.*--columns 1-3",
        ),
        ("x,y,z\n-,-,-\n1,2,3\n", [[1, 2, 3]], "skipped line 2"),
        ("a,b\n1/s,\u2013\n1,2\n3,4\n", TWO, "skipped line 2"),
        ("SOMEFORMAT\n1 2\n3 4\n", TWO, "skipped line 1"),
        ("a,b,body_mass_g\n1,2,5\n3,4,6\n", TWO, "'body_mass_g' is taken for the weights"),
        ("a,heat_index,b\n1,0.5,2\n3,0.7,4\n", TWO, "left out column 'heat_index'"),
        ("a,uv_index,b\n1,7,2\n3,2,4\n", TWO, "left out column 'uv_index'"),
        ("x_idx,y_idx,z\n1,2,5\n3,4,6\n", [[5], [6]], "left out columns 'x_idx', 'y_idx'"),
        ("height,age,weight\n1,2,60\n3,4,80\n", TWO, "'weight' is taken for the weights"),
        ("mpg,wt,hp\n1,5,2\n3,6,4\n", TWO, "'wt' is taken for the weights"),
        ("geometry,a\nPOINT (1 2),5\nPOINT (3 4),6\n", [[5], [6]], "'geometry', with numbers inside text"),
        ('e,a\n"[1.5, 2]",5\n"[3, 4]",6\n', [[5], [6]], "'e', with numbers inside text"),
        ("a,b,c\n1,2,5 metres\n3,4,6 metres\n", TWO, "'c', with numbers inside text"),
        ("3 2\n0.5 1\n1 2\n3 4\n", [[3, 2], [0.5, 1], *TWO], "may count the 3 rows.*--skip-rows 1"),
        (
            "3 0 0\n0 0 0\n1 0 0\n0 1 0\n",
            [[3, 0, 0], [0, 0, 0], [1, 0, 0], [0, 1, 0]],
            "may count the 3 rows",
        ),
        ("a,ID1,b\n1,0,2\n3,7,4\n", TWO, "left out column 'ID1'"),
        ("a,b,sick\n1,2,True\n3,4,False\n", TWO, "'sick', with true and false"),
        ("a,b,c\n1,2,\n3,4,\n", TWO, "'c', with no values"),
        ("a,c\n1,<LOD\n2,<LOD\n3,0.5\n", [[1], [2], [3]], "'c', with text among numbers"),
        ("1,,2\n3,,4\n", TWO, "the empty column 2"),
        ("1,2\n,\n3,4\n", TWO, "line 2: this row has separators but no values"),
        ("1\t2\n\t\n3\t4\n", TWO, "line 2: this row has separators but no values"),
    ],
)
def test_a_guess_is_a_warning_that_stays_with_the_dataset(load, tmp_path, text, expected, message):
    with pytest.warns(ps.InputWarning, match=message) as caught:
        assert load(text, dest=tmp_path / "out").data[:].tolist() == expected
    with pytest.warns(ps.InputWarning):
        assert ps.load(tmp_path / "out").warnings == tuple(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Survey of 2024\nid,name,x,y,Mass [kg]\n7,a,1,2,1\n9,b,3,4,1\n,,,,\n", {}),
        ("# a comment\n1,2,\n\n3,4,\n", {}),
        ("code,lat,lon\nAAA,1,2\n0E8,3,4\n", {}),
        ("code,lat,lon\n0E8,1,2\n00M,3,4\n", {}),
        ("zip_code,lat,lon\n501,1,2\n544,3,4\n", {"columns": "lat,lon"}),
        ("row_index,x,weight,y\n7,1,5,2\n9,3,6,4\n", {}),
        ("a,b,weight\n1,2,5\n3,4,6\n", {}),
        ("from,a,b\n7,1,2\n9,3,4\n", {"kind": "matrix", "columns": "a,b"}),
        ("Title\n1,2\n3,4\n", {"skip_rows": 1}),
        ("1,2,\n3,4,\n", {"kind": "matrix"}),
        (",1,2\n,3,4\n", {"kind": "grid"}),
        (",a,b\nr,1,2\ns,3,4\n", {"kind": "matrix"}),
    ],
)
def test_no_warning_where_nothing_is_in_doubt(load, text, options):
    assert load(text, **options).data[:].tolist() == TWO


@pytest.mark.parametrize(
    "text", ["from,a,b\n101,5,6\n102,7,8\n", "source,target,cost\n0,0,9\n", "0 0 9\n0 1 5\n1 0 7\n1 1 2\n"]
)
def test_labels_or_a_list_of_pairs_are_not_costs_in_silence(load, text):
    with pytest.warns(ps.InputWarning, match="may say which source a row is about"):
        assert load(text, kind="matrix").shape[1] == 3


def test_matrix_market_with_no_banner_is_a_warning(load):
    with pytest.warns(ps.InputWarning, match="may count the 4 rows"):
        load("2 2 4\n1 1 10\n1 2 50\n2 1 70\n2 2 20\n", kind="matrix")


def test_a_cloud_is_told_by_its_extension(load):
    assert load("1 2 3 255 0 9\n").shape == (1, 6)
    with pytest.warns(ps.InputWarning, match="columns 4, 5, 6, which may be normals or colours"):
        load("1 2 3 255 0 9\n", "a.xyz")


def test_dashes_beside_a_label_are_missing_values(load):
    with pytest.raises(ps.InputError, match="line 2: column 'x' has no value"):
        load("town,x,y\nOslo,-,-\nBern,1,2\n")


def test_a_row_of_units_is_not_the_header(load):
    with pytest.warns(ps.InputWarning, match="skipped line 2"):
        assert load("depth,width\nm,cm\n1,2\n").columns == ("depth", "width")


@pytest.mark.parametrize("kind", ["matrix", "grid"])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2,,7\n1,,2\n6,,3\n", "column 2 of this"),
        ("2\t\t7\n1\t\t2\n", "column 2 of this"),
        ("2,x,7\n1,x,2\n", "column 2 of this"),
        (",2,7\n,1,2\n,6,3\n", "column 1 of this"),
        ("2,7,\n1,2,\n6,3,\n", "column 3 of this"),
        ("a,b,c\n2,7,\n1,2,\n", "column 'c' of this"),
        ("2,7\n,\n6,3\n", "line 2: this row has separators but no values"),
        ("a,b\n-,-\n6,3\n", "line 2: column 'a' has no value"),
    ],
)
def test_a_hole_in_a_matrix_or_a_grid_is_refused(load, kind, text, message):
    with pytest.raises(ps.InputError, match=message):
        load(text, kind=kind)


def test_an_empty_last_column_may_be_just_a_separator(load):
    with pytest.warns(ps.InputWarning, match="left out the empty column 3.* 4 x 2 matrix"):
        load("2,7,\n1,2,\n6,3,\n4,4,\n", kind="matrix")
    assert load("2,7,\n1,2,\n6,3,\n", kind="matrix", columns="1-2").shape == (3, 2)


@pytest.mark.parametrize("column", ["5K 10K 2M", "1E5 2E5 abc", "12% 13% abc", "1 2 abc"])
def test_damaged_numbers_are_not_taken_for_labels(load, column):
    with pytest.raises(ps.InputError, match="in column 'b' is not a number"):
        load("a,b\n" + "".join(f"0.5,{field}\n" for field in column.split()))


def test_a_refusal_over_columns_carries_them(load):
    with pytest.raises(ColumnError) as caught:
        load("x,y,count\n1,2,3\n")
    assert caught.value.header == ["x", "y", "count"]
    info = load("x,y,count\n1,2,3\n", weight_column=3).info
    assert (info.header, info.columns, info.weight_column) == (("x", "y", "count"), ("x", "y"), "count")


def test_a_solve_warns_unless_its_metric_picks_the_columns(tmp_path):
    (tmp_path / "a.csv").write_text("lon,zip_code,lat\n-70,501,40\n")
    assert ps.solve(tmp_path / "a.csv", [[40, -70]], metric="great_circle").value == 0
    with pytest.warns(ps.InputWarning, match="zip_code") as caught:
        ps.solve(tmp_path / "a.csv", tmp_path / "a.csv")
    assert len(caught) == 1


def test_names_and_warnings_survive_an_upload_of_the_dataset(load, as_upload, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        first = load("y,zip,x\n1,2,3\n", dest=tmp_path / "first")
    archive = shutil.make_archive(tmp_path / "first", "zip", tmp_path / "first")
    again, chosen = as_upload(archive), as_upload(archive, columns="x,y")
    assert (again.columns, again.warnings, again.info.assumption) == (
        first.columns,
        first.warnings,
        first.warnings[0],
    )
    assert (chosen.data[:].tolist(), chosen.columns, chosen.warnings) == ([[3, 1]], ("x", "y"), ())


def test_an_upload_that_lost_its_line_ends(as_upload, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("0,0\n1,1\n2,2\n".replace("\n", ""))
    assert "curl -d" in as_upload(path).warnings[0]
    for text in ("0.5,0.25\n0.75,0.1\n", "x,y\n", "OFF\n1 0 0\n0 0 0\n", "# note\n1,2\n"):
        path.write_text(text.replace("\n", ""))
        with pytest.raises(ps.InputError, match="curl -d"):
            as_upload(path)
    path.write_text("1,2\n")
    assert as_upload(path).warnings == ()


def test_missing_points_are_dropped_on_request_with_their_weights(load, tmp_path):
    text = "x,y\n1,2\nNA,5\n\n6,inf\n7,\n3,4\n"
    with pytest.raises(ps.InputError, match="--drop-missing"):
        load(text)
    (tmp_path / "w.txt").write_text("1\n2\n3\n4\n5\n")
    with pytest.warns(ps.InputWarning, match="dropped 3 points .* at line 3, 5, 6"):
        kept = load(text, drop_missing=True, weights_file=tmp_path / "w.txt")
    assert (kept.data[:].tolist(), kept.weights.tolist(), kept.dropped.tolist()) == (TWO, [1, 5], [1, 2, 3])
    np.save(tmp_path / "a.npy", [[np.nan, -1], [1, np.nan], [2, 3]])
    with pytest.warns(ps.InputWarning, match="at row index 0, 1"):
        assert ps.load(tmp_path / "a.npy", drop_missing=True, weight_column=2).weights.tolist() == [3]
    for text, options, message in [
        ("nan\n", {}, "every point is missing"),
        ("1\n", {"kind": "grid"}, "is for points"),
    ]:
        with pytest.raises(ps.InputError, match=message):
            load(text, drop_missing=True, **options)
