"""Frames and Parquet follow the rules of a table."""

import datetime
import decimal
import shutil

import fsspec
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pins_stream as ps
from pins_stream.readers import importing

pytestmark = pytest.mark.filterwarnings("error::pins_stream.InputWarning")

FRAMES = {
    "pandas": pd.DataFrame,
    "pandas-nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "pandas-objects": lambda columns: pd.DataFrame(columns, dtype=object),
    "polars": pl.DataFrame,
    "polars-lazy": pl.LazyFrame,
    "arrow": pa.table,
    "arrow-batch": pa.record_batch,
}
TWO = [[1, 2], [3, 4]]


@pytest.fixture(params=FRAMES)
def frame(request):
    return FRAMES[request.param]


def test_a_weight_column_is_the_weights(frame):
    x, y = ({"x": [0, 1], "y": [0, 0], "weight": weights} for weights in ([1, 3], [3, 1]))
    assert ps.solve(frame(x), frame(y)).value == 0.5
    assert ps.solve(frame(x), frame(y), a=[3, 1]).value == 0


def test_labels_are_left_out_and_names_are_matched(frame):
    day = datetime.date(2024, 1, 2)
    x = frame({"id": [9, 4], "town": ["0E8", "AAA"], "day": [day, day], "p": [1, 3], "q": [2.0, 4.0]})
    assert ps.load(x).data[:].tolist() == TWO
    assert ps.solve(x, frame({"q": [2, 4], "p": [decimal.Decimal(1), decimal.Decimal(3)]})).value == 0


def test_options_doubts_and_faults(frame):
    counted = frame({"x": [1, 3], "y": [2, 4], "count": [5, 6]})
    with pytest.raises(ps.InputError, match="x: column 'count' could be weights"):
        ps.solve(counted, TWO)
    assert ps.load(counted, weight_column="count").weights.tolist() == [5, 6]
    with pytest.warns(ps.InputWarning, match="'sick', with true and false"):
        assert ps.solve(frame({"a": [1, 3], "b": [2, 4], "sick": [True, False]}), TWO).value == 0
    with pytest.warns(ps.InputWarning, match="'c', with numbers stored as text"):
        assert ps.load(frame({"x": ["1", "3"], "y": [2, 4], "c": ["7", "8"]})).data[:].tolist() == TWO
    assert ps.load(frame({"a": [True, False]})).data[:].tolist() == [[1], [0]]
    with pytest.raises(ps.InputError, match="row index 1, column 'a': the coordinate is NaN"):
        ps.load(frame({"a": [1, None]}))


def test_a_column_of_lists_is_several_coordinates(frame):
    assert ps.load(frame({"v": TWO})).data[:].tolist() == TWO
    with pytest.raises(ps.InputError, match="row index 1: column 'v' has 1 values"):
        ps.load(frame({"v": [[1, 2], [3]]}))


def test_a_frame_of_costs(frame):
    assert ps.solve_matrix(frame({"from": ["a", "b"], "mass": [10, 70], "c": [50, 20]})).value == 15
    assert ps.solve_matrix(frame({"weight": [10, 70], "c": [50, 20]})).value == 15


def test_a_column_that_counts_the_rows_is_a_warning():
    with pytest.warns(ps.InputWarning, match="include column 'node'"):
        ps.load(pd.DataFrame({"node": range(4), "a": 0.5}))


def test_unnamed_columns_and_records(tmp_path):
    np.savez(tmp_path / "a.npz", points=np.rec.fromarrays([[2, 4], [1, 3]], names="y,x"), weights=[1, 2])
    records = ps.load(tmp_path / "a.npz")
    assert (records.data[:].tolist(), records.weights.tolist()) == (TWO, [1, 2])
    assert ps.solve(pd.DataFrame(TWO), pd.DataFrame(TWO, columns=[1, 0])).value == 0
    assert ps.solve(np.rec.fromarrays([[2, 4], [1, 3]], names="y,x"), TWO).value == 0
    assert ps.load(pl.DataFrame({"at": [{"x": 1, "y": 2}]})).columns == ("at.x", "at.y")


def test_a_large_frame_is_stored_and_not_copied(monkeypatch):
    monkeypatch.setattr(importing, "BAND_BYTES", 8)
    dataset = ps.load(pd.DataFrame({"x": [1, 3], "y": [2, 4], "mass": [1, 2]}))
    assert not isinstance(dataset.data, np.ndarray)
    assert (dataset.data[:].tolist(), dataset.weights.tolist()) == (TWO, [1, 2])


