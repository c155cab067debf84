"""Inputs, results and scratch on S3 and HTTP, from Python and from the command line."""

import json

import numpy as np
import pytest
import zarr
from scipy.optimize import linear_sum_assignment
from stores import Unreliable

import pins_stream as ps

COSTS = np.random.default_rng(0).random((60, 60))
VALUE = COSTS[linear_sum_assignment(COSTS)].mean()
TABLE = "x,y,weight\n0,0,1\n1,0,3\n"
ORIGIN = [[0, 0]]


@pytest.fixture
def upload(s3, tmp_path):
    def put(name):
        s3.files.put(str(tmp_path / name), f"bucket{tmp_path}/{name}", recursive=True)
        return f"s3://bucket{tmp_path}/{name}"

    return put


def test_a_matrix_and_its_result_on_s3(s3, upload, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("C.npy", COSTS)
    result = ps.solve_matrix(url := upload("C.npy"))
    assert result.value == pytest.approx(VALUE)
    ps.save_result(result, f"{url}.out")
    ps.export_csv(result, f"{url}.csv")
    assert (ps.load_result(f"{url}.out").plan != result.plan).nnz == 0
    assert s3.files.cat(f"{url}.csv").count(b"\n") == 61
    assert [path.name for path in tmp_path.iterdir()] == ["C.npy"]


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_remote_group_keeps_its_weights(upload, tmp_path, zarr_format):
    group = zarr.open_group(tmp_path / "g.zarr", zarr_format=zarr_format)
    group["points"], group["weights"] = np.array([[0.0, 0], [1, 0]]), np.array([1.0, 3])
    with Unreliable(tmp_path) as web:
        for url in (upload("g.zarr"), f"{web.url}/g.zarr"):
            assert ps.solve(ps.load(url, key="points"), ORIGIN).value == pytest.approx(0.75)


@pytest.mark.parametrize("ranges", [True, False])
def test_signed_urls_are_read_and_never_shown(tmp_path, ranges):
    (tmp_path / "a.csv").write_text(TABLE)
    (tmp_path / "bad.csv").write_text(TABLE + "nan,1,1\n")
    np.save(tmp_path / "C.npy", COSTS)
    ps.save_result(ps.solve_matrix(COSTS), tmp_path / "result")
    with Unreliable(tmp_path, ranges=ranges) as web:
        web.signature, web.faults = "sig=SECRET", [503, "cut"]
        table = ps.load(f"{web.url}/a.csv?sig=SECRET")
        assert ps.solve(table, ORIGIN).value == pytest.approx(0.75) and "SECRET" not in repr(table)
        assert ps.solve_matrix(f"{web.url}/C.npy?sig=SECRET").value == pytest.approx(VALUE)
        assert ps.load_result(f"{web.url}/result?sig=SECRET").value == pytest.approx(VALUE)
        for name, kind, words in (
            ("bad.csv?sig=SECRET", ps.InputError, "line 4"),
            ("absent.csv?sig=SECRET", ps.InputError, "no such file"),
            ("a.csv?sig=OTHER-SECRET", ps.StorageError, "403"),
            ("a.zarr?sig=OTHER-SECRET", ps.StorageError, "403"),
        ):
            with pytest.raises(kind, match=words) as failure:
                ps.load(f"{web.url}/{name}")
            assert "SECRET" not in str(failure.value)


def test_a_command_with_everything_remote_holds_its_floor(s3, command):
    place = f"s3://bucket{command.folder}"
    zarr.create_array(command.folder / "C.zarr", data=COSTS, chunks=(30, 30))
    s3.files.put(str(command.folder / "C.zarr"), f"{place}/C.zarr", recursive=True)
    (command.folder / "a.csv").write_text("1\n" * 60)
    with Unreliable(command.folder) as web:
        problem = ("--cost", f"{place}/C.zarr", "--source-weights", f"{web.url}/a.csv?sig=SECRET")
        floor = command("solve", *problem, "--memory-budget", "1MiB").floor
        outputs = ("--out", f"{place}/out", "--csv", f"{place}/plan.csv", "--store", f"{place}/scratch")
        ran = command("solve", *problem, *outputs, "--memory-budget", floor, "--json")
    assert ran.json["value"] == pytest.approx(VALUE)
    assert max(ran.seen_rss, ran.json["peak_rss_bytes"]) <= ran.json["projected_bytes"] <= floor
    saved = s3.files.cat(f"{place}/out/result.json").decode()
    assert json.loads(saved)["read_as"] == ran.json["read_as"] and "SECRET" not in saved + ran.out + ran.err
    assert {name.rpartition("/")[2] for name in s3.files.ls(place)} == {"C.zarr", "out", "plan.csv"}
    assert not (command.folder / "s3:").exists()


def test_a_mistyped_bucket_is_refused_before_the_solve(s3, command):
    ran = command("solve", "--cost", *command.save(C=COSTS), "--store", "s3://mistyped/x")
    assert ran.code == 1 and "no bucket 'mistyped'" in ran.err and "Read" not in ran.err


def test_a_result_that_cannot_be_sent_is_kept(s3, command, monkeypatch):
    monkeypatch.setattr(s3, "forbidden", "potentials")
    ran = command("solve", "--cost", *command.save(C=COSTS), "--out", "s3://bucket/unsent")
    assert ran.code == 1 and "Forbidden" in ran.err and not s3.files.exists("bucket/unsent/result.json")
    (kept,) = command.temporary.rglob("result.json")
    assert str(kept.parents[1]) in ran.err and ps.load_result(kept.parent).value == pytest.approx(VALUE)
