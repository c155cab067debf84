"""`emd` and `emd2`: drop-ins for POT's functions of those names, on NumPy and SciPy sparse input."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from pins_stream.api import solve_matrix
from pins_stream.base.errors import InputError
from pins_stream.base.result import Result

# POT takes masses to be equal when they agree to six decimals.
MASS_TOLERANCE = 1.5e-6
# Large masses in float32 cannot, so a few units in the last place are allowed too.
MASS_ROUNDING_UNITS = 4
# POT's result codes, and the warning that programs written for it filter by.
OPTIMAL, LIMIT_REACHED = 1, 3
LIMIT_WARNING = "numItermax reached before optimality. Try to increase numItermax."


class WeightsError(InputError, AssertionError):
    """Weights that do not fit the matrix or each other. POT reports them as an `AssertionError`."""


def emd(
    a: Any,
    b: Any,
    M: Any,
    numItermax: int = 100000,
    log: bool = False,
    center_dual: bool = True,
    numThreads: int | str = 1,
    check_marginals: bool = True,
    potentials_init: Any = None,
) -> Any:
    """The optimal plan, (m, n), for weights `a` (m,) and `b` (n,) and costs `M`. Empty weights are uniform.

    The plan is dense unless `M` is sparse, and its mass is `a`'s. With `log`, also return a dict of
    `cost`, the potentials `u` and `v`, `warning` and `result_code`. `numItermax` bounds the simplex
    pivots. `numThreads` and `potentials_init` are accepted and ignored: they cannot change the optimum.
    """
    problem = _Problem(a, b, M, check_marginals)
    if problem.b.ndim != 1:
        raise InputError(f"b has shape {problem.b.shape}: emd takes one histogram, and emd2 several")
    result, record = problem.solve(problem.b, numItermax, center_dual)
    _warn_if_stopped(record)
    return (problem.plan(result), record) if log else problem.plan(result)


def emd2(
    a: Any,
    b: Any,
    M: Any,
    processes: int = 1,
    numItermax: int = 100000,
    log: bool = False,
    return_matrix: bool = False,
    center_dual: bool = True,
    numThreads: int | str = 1,
    check_marginals: bool = True,
    potentials_init: Any = None,
) -> Any:
    """The optimal cost, or a list of them for the columns of `b` (n, k). Arguments are as for `emd`.

    With `log` or `return_matrix` each answer is `[cost, log]`, and the latter puts the plan in `log["G"]`.
    """
    problem = _Problem(a, b, M, check_marginals)
    answers = []
    for histogram in problem.b.reshape(len(problem.b), -1).T:
        result, record = problem.solve(histogram, numItermax, center_dual)
        _warn_if_stopped(record)
        if return_matrix:
            record["G"] = problem.plan(result)
        answers.append([record["cost"], record] if log or return_matrix else record["cost"])
    return answers if problem.b.ndim == 2 else answers[0]


def _warn_if_stopped(record: dict[str, Any]) -> None:
    if record["warning"]:
        warnings.warn(record["warning"], UserWarning, stacklevel=3)


class _Problem:
    """POT's arguments, checked as POT checks them, and our results put back in its terms."""

    def __init__(self, a: Any, b: Any, M: Any, check_marginals: bool) -> None:
        self.M = M if hasattr(M, "shape") else np.asarray(M)
        if len(self.M.shape) != 2 or not all(self.M.shape):
            raise InputError(f"M must be a matrix with rows and columns, but has shape {self.M.shape}")
        self.a = _histograms(a, "a", self.M.shape[0], "rows", most_axes=1)
        self.b = _histograms(b, "b", self.M.shape[1], "columns", most_axes=2)
        self._check_marginals = check_marginals
        # Outputs take the type of the first array among the arguments, except that ours are never integers.
        first = next((x for x in (a, b, M) if hasattr(x, "dtype") and 0 not in x.shape), self.a)
        self._dtype = np.dtype(first.dtype.type if first.dtype.kind == "f" else np.float64)

    def solve(self, b: np.ndarray, pivots: int, center: bool) -> tuple[Result, dict[str, Any]]:
        """Our result for the histogram `b`, and POT's log of it."""
        a = self.a
        usable = all(np.isfinite(side).all() and (side >= 0).all() and side.any() for side in (a, b))
        if usable and self._check_marginals:
            _require_equal_masses(a, b)
        try:
            result = solve_matrix(self.M, a, b, max_pivots=int(pivots) if 1 <= pivots < np.inf else None)
        except InputError as error:
            if usable:
                raise
            raise WeightsError(str(error)) from None  # the solver's message names the index
        (u, v), (mass_a, mass_b) = result.potentials, result.totals
        shift = (b @ v / mass_b - a @ u / mass_a) / 2 if center else 0.0
        optimal = result.status == "optimal"
        return result, {
            "cost": result.value * mass_a,
            "u": (u + shift).astype(self._dtype),
            "v": (v - shift).astype(self._dtype),
            "warning": None if optimal else LIMIT_WARNING,
            "result_code": OPTIMAL if optimal else LIMIT_REACHED,
        }

    def plan(self, result: Result) -> Any:
        """The plan with the mass of `a`, in the form of `M`."""
        plan = result.plan * result.totals[0]
        if sparse.issparse(self.M):
            return plan.astype(self._dtype).tocoo()
        return plan.toarray().astype(self._dtype, copy=False)


def _histograms(weights: Any, name: str, count: int, axis: str, most_axes: int) -> np.ndarray:
    array = np.asarray([] if weights is None else weights)
    if array.dtype.kind not in "biuf" or not 1 <= array.ndim <= most_axes:
        raise InputError(f"{name} must be a vector of numbers, not {array.dtype} of shape {array.shape}")
    if not len(array):
        return np.full(count, 1 / count)
    if len(array) != count:
        raise WeightsError(f"Dimension mismatch: {name} has {len(array)} weights but M has {count} {axis}")
    return array


def _require_equal_masses(a: np.ndarray, b: np.ndarray) -> None:
    mass_a, mass_b = (float(side.sum(dtype=np.float64)) for side in (a, b))
    unit = max((float(np.finfo(side.dtype).eps) for side in (a, b) if side.dtype.kind == "f"), default=0.0)
    if abs(mass_a - mass_b) >= max(MASS_TOLERANCE, MASS_ROUNDING_UNITS * unit * mass_a):
        raise WeightsError(f"a and b vector must have the same sum, but have {mass_a!r} and {mass_b!r}")
