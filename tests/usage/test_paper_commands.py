"""The paper's methods from the command line, and under a budget."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import pins_stream as ps

BUDGET = 384 * 2**20


def test_every_option_reaches_the_solver_and_the_result_verifies(command):
    x, y = np.random.default_rng(0).random((2, 50, 2))
    flags = "--method pins-paper --eta 0.02 --max-outer 3 --max-sinkhorn 4 --max-newton 2 --rho 0.1"
    inputs = command.save(x=x, y=y)
    answer = command("solve", *inputs, *flags.split(), "--out", "result", "--json").json
    expected = ps.solve(
        x, y, method="pins-paper", eta=0.02, max_outer=3, max_sinkhorn=4, max_newton=2, rho=0.1
    )
    assert answer["value"] == pytest.approx(expected.value, rel=1e-12)
    assert (answer["stats"]["sinkhorn_sweeps"], answer["stats"]["newton_steps"]) == (12, 6)
    assert len(ps.load_result(command.folder / "result").trace) == 3
    assert command("verify", "result", *inputs).code == 0


def test_a_dense_plan_is_saved_as_its_factors(command):
    x, y = np.random.default_rng(0).random((2, 1100, 2))
    flags = ["--method", "sinkhorn", "--max-sinkhorn", "3", "--out", "result", "--csv", "plan.csv"]
    ran = command("solve", *command.save(x=x, y=y), *flags)
    assert ran.code == 2 and "too dense to store" in ran.err and "stopped" in ran.out
    result, C = ps.load_result(command.folder / "result"), cdist(x, y, "sqeuclidean")
    assert result.plan is None and not (command.folder / "plan.csv").exists()
    with np.load(command.folder / "result" / "potentials.npz") as saved:
        plan = np.exp(saved["u"][:, None] + saved["v"] - saved["t"] * C)
        plan[saved["patch_rows"], saved["patch_cols"]] += saved["patch_mass"]
    np.testing.assert_allclose([plan.sum(0), plan.sum(1)], 1 / 1100, rtol=1e-10)
    assert (plan * C).sum() == pytest.approx(result.value, rel=1e-12)


# Few iterations, since later ones allocate nothing new. The second keeps its iterate, which is the peak.
@pytest.mark.parametrize("data", ["generated", "dotmark"])
@pytest.mark.parametrize(
    ("size", "flags"),
    [
        (128, "--method sinkhorn --max-sinkhorn 2"),
        (64, "--method pins-paper --eta 3 --max-outer 1 --max-sinkhorn 30 --max-newton 4"),
    ],
    ids=["sinkhorn", "pins-paper"],
)
def test_a_384_mib_budget_holds(command, request, data, size, flags):
    if data == "dotmark":
        folder = request.getfixturevalue("dotmark") / "GRFmoderate"
        inputs = [folder / f"data{size}_{number}.csv" for number in (1001, 1002)]
    else:
        first, second = 1 + np.random.default_rng(0).random((2, size, size))
        inputs = command.save(first=first, second=second)
    ran = command(
        "solve", *inputs, "--as", "grid", *flags.split(), "--memory-budget", BUDGET, "--out", "r", "--json"
    )
    answer = ran.json
    assert max(ran.seen_rss, answer["peak_rss_bytes"]) <= answer["projected_bytes"] <= BUDGET
    assert answer["lower_bound"] < answer["value"]
    assert size == 128 or answer["stats"]["kept_passes"] > 0
