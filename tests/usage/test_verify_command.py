import json
import re
import shutil

import numpy as np
import pytest

import pins_stream as ps
from pins_stream.memory.sizes import MiB

rng = np.random.default_rng(0)
X, Y, A = rng.normal(size=(50, 3)), rng.normal(size=(70, 3)), rng.random(50)
INPUTS = ("x.npy", "y.npy", "--source-weights", "a.npy")


@pytest.fixture
def solved(command):
    command.save(x=X, y=Y, a=A)
    ps.save_result(ps.solve(X, Y, A, metric="chebyshev"), command.folder / "result")
    return command


def test_a_true_result_passes(solved):
    ran = solved("verify", "result", *INPUTS)
    assert ran.code == 0 and re.search(r"verified +yes, optimal\npairs +3,500\n", ran.out)
    assert "Read y.npy as 70 points" in ran.err


def test_other_weights_fail(solved):
    ran = solved("verify", "result", "x.npy", "y.npy")
    assert ran.code == 1 and "failed: the plan's marginals" in ran.out


def test_an_edited_value_fails(solved):
    path = solved.folder / "result" / "result.json"
    summary = json.loads(path.read_text())
    path.write_text(json.dumps(summary | {"value": 0.999999 * summary["value"]}))
    ran = solved("verify", "result", *INPUTS, "--json")
    verdict = json.loads(ran.out)
    assert (ran.code, verdict["verified"], verdict["value"]) == (1, False, pytest.approx(summary["value"]))


def test_what_cannot_be_verified_is_named(solved):
    swapped = solved("verify", "result", "y.npy", "x.npy")
    assert swapped.code == 2 and "50 x 70" in swapped.err
    shutil.rmtree(solved.folder / "result")
    missing = solved("verify", "result", *INPUTS)
    assert missing.code == 2 and "not a saved result" in missing.err


def test_a_matrix_larger_than_the_budget(command):
    n, order = 6000, np.random.default_rng(1).permutation(6000)
    costs = np.lib.format.open_memmap(command.folder / "C.npy", "w+", np.float64, (n, n))
    costs[:] = 1
    costs[np.arange(n), order] = 0.5
    costs.flush()
    assert command("solve", "--cost", "C.npy", "--out", "result", "--json").json["value"] == pytest.approx(
        0.5
    )
    refused = command("verify", "result", "--cost", "C.npy", "--memory-budget", "20MiB")
    floor = refused.floor
    ran = command("verify", "result", "--cost", "C.npy", "--memory-budget", floor, "--json")
    assert (refused.code, ran.json["verified"], ran.json["pairs"]) == (3, True, n * n)
    assert ran.seen_rss <= floor < costs.nbytes - 32 * MiB

    costs[-1, order[0]] = -100
    costs.flush()
    assert f"pair ({n - 1}, {order[0]})" in command("verify", "result", "--cost", "C.npy").out
    (command.folder / "C.npy").unlink()