def test_parquet_structs_and_tensors(tmp_path):
    tensors = np.arange(8, dtype="f4").reshape(2, 2, 2)
    table = pa.table(
        {
            "at": [{"lon": 2, "lat": 1, "name": "a"}, {"lon": 4, "lat": 3, "name": "b"}],
            "t": pa.FixedShapeTensorArray.from_numpy_ndarray(tensors),
            "nested": tensors.tolist(),
        }
    )
    pq.write_table(table, path := tmp_path / "a.parquet")
    np.testing.assert_array_equal(ps.load(path, columns="t").data[:], tensors.reshape(2, 4), strict=True)
    np.testing.assert_array_equal(ps.load(path, columns="nested").data[:], tensors.reshape(2, 4))
    pq.write_table(table.select(["at"]), path)
    assert ps.solve(path, TWO, metric="great_circle").value == 0
    pq.write_table(pa.table({"a": [1.0], "geometry": [b"\1\1\0"]}), path)
    with pytest.warns(ps.InputWarning, match="'geometry', with values of type binary"):
        ps.load(path)


def test_a_parquet_folder_is_its_files_in_order(tmp_path, as_upload):
    (folder := tmp_path / "a.parquet").mkdir()
    (folder / "_SUCCESS").touch()
    for part in range(12):
        columns = {"a": [part] * (part != 0), "b": [0.5] * (part != 0)}
        pd.DataFrame(columns, dtype="f4" if part < 11 else "f8")[["a", "b"][:: (-1) ** part]].to_parquet(
            folder / f"part.{part}.parquet"
        )
    pd.DataFrame({"a": [0.1], "b": [0.5]}).to_parquet(folder / "part.12.parquet")
    fsspec.filesystem("memory").put(str(folder), str(folder), recursive=True)
    zipped = as_upload(shutil.make_archive(tmp_path / "a", "zip", folder), columns="a")
    for dataset in (ps.load(folder, columns="a"), ps.load(f"memory://{folder}", columns="a"), zipped):
        assert dataset.data[:, 0].tolist() == [*range(1, 12), 0.1]
    pd.DataFrame({"a": [1]}).to_parquet(folder / "part.13.parquet")
    with pytest.raises(ps.InputError, match=r"'part\.13\.parquet' has other columns"):
        ps.load(folder)
    (folder / "_delta_log").mkdir()
    with pytest.raises(ps.InputError, match="a Delta table"):
        ps.load(folder)


def test_the_folders_of_a_partitioned_table_are_columns(tmp_path):
    table = pd.DataFrame({"x": [1, 3], "y": [2, 4], "town": ["a", "b"], "year": [2020, 2021]})
    table.to_parquet(tmp_path / "a", partition_cols=["town", "y", "year"])
    with pytest.warns(ps.InputWarning, match="left out column 'year'"):
        assert ps.load(tmp_path / "a").data[:].tolist() == TWO


def test_a_series_of_structs_is_a_frame():
    points = pl.DataFrame({"x": [0, 1], "weight": [1, 3]}).to_struct()
    assert ps.solve(points, [0]).value == 0.75


def test_a_masked_record_is_missing():
    records = np.genfromtxt(["x,y", "5,", "1,2", "3,4"], int, delimiter=",", names=True, usemask=True)
    with pytest.raises(ps.InputError, match="row index 0, column 'y'"):
        ps.solve(records, TWO)
    with pytest.warns(ps.InputWarning, match="dropped 1 point"):
        assert ps.load(records, drop_missing=True).data[:].tolist() == TWO


def test_a_mask_is_kept_that_only_reading_shows(tmp_path):
    class Variable:  # as in netCDF4
        def __array__(self, dtype=None, copy=None):
            return np.ma.masked_equal(TWO, 4)

    with pytest.raises(ps.InputError, match="masked"):
        ps.solve_matrix(Variable())
    with pytest.raises(ps.InputError, match=r"index \[1, 1\].*missing"):
        importing.import_arrays(tmp_path / "a", "matrix", Variable())


def test_numbers_that_stand_for_categories_or_sources_are_a_warning():
    sites = pd.DataFrame({"a": [1.5, 2], "site": pd.Categorical([100, 700])})
    for frame in (sites, pa.table(sites)):
        with pytest.warns(ps.InputWarning, match="include column 'site'"):
            ps.load(frame)
    with pytest.warns(ps.InputWarning, match="'origin' is read as costs"):
        ps.solve_matrix(pd.DataFrame({"origin": [101, 102], "a": [1, 3], "b": [2, 4]}))
