"""Kinds of input that broke other solvers, each through every entry point where it applies."""

import json
import re
import signal
import subprocess
from functools import partial

import numpy as np
import ot
import pytest
from entry_points import Problem, through_command, through_emd, through_http, through_python
from numpy.testing import assert_allclose, assert_array_equal
from oracles import SCIPY_METRICS
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

import pins_stream as ps
from benchmarks.server_process import ServerProcess
from pins_stream.memory.sizes import parse_size

ENTRIES = ("python", "emd", "command", "http")
WITH_POINTS = ("python", "command", "http")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with ServerProcess(tmp_path_factory.mktemp("server")) as server:
        yield server.client


@pytest.fixture(params=ENTRIES)
def solve(request, tmp_path):
    if request.param == "command":
        return partial(through_command, command=request.getfixturevalue("command"))
    if request.param == "http":
        return partial(through_http, client=request.getfixturevalue("client"), folder=tmp_path)
    return {"python": through_python, "emd": through_emd}[request.param]


def only(*entries):
    return pytest.mark.parametrize("solve", entries, indirect=True)


def points(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=shape)


def certified(problem, result, tolerance=1e-9):
    """Check the plan, the potentials and the bounds against the dense costs, and return the gap."""
    (a, b), (f, g), costs = problem.shares, result.potentials, problem.costs
    plan = result.plan.tocoo()
    assert plan.data.min() >= 0 and np.isfinite(f).all() and np.isfinite(g).all()
    assert abs(plan.sum(axis=1) - a).sum() + abs(plan.sum(axis=0) - b).sum() <= tolerance / 100
    value = plan.data @ costs[plan.row, plan.col]
    assert result.value == pytest.approx(value, rel=tolerance)
    assert (f[:, None] + g - costs).max() <= tolerance * abs(value)
    assert result.lower_bound <= a @ f + b @ g + tolerance * abs(value)
    return (value - a @ f - b @ g) / (abs(value) or 1)


def optimum(solve, problem, tolerance=1e-9):
    result = solve(problem)
    assert result.status == "optimal" and certified(problem, result, tolerance) <= tolerance
    return result


def test_float32_rounding_is_no_mass_mismatch(solve):
    problem = Problem(points(5, 2), points(7, 2), a=np.full(5, 0.2, np.float32), b=np.full(7, 1 / 7))
    tolerance = 1e-4 if solve is through_emd else 1e-9  # as in POT, float32 weights give a float32 plan
    assert optimum(solve, problem, tolerance).value == pytest.approx(ot.emd2([], [], problem.costs), rel=1e-6)


def test_softmax_weights_with_zeros_and_1e_300(solve):
    logits = np.array([1000, 999, 998.5, 960, 700, 309.3, 280, 100, 0, -1000])
    a, b = softmax(logits), softmax(logits[::-1])
    assert (a == 0).any() and ((a > 0) & (a < 1e-299)).any()
    problem = Problem(points(10, 2), points(10, 2, seed=1), a=a, b=b)
    assert optimum(solve, problem).value == pytest.approx(ot.emd2(a, b, problem.costs), rel=1e-9)


def test_constant_costs(solve):
    assert optimum(solve, Problem(C=np.ones((292, 2)))).value == pytest.approx(1, rel=1e-12)


def test_integer_costs(solve):
    result = optimum(solve, Problem(C=np.array([[2, 1], [1, 1]]), a=np.full(2, 0.5), b=np.full(2, 0.5)))
    assert result.value == 1
    assert_array_equal(result.plan.toarray(), np.array([[0, 0.5], [0.5, 0]]), strict=True)


def test_small_costs_beside_huge_unused_ones(solve):
    rng = np.random.default_rng(0)
    costs = np.where(
        (rng.random((40, 40)) < 0.6) & ~np.eye(40, dtype=bool), 1e32, 1e-3 * (1 + rng.random((40, 40)))
    )
    best = costs[linear_sum_assignment(np.minimum(costs, 1))].mean()
    assert optimum(solve, Problem(C=costs)).value == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("limit", [{"max_outer": 1}, {"time_limit": 1e-6}], ids=str)
