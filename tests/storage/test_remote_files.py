"""Reading and writing by URL, against servers that fail as real ones do."""

import logging
import os
import pickle
import socket
import sys
import traceback

import numpy as np
import pytest
import zarr
from stores import Unreliable

from pins_stream import InputError, StorageError
from pins_stream.storage import locations, retries
from pins_stream.storage.arrays import open_array, write_array

CONTENT = np.random.default_rng(0).bytes(300_000)
VALUES = np.random.default_rng(1).random((90, 70))
SIGNATURE = "sig=SECRET%2Bx&to=a::b/"


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(retries, "PAUSES", (0,) * len(retries.PAUSES))


@pytest.fixture(params=["ranges", "no ranges", "s3"])
def served(request, tmp_path):
    """The server, and a function that gives the URL of a file or folder in `tmp_path`."""
    if request.param == "s3":
        s3 = request.getfixturevalue("s3")

        def upload(name):
            s3.files.put(str(tmp_path / name), f"bucket{tmp_path}/{name}", recursive=True)
            return f"s3://bucket{tmp_path}/{name}"

        yield s3, upload
        s3.faults, s3.forbidden = [], None
        return
    with Unreliable(tmp_path, ranges=request.param == "ranges") as server:
        server.signature = SIGNATURE
        yield server, lambda name: f"{server.url}/{name}?{SIGNATURE}"


@pytest.mark.parametrize("faults", [[], [503, 500], ["cut", 503, "cut"], [None, None, "cut"]])
def test_every_byte_arrives_in_spite_of_faults(served, tmp_path, faults):
    server, url_of = served
    (tmp_path / "a").write_bytes(CONTENT)
    url = url_of("a")
    for start, stop in ((None, None), (200_000, 200_010), (-16, None), (299_990, 400_000)):
        server.faults = list(faults)
        assert locations.read_bytes(url, start, stop) == CONTENT[start:stop]
    server.faults = list(faults)
    with locations.local_copy(url) as copy:
        assert copy.read_bytes() == CONTENT
    assert not copy.exists()


@pytest.mark.parametrize("form", ["npy", "zarr", "sharded", "ours"])
def test_an_array_is_read_in_place(served, tmp_path, form):
    server, url_of = served
    path = tmp_path / ("a.npy" if form == "npy" else "a")
    if form in ("zarr", "sharded"):
        zarr.create_array(path, data=VALUES, chunks=(45, 35), shards=(90, 35) if form == "sharded" else None)
    else:
        (np.save if form == "npy" else write_array)(path, VALUES)
    array = open_array(url_of(path.name))
    server.faults = [503, "cut"]
    assert np.array_equal(array[40:, 3:50], VALUES[40:, 3:50])
    assert np.array_equal(pickle.loads(pickle.dumps(array))[...], VALUES)
    assert "SECRET" not in repr(array)


@pytest.mark.parametrize(("status", "tries"), [(503, 5), (403, 1)])
def test_a_lasting_failure_is_named_and_no_secret_is(served, tmp_path, caplog, status, tries):
    server, url_of = served
    (tmp_path / "a").write_bytes(CONTENT)
    url = url_of("a")
    server.faults, server.requests = [status] * 20, []
    with (
        caplog.at_level(logging.INFO),
        pytest.raises(StorageError, match=f"{status}|Forbidden|Unavailable") as failure,
    ):
        locations.read_bytes(url)
    assert len(server.requests) == tries
    assert "SECRET" not in caplog.text + "".join(traceback.format_exception(failure.value))


def test_a_refused_probe_is_an_error_only_where_there_is_no_file(served, tmp_path):
    server, url_of = served
    (tmp_path / "a").write_bytes(CONTENT)
    write_array(tmp_path / "b", VALUES)
    file, folder = url_of("a"), url_of("b")
    server.forbidden = "zarr.json"
    assert locations.read_first(file, ["zarr.json", ".zarray"]) is None
    with pytest.raises(StorageError, match=r"zarr\.json.*Forbidden"):
        locations.read_first(folder, ["zarr.json", ".zarray"])


def test_a_file_that_changes_under_a_resumed_read_is_not_spliced(tmp_path):
    (tmp_path / "a").write_bytes(CONTENT)
    with Unreliable(tmp_path) as server:
        server.faults = ["cut"]
        with locations.open_file(f"{server.url}/a") as file, pytest.raises(StorageError, match="changed"):
            os.utime(tmp_path / "a", (1, 1))
            file.read()


def test_a_dead_endpoint_is_named_without_its_password():
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{unanswered.getsockname()[1]}/a"
        with pytest.raises(StorageError, match=f"read http://{place}: .*refused"):
            locations.read_bytes(f"http://me:SECRET@{place}?{SIGNATURE}")


@pytest.mark.parametrize("remote", [False, True])
def test_files_arrive_whole_or_not_at_all(s3, tmp_path, remote):
    folder = f"{'s3://bucket' * remote}{tmp_path}/out"
    with locations.whole_files(folder, ["a", "b", "last"]) as draft:
        for name in ("a", "b", "last"):
            (draft / name).write_text("1")
    with locations.whole_file(f"{folder}/other") as file:
        file.write_bytes(CONTENT * 40)  # in several parts
    with pytest.raises(KeyError), locations.whole_file(f"{folder}/other") as file:
        file.write_text("half")
        raise KeyError
    s3.faults = [503] * remote
    with locations.whole_files(folder, ["a", "b", "last"]) as draft:
        for name in ("a", "last"):
            (draft / name).write_text("2")
    names = locations.list_folder(folder) if remote else os.listdir(folder)
    found = {name: locations.read_bytes(f"{folder}/{name}") for name in names}
    assert found == {"a": b"2", "last": b"2", "other": CONTENT * 40}


def test_a_mistyped_bucket_is_not_created(s3):
    for write in (locations.check_writable, lambda url: write_array(url, VALUES)):
        with pytest.raises(StorageError, match="no bucket 'mistyped'"):
            write("s3://mistyped/x")
    assert s3.files.ls("") == ["bucket"]


def test_a_folders_name_is_never_a_pattern(s3):
    for name in ("a*", "ab"):
        locations.write_bytes(f"s3://bucket/stars/{name}/file", b"1")
    locations.remove_folder("s3://bucket/stars/a*")
    assert locations.list_folder("s3://bucket/stars") == ["ab"]


def test_a_missing_library_names_its_extra(s3, monkeypatch):
    import fsspec

    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, "s3", raising=False)
    with pytest.raises(InputError, match=r"pins-stream\[s3\]"):
        locations.check_writable("s3://bucket/x")
    assert "s3" not in fsspec.registry
