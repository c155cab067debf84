import json
import subprocess
import sys

import numpy as np
import pytest
import zarr
from scipy import sparse

from pins_stream import InputError, Result, StorageError
from pins_stream.base.progress import Checkpoint
from pins_stream.storage.checkpoints import load_checkpoint, save_checkpoint
from pins_stream.storage.locations import previous_version
from pins_stream.storage.result_files import load_result, save_result


def result(value, n=3):
    plan = sparse.eye_array(n, format="csr") / n
    return Result(value, value, 0.0, "optimal", plan, (np.full(n, value), np.zeros(n)), trace=[{"gap": 1.0}])


def checkpoint(step, n=5):
    return Checkpoint({"step": np.int64(step), "t": 0.1, "gap": np.inf}, {"g": np.arange(n) * 0.1})


def test_a_result_round_trips_and_spares_other_files(tmp_path):
    save_result(result(1.0), tmp_path / "out")
    (tmp_path / "out/notes.txt").write_text("mine")
    save_result(result(2.0), tmp_path / "out", {"source": "a.csv"})
    loaded = load_result(tmp_path / "out")
    assert loaded.summary() == result(2.0).summary()
    assert loaded.trace == [{"gap": 1.0}]
    assert (loaded.plan != result(2.0).plan).nnz == 0
    assert (loaded.potentials[0] == 2).all()
    assert json.loads((tmp_path / "out/result.json").read_text())["source"] == "a.csv"
    names = {path.name for path in tmp_path.rglob("*")}
    assert names == {"out", "notes.txt", "plan.npz", "potentials.npz", "result.json"}


def test_a_damaged_absent_or_newer_result_is_named(tmp_path):
    with pytest.raises(InputError, match="not a saved result"):
        load_result(tmp_path)
    save_result(result(1.0), tmp_path)
    (tmp_path / "plan.npz").write_bytes(b"junk")
    with pytest.raises(StorageError, match=r"plan\.npz"):
        load_result(tmp_path)
    (tmp_path / "result.json").write_text('{"format_version": 99}')
    with pytest.raises(StorageError, match="upgrade"):
        load_result(tmp_path)


def test_a_checkpoint_is_zarr_and_survives_a_kill_between_the_renames(tmp_path):
    path = tmp_path / "state.zarr"
    assert load_checkpoint(path) is None
    save_checkpoint(checkpoint(1), path)
    save_checkpoint(checkpoint(2), path)
    np.testing.assert_array_equal(zarr.open_group(path)["g"][:], checkpoint(2).vectors["g"])
    path.rename(previous_version(path))
    assert load_checkpoint(path).scalars == {"step": 2, "t": 0.1, "gap": np.inf}
    save_checkpoint(checkpoint(3), path)
    assert load_checkpoint(path).scalars["step"] == 3
    assert list(tmp_path.iterdir()) == [path]
    (path / "g/c/0").unlink()
    with pytest.raises(StorageError, match="chunk c/0 of"):
        load_checkpoint(path)


# The kernel itself refuses these writes, with EFBIG.
NO_ROOM = """
import resource, sys
import numpy as np
from pins_stream import StorageError
from pins_stream.storage.arrays import write_array
from test_saved_state import *

resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
for write in (
    lambda: write_array(sys.argv[1] + "/spill", np.ones(99_999)),
    lambda: save_result(result(2.0, 99_999), sys.argv[1] + "/out"),
    lambda: save_result(result(2.0, 99_999), sys.argv[1] + "/new"),
    lambda: save_checkpoint(checkpoint(2, 99_999), sys.argv[1] + "/state"),
):
    try:
        write()
    except StorageError as error:
        print(error)
"""


def test_a_full_disk_is_named_and_leaves_earlier_work_whole(tmp_path, request):
    save_result(result(1.0), tmp_path / "out")
    save_checkpoint(checkpoint(1), tmp_path / "state")
    before = sorted(tmp_path.rglob("*"))
    script = f"import sys; sys.path.append({str(request.path.parent)!r})\n{NO_ROOM}"
    printed = subprocess.check_output([sys.executable, "-B", "-c", script, tmp_path], text=True)
    for line, name in zip(printed.splitlines(), ["spill", "out", "new", "state"], strict=True):
        assert "the disk is full" in line
        assert name in line
    assert sorted(tmp_path.rglob("*")) == before
    assert load_result(tmp_path / "out").value == 1
    assert load_checkpoint(tmp_path / "state").scalars["step"] == 1