def test_a_limit_leaves_a_feasible_plan_and_true_bounds(solve, limit):
    rng = np.random.default_rng(0)
    a, b = rng.dirichlet(np.ones(400)), rng.dirichlet(np.ones(300))
    problem = Problem(points(400, 2), points(300, 2), a=a, b=b, options=limit)
    result = solve(problem)
    assert result.status == "stopped" and certified(problem, result) > 1e-9
    assert result.lower_bound - 1e-12 <= ot.emd2(a, b, problem.costs) <= result.value + 1e-12


def test_zero_weights_get_feasible_potentials(solve):
    a, b = np.arange(20) % 2 / 10, (np.arange(15) % 3 == 0) / 5
    result = optimum(solve, Problem(points(20, 2), points(15, 2), a=a, b=b))
    assert result.plan.shape == (20, 15) and not result.plan[a == 0].sum()


def spoiled(array, index, value):
    array = np.array(array)
    array[index] = value
    return array


UNIFORM = np.full(20, 0.05)
SOURCE, TARGET, COST = r"\b(x\b|a\[|^a\b|source)", r"\b(y\b|target)", r"\b(C\b|cost)"
REFUSALS = {
    "a NaN point": (
        Problem(points(20, 2), spoiled(points(20, 2), (17, 1), np.nan)),
        [TARGET, "nan", r"\b17\b"],
    ),
    "a NaN cost": (Problem(C=spoiled(points(20, 20), (17, 13), np.nan)), [COST, "nan", r"\b17\b.*\b13\b"]),
    "a NaN weight": (
        Problem(points(20, 2), points(9, 2), a=spoiled(UNIFORM, 17, np.nan)),
        [SOURCE, "nan", r"\b17\b"],
    ),
    "a negative weight": (
        Problem(C=points(20, 9), a=spoiled(UNIFORM, 17, -0.05)),
        [SOURCE, "negative|greater than", r"\b17\b"],
    ),
    "no mass": (Problem(points(20, 2), points(9, 2), a=0 * UNIFORM), [SOURCE, "zero|no mass"]),
    "too few weights": (
        Problem(points(101, 2), points(9, 2), a=np.full(100, 0.01)),
        [r"\b100\b", r"\b101\b"],
    ),
    "a zero vector under cosine": (
        Problem(spoiled(points(20, 3), 17, 0), points(9, 3), options={"metric": "cosine"}),
        ["cosine", r"\b17\b"],
    ),
    # Every row and column has a pair left, but the first eleven sources share ten targets.
    "no feasible plan": (Problem(C=spoiled(points(20, 20), np.s_[:11, 10:], np.inf)), ["infeasible"]),
}
ABOUT_POINTS = ("a NaN point", "a zero vector under cosine")


@pytest.mark.parametrize(
    ("case", "solve"),
    [(case, entry) for case in REFUSALS for entry in (WITH_POINTS if case in ABOUT_POINTS else ENTRIES)],
    indirect=["solve"],
)
def test_a_refusal_names_its_cause(case, solve):
    problem, patterns = REFUSALS[case]
    with pytest.raises(ValueError) as refusal:
        solve(problem)
    assert [each for each in patterns if not re.search(each, str(refusal.value), re.I)] == [], refusal.value


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


LAYOUTS = {
    "strided": lambda array: np.repeat(array[::-1], 2, axis=0)[::-2],
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "big-endian": lambda array: array.astype(">f8"),
    "on disk": lambda array: np.asfortranarray(array.astype(">f8")),  # the two that a file can keep
}


@pytest.mark.parametrize("as_matrix", [False, True])
@pytest.mark.parametrize(
    ("layout", "solve"),
    [(layout, entry) for layout in LAYOUTS for entry in (ENTRIES if layout == "on disk" else ENTRIES[:2])],
    indirect=["solve"],
)
def test_any_memory_layout(layout, solve, as_matrix):
    plain = Problem(points(12, 3), points(8, 3), a=softmax(points(12)))
    arrays = {"C": plain.costs} if as_matrix else {"x": plain.x, "y": plain.y}
    arrays["a"] = plain.a
    laid_out = {name: LAYOUTS[layout](array.copy()) for name, array in arrays.items()}
    assert_allclose(solve(Problem(**laid_out)).plan.toarray(), ot.emd(plain.a, [], plain.costs), atol=1e-14)
    for name, array in arrays.items():
        assert_array_equal(laid_out[name], array)


