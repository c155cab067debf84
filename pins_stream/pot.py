"""`emd` and `emd2`: drop-ins for POT's functions of those names, on NumPy, SciPy sparse and PyTorch input."""

import warnings
from collections.abc import Sized
from typing import Any

import numpy as np
from scipy import sparse

from pins_stream.api import solve_matrix
from pins_stream.base.errors import InputError
from pins_stream.base.result import Result
from pins_stream.problem.coercion import as_array, load
from pins_stream.results import tensors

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
    result = problem.solve(problem.b, numItermax)
    plan = problem.plan(result)
    return (plan, problem.log(result, problem.b, center_dual)) if log else plan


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
    A cost between tensors is differentiable in `a`, `b` and `M`.
    """
    problem = _Problem(a, b, M, check_marginals)
    answers = []
    for k, histogram in enumerate(problem.b.T if problem.b.ndim == 2 else [problem.b]):
        result = problem.solve(histogram, numItermax)
        cost = problem.cost(result, k)
        if not (log or return_matrix):
            answers.append(cost)
            continue
        record = problem.log(result, histogram, center_dual) | {"cost": cost}
        answers.append([cost, record | {"G": problem.plan(result)} if return_matrix else record])
    return answers if problem.b.ndim == 2 else answers[0]


class _Problem:
    """POT's arguments, checked as POT checks them, and our results put back in its terms."""

    def __init__(self, a: Any, b: Any, M: Any, check_marginals: bool) -> None:
        self._given, self._check_marginals = (a, b, M), check_marginals
        # Outputs take the type of the first tensor among the arguments, or else of the first array.
        self._tensor = tensors.first_among(a, b, M)
        if self._tensor is not None:
            a, b, M = map(tensors.untensored, self._given)
        self.M = M if hasattr(M, "shape") else np.asarray(M)
        if len(self.M.shape) != 2 or 0 in self.M.shape:
            raise InputError(f"M must be a matrix with rows and columns, but has shape {self.M.shape}")
        self.a = _histograms(a, "a", self.M.shape[0], "rows", most_axes=1)
        self.b = _histograms(b, "b", self.M.shape[1], "columns", most_axes=2)
        dtype = (
            self.a if _has_numbers(a) else self.b if _has_numbers(b) else M if _has_numbers(M) else self.a
        ).dtype
        self._dtype = dtype.type if isinstance(dtype, np.dtype) and dtype.kind == "f" else np.float64

    def solve(self, b: np.ndarray, pivots: int) -> Result:
        """Our result for the histogram `b`."""
        if self._check_marginals:
            _require_equal_masses(self.a, b)
        try:
            result = solve_matrix(self.M, self.a, b, max_pivots=int(pivots) if 1 <= pivots < np.inf else None)
        except InputError as error:
            if _are_usable(self.a, b):
                raise
            raise WeightsError(str(error)) from None  # the solver's message names the index
        if result.status != "optimal":
            warnings.warn(LIMIT_WARNING, UserWarning, stacklevel=3)
        return result

    def cost(self, result: Result, histogram: int) -> Any:
        """With POT's gradients: the plan in `M`, and in the weights their potentials less the mean."""
        cost = result.value * result.totals[0]
        if self._tensor is None:
            return cost
        (a, b, M), (u, v), total = self._given, result.potentials, tensors.like(self._tensor, cost)
        b = b[:, histogram] if tensors.is_tensor(b) and b.ndim == 2 else b
        for given, slope in ((a, u - u.mean()), (b, v - v.mean()), (M, result.plan * result.totals[0])):
            total = tensors.with_slope(total, given, slope) if _has_numbers(given) else total
        return total

    def log(self, result: Result, b: np.ndarray, center: bool) -> dict[str, Any]:
        (u, v), (mass_a, mass_b) = result.potentials, result.totals
        shift = (b @ v / mass_b - self.a @ u / mass_a) / 2 if center else 0.0
        optimal = result.status == "optimal"
        return {
            "cost": result.value * mass_a,
            "u": self._output(u + shift),
            "v": self._output(v - shift),
            "warning": None if optimal else LIMIT_WARNING,
            "result_code": OPTIMAL if optimal else LIMIT_REACHED,
        }

    def plan(self, result: Result) -> Any:
        """The plan with the mass of `a`, in the form of `M`."""
        plan, mass = result.plan, result.totals[0]
        if not isinstance(self.M, np.ndarray) and sparse.issparse(self.M):
            return self._output((plan * mass).tocoo())
        dense, starts = np.zeros(self.M.shape), plan.indptr  # `toarray` takes as long as a small solve
        dense[np.arange(len(dense)).repeat(starts[1:] - starts[:-1]), plan.indices] = plan.data * mass
        return self._output(dense)

    def _output(self, array: Any) -> Any:
        """Ours are never integers."""
        return (
            array.astype(self._dtype, copy=False)
            if self._tensor is None
            else tensors.like(self._tensor, array)
        )


def _has_numbers(value: Any) -> bool:
    return hasattr(value, "dtype") and 0 not in value.shape


def _histograms(weights: Any, name: str, count: int, axis: str, most_axes: int) -> np.ndarray:
    if type(weights) is np.ndarray and weights.dtype.kind == "f" and weights.size:
        array = weights
    elif weights is None or (
        getattr(weights, "ndim", None) != 0 and isinstance(weights, Sized) and not len(weights)
    ):
        return np.full(count, 1 / count)
    else:
        array = load(as_array(weights, name))
    if not 1 <= array.ndim <= most_axes:
        raise InputError(f"{name} must be a vector of numbers, not {array.dtype} of shape {array.shape}")
    if len(array) != count:
        raise WeightsError(f"Dimension mismatch: {name} has {len(array)} weights but M has {count} {axis}")
    return array


def _are_usable(a: np.ndarray, b: np.ndarray) -> bool:
    return all(np.isfinite(side).all() and (side >= 0).all() and side.any() for side in (a, b))


def _require_equal_masses(a: np.ndarray, b: np.ndarray) -> None:
    """Weights that are unusable are left for the solver to name."""
    mass_a, mass_b = float(np.add.reduce(a, dtype=float)), float(np.add.reduce(b, dtype=float))
    if abs(mass_a - mass_b) < MASS_TOLERANCE or not _are_usable(a, b):
        return
    unit = max((float(np.finfo(side.dtype).eps) for side in (a, b) if side.dtype.kind == "f"), default=0.0)
    if abs(mass_a - mass_b) >= MASS_ROUNDING_UNITS * unit * mass_a:
        raise WeightsError(f"a and b vector must have the same sum, but have {mass_a!r} and {mass_b!r}")
