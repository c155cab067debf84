"""Partial transport from the command line, and its examples."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from oracles import reference_costs
from partial_proofs import assert_partial_optimal

import pins_stream as ps
from benchmarks import memory_sweep

rng = np.random.default_rng(0)
X, Y, A, B = rng.uniform(0, 9, (50, 2)), rng.uniform(0, 9, (20, 2)), rng.random(50), rng.random(20)
INPUTS = ("x.npy", "y.npy", "--source-weights", "a.npy", "--target-weights", "b.npy")


def test_the_flags_reach_the_saved_result_and_verify(command):
    command.save(y=Y, a=A, b=B)
    np.savetxt(command.folder / "x.csv", X[:, ::-1], delimiter=",", header="lon,lat", comments="")
    flags = "--metric", "great_circle", "--power", 2, "--mass", 8, "--max-cost", 5000
    ran = command("solve", "x.csv", *INPUTS[1:], *flags, "--out", "result")
    result = ps.load_result(command.folder / "result")
    assert_partial_optimal(result, reference_costs(X, Y, "great_circle", 2), A, B, 8, 5000)
    assert re.search(rf"moved +{result.moved:.15g}\n", ran.out) and "scaled" not in ran.err
    verified = command("verify", "result", "x.csv", *INPUTS[1:])
    assert verified.code == 0 and "great_circle, power 2.0, mass 8.0, max_cost 5000.0" in verified.out


def test_unequal_totals_get_a_notice_that_names_mass(command):
    command.save(x=X, y=Y, a=A, b=B)
    ran = command("solve", *INPUTS, "--json")
    assert ran.json["rescaled"] and re.search(
        f"total {A.sum():.6g} and {B.sum():.6g}.*scaled.*--mass", ran.err
    )


@pytest.mark.parametrize(
    "words", [("--mass", "-1"), ("--max-cost", "nan"), ("--mass", "1", "--method", "newton")]
)
def test_a_bad_flag_is_named(command, words):
    ran = command("solve", "x.npy", "y.npy", *words)
    assert ran.code == 2 and words[0][2:].replace("-", "_") in ran.err


def example(name, monkeypatch, *words):
    monkeypatch.setattr(sys, "argv", [name, *map(str, words)])
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / name))


def test_the_capacities_example_places_everyone(monkeypatch, tmp_path):
    found = example("capacities.py", monkeypatch, "--towns", 300, "--picture", tmp_path / "map.png")
    costs = reference_costs(found["towns"], found["clinics"], "great_circle")
    assert_partial_optimal(found["result"], costs, found["people"], found["capacities"])
    assert found["result"].moved == found["people"].sum() and (tmp_path / "map.png").exists()


def test_the_outliers_example_finds_the_survivors(monkeypatch):
    found = example("outliers.py", monkeypatch, "--cells", 200)
    assert found["share_right"](found["match"]) > 0.9 > found["share_right"](found["forced"])


def test_a_partial_solve_keeps_to_the_floor(tmp_path):
    case = memory_sweep.Case("uniform", 20_000, 15_000, flags=("--mass", "9000", "--max-cost", "1"))
    result = memory_sweep.run(case, 0, tmp_path)
    assert memory_sweep.holds(case, result) and (result["status"], result["moved"]) == ("optimal", 9000)