def test_a_float32_cloud_against_itself(solve):
    x = (points(100, 300) + 5).astype(np.float32)
    result = solve(Problem(x, x))
    assert (result.value, result.status) == (0, "optimal")


MANY = 46_400  # its square passes 2**31


@only(*WITH_POINTS)
def test_more_than_2_31_pairs(solve):
    rng = np.random.default_rng(0)
    y, order = rng.random((MANY, 2)), rng.permutation(MANY)
    result = solve(Problem(y[order] + np.array([0.3, 0.4]), y))
    assert (result.status, result.value) == ("optimal", pytest.approx(0.25, rel=1e-9))
    assert_array_equal(ps.assignment(result), order)


def test_more_than_2_31_pairs_of_which_few_are_allowed():
    blocks = 1 + np.random.default_rng(0).random((MANY // 2, 2, 2))
    costs = sparse.bsr_array((blocks, np.arange(MANY // 2), np.arange(MANY // 2 + 1))).tocoo()
    best = np.minimum(blocks[:, 0, 0] + blocks[:, 1, 1], blocks[:, 0, 1] + blocks[:, 1, 0]).sum() / MANY
    assert ps.emd2([], [], costs) == pytest.approx(best, rel=1e-9)


def test_ctrl_c_stops_a_library_call(command):
    script = (
        "import signal, numpy as np, pins_stream as ps\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "x, y = np.random.default_rng(0).normal(size=(2, 100_000, 3))\n"
        "ps.solve(x, y, progress=lambda report: print(report.stage, flush=True))\n"
        "print('finished')"
    )
    with command.start(python=("-c", script), stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        next(line for line in process.stdout if "prepare" not in line)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert "KeyboardInterrupt" in err and "finished" not in out


def floor_of(solve, problem):
    with pytest.raises(ValueError, match="needs") as refusal:
        solve(Problem(problem.x, problem.y, options=problem.options | {"memory_budget": 1}))
    return parse_size(re.search(r"needs[^\d]*(\d+ MiB)", str(refusal.value))[1])


@only("command", "http")
def test_one_budget_holds_for_every_metric_and_the_export(solve):
    problem = Problem(points(2000, 2), points(2000, 2, seed=1) + 1)  # one dense array would be 31 MiB
    budget = floor_of(solve, problem)
    for metric in SCIPY_METRICS:
        problem.options = {"metric": metric, "memory_budget": budget}
        exports = solve.func is through_command and metric == SCIPY_METRICS[-1]
        result = (
            solve(problem, more=("--csv", "plan.csv", "--plot", "plan.png")) if exports else solve(problem)
        )
        assert result.status == "optimal" and result.peak_rss_bytes <= budget


def test_one_budget_holds_for_every_metric_and_the_export_in_python(command):
    script = """
import json, numpy as np, pins_stream as ps
SCIPY_METRICS = "sqeuclidean", "euclidean", "cityblock", "chebyshev", "cosine"
from pins_stream.memory.usage import current_rss, peak_rss
x, y = np.random.default_rng(0).normal(size=(2, 2000, 2))
for metric in SCIPY_METRICS:  # loading the libraries and the kernels is not the call's doing
    ps.export_csv(ps.solve(x[:300], y[:300], metric=metric, max_outer=99), "plan.csv")
try:
    ps.solve(x, y, memory_budget=1)
except ps.BudgetError as error:
    budget, before = error.required_bytes, current_rss()
for metric in SCIPY_METRICS:
    ps.export_csv(ps.solve(x, y, metric=metric, memory_budget=budget), "plan.csv")
print(json.dumps([peak_rss() - before, budget]))
"""
    added, budget = json.loads(command(python=("-c", script)).out)
    assert added <= budget < 8 * 2000**2


def test_a_small_call_does_not_hide_what_a_large_one_must_load(command):
    script = """
import json, numpy as np, pins_stream as ps
from pins_stream.memory.usage import current_rss, peak_rss
x, y = np.random.default_rng(0).normal(size=(2, 3000, 2))
ps.solve(x[:30], y[:30])
try:
    ps.solve(x, y, memory_budget=1)
except ps.BudgetError as error:
    budget, before = error.required_bytes, current_rss()
ps.solve(x, y, memory_budget=budget)
print(json.dumps([peak_rss() - before, budget]))
"""
    added, budget = json.loads(command(python=("-c", script)).out)
    assert added <= budget
