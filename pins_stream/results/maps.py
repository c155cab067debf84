"""What people do with a plan. Each function takes a `Result`, and none makes an m-by-n array.

Points are given as to `solve`, and their columns are paired as it pairs them. For a grid held as an
array, pass `grid_points(image.shape)`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pins_stream.base.errors import InputError
from pins_stream.base.metrics import METRICS, Metric
from pins_stream.base.result import Result
from pins_stream.results.given_points import as_points, paired_sides

# A source whose heaviest entry holds all but this share of its mass is not split: the rest is rounding.
UNSPLIT_TOLERANCE = 1e-9
SAME_TOTAL = 1e-14  # the rounding of a sum of weights


class Gradient(NamedTuple):
    """The derivatives of `value` in the points, (m, d) and (n, d), and in the weights, (m,) and (n,)."""

    x: np.ndarray | None
    y: np.ndarray | None
    a: np.ndarray
    b: np.ndarray


def barycentric_map(result: Result, y: Any) -> np.ndarray:
    """Where each source's mass lands on average, (m, d). NaN for a source that sends none.

    `y` (n, d) is usually the target points, but may be any values attached to them, such as colours.
    """
    if hasattr(result.plan, "barycentric_map"):  # an operator, too dense to store
        return result.plan.barycentric_map(as_points(y, result.plan.shape[1], "y"))
    plan = plan_entries(result)
    sent = plan.sum(axis=1)
    shares = sparse.csr_array((plan.data / sent[plan.row], plan.coords), shape=plan.shape)
    images = shares @ as_points(y, plan.shape[1], "y")
    images[sent == 0] = np.nan
    return images


def assignment(result: Result, *, strict: bool = True) -> np.ndarray:
    """The index of each source's target, (m,), or -1 for a source that sends nothing.

    A source that splits its mass is an error. With `strict=False` it gets the target that receives most.
    """
    plan = plan_entries(result).tocsr()
    sent, heaviest = plan.sum(axis=1), plan.max(axis=1).toarray().ravel()
    split = np.flatnonzero(heaviest < sent * (1 - UNSPLIT_TOLERANCE))
    if strict and split.size:
        raise InputError(
            f"the plan is not an assignment: source {split[0]} splits its mass between targets. "
            "Pass strict=False for each source's main target"
        )
    return np.where(sent > 0, plan.argmax(axis=1).ravel(), -1)


def interpolate(result: Result, x: Any, y: Any, t: float) -> tuple[np.ndarray, np.ndarray]:
    """The displacement interpolation at `t` in [0, 1]: points (k, d) and masses (k,), one per plan entry."""
    if not 0 <= t <= 1:
        raise InputError(f"t must be between 0 and 1, not {t!r}")
    plan = plan_entries(result)
    source, target = paired_sides(result, x, y)
    starts, ends = source.points[plan.row], target.points[plan.col]
    on_globe = result.metric == "great_circle"
    points = _along_arcs(starts, ends, t) if on_globe else (1 - t) * starts + t * ends
    return points[:, np.argsort(source.columns)], plan.data


def _along_arcs(starts: np.ndarray, ends: np.ndarray, t: float) -> np.ndarray:
    """(k, 2) latitudes and longitudes, a share `t` of the shortest way over the globe."""
    p, q = map(METRICS["great_circle"].embed, (starts, ends))
    half_turns = 2 / np.pi * np.arctan2(*(np.linalg.norm(v, axis=1, keepdims=True) for v in (p - q, p + q)))
    x, y, z = ((1 - t) * np.sinc((1 - t) * half_turns) * p + t * np.sinc(t * half_turns) * q).T
    return np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))


def wasserstein_distance(result: Result, p: float | None = None) -> float:
    """The p-th root of the value: W2 for `sqeuclidean`, and W1 or W of `power` for the other distances.

    For costs of your own that are a distance to the power `p`, give `p`.
    """
    order = (_metric(result).order if result.metric in METRICS else None) or p
    if order is None:
        raise InputError(f"{result.metric!r} costs are not known to be a power of a distance: give p")
    if p is not None and p != order:
        raise InputError(f"a solve with {result.metric!r} gives the distance of order {order}, not {p}")
    if not order > 0 or result.value < 0:
        raise InputError(f"a distance needs p > 0 and a value from 0 up, not {order} and {result.value}")
    return float(result.value ** (1 / order))


def gradient(result: Result, x: Any = None, y: Any = None) -> Gradient:
    """The gradient of the value in the weights as they were given, and in the points if they are passed.

    Where the optimum is not unique, or the metric has a corner, it is one of the one-sided gradients.
    """
    plan = plan_entries(result)
    in_a, in_b = _weight_gradients(result, plan)
    if x is None and y is None:
        return Gradient(None, None, in_a, in_b)
    if result.metric not in METRICS:
        raise InputError(f"{result.metric!r} costs have no known derivative in the points: leave them out")
    source, target = paired_sides(result, x, y)
    starts, ends = source.points[plan.row], target.points[plan.col]
    slope, mass = _metric(result).slope, plan.data[:, None]
    in_x = source.summed(plan.row, mass * slope(starts, ends))
    in_y = target.summed(plan.col, mass * slope(ends, starts))
    return Gradient(in_x, in_y, in_a, in_b)


def _weight_gradients(result: Result, plan: sparse.coo_array) -> tuple[np.ndarray, np.ndarray]:
    (f, g), (total_a, total_b) = result.potentials, result.totals
    if result.mass is None:  # weights are scaled to sum to 1, so adding to one takes from all the others
        return (f - plan.sum(axis=1) @ f) / total_a, (g - plan.sum(axis=0) @ g) / total_b
    # Under "max", adding to the lighter side also adds to the mass.
    price = result.price * (result.mass == "max" and not math.isclose(total_a, total_b, rel_tol=SAME_TOTAL))
    return f + price * (total_a < total_b), g + price * (total_b < total_a)


def plan_entries(result: Result) -> sparse.coo_array:
    """A copy of the plan's entries that carry mass."""
    if not sparse.issparse(result.plan):
        raise InputError(
            f"this needs the plan's entries, but the method {result.method!r} gave a plan too dense to "
            "store: use a smaller eta, more outer steps or the default method"
        )
    plan = result.plan.tocoo(copy=True)
    plan.eliminate_zeros()
    return plan


def _metric(result: Result) -> Metric:
    return METRICS[result.metric].raised(result.power)
