"""One problem through each way in: Python, `emd`, the command line and HTTP.

Each gives a `Result`, or raises `ValueError` with the message that the user would see.
"""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

import pins_stream as ps


@dataclass
class Problem:
    x: Any = None
    y: Any = None
    C: Any = None
    a: Any = None
    b: Any = None
    options: dict = field(default_factory=dict)

    @property
    def costs(self):
        return cdist(self.x, self.y, self.options.get("metric", "sqeuclidean")) if self.C is None else self.C

    @property
    def shares(self):
        sizes = (len(self.x), len(self.y)) if self.C is None else self.C.shape
        given = (
            np.ones(k) if w is None else np.array(w, float)
            for w, k in zip((self.a, self.b), sizes, strict=True)
        )
        return tuple(weights / weights.sum() for weights in given)


def is_compiling(process):
    """Whether a `psutil.Process` holds the kernel cache's lock, or waits for it."""
    return any(file.path.endswith("compile.lock") for file in process.open_files())


def through_python(problem):
    if problem.C is None:
        return ps.solve(problem.x, problem.y, problem.a, problem.b, **problem.options)
    return ps.solve_matrix(problem.C, problem.a, problem.b, **problem.options)


def through_emd(problem):
    a, b = ([] if weights is None else weights for weights in (problem.a, problem.b))
    limited = problem.options.keys() & {"max_outer", "time_limit"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plan, log = ps.emd(a, b, problem.costs, numItermax=1 if limited else 100000, log=True)
    assert len(caught) == bool(limited) and plan.dtype.kind == "f"
    a, b = problem.shares
    bound, status = a @ log["u"] + b @ log["v"], "stopped" if log["warning"] else "optimal"
    return ps.Result(log["cost"], bound, np.nan, status, sparse.csr_array(plan), (log["u"], log["v"]))


def through_command(problem, command, more=()):
    words = (
        command.save(x=problem.x, y=problem.y)
        if problem.C is None
        else ["--cost", *command.save(C=problem.C)]
    )
    words += ["--as", "points"] * (problem.C is None)
    for flag, weights in (("source-weights", problem.a), ("target-weights", problem.b)):
        if weights is not None:
            words += [f"--{flag}", *command.save(**{flag: weights})]
    for name, value in problem.options.items():
        words += ["--" + name.replace("_", "-"), value]
    ran = command("solve", *words, "--out", "result", *more)
    if ran.code in (2, 3):
        raise ValueError(ran.err.splitlines()[-1])
    assert ran.code == 0, ran.err
    result = ps.load_result(command.folder / "result")
    assert ran.seen_rss <= problem.options.get("memory_budget", np.inf)
    return result


def through_http(problem, client, folder):
    """Arrays go up as files, which keep their layout and which only the server checks."""

    def upload_points(name, points, weights):
        np.savez(folder / name, points=points, **({} if weights is None else {"weights": weights}))
        return client.upload(folder / name, "points")

    if problem.C is None:
        inputs = {
            "source": upload_points("source.npz", problem.x, problem.a),
            "target": upload_points("target.npz", problem.y, problem.b),
        }
    else:
        np.save(folder / "cost.npy", problem.C)
        sides = (("source_weights", problem.a), ("target_weights", problem.b))
        inputs = {"cost": client.upload(folder / "cost.npy", "matrix")}
        inputs |= {name: weights.tolist() for name, weights in sides if weights is not None}
    return client.result(client.submit(**inputs, **problem.options))
