"""An iterate as a result: rounded to a feasible plan, with potentials that are feasible for every pair."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pins_stream.base.result import Result
from pins_stream.geometry.points import PointCosts
from pins_stream.geometry.tiles.matrix import MatrixCosts
from pins_stream.geometry.tiles.strips import TileGeometry
from pins_stream.solver import certificate
from pins_stream.solver.certificate import Entries, Solution
from pins_stream.solver.driver import extend
from pins_stream.solver.paper import gibbs
from pins_stream.solver.paper.gibbs import Gibbs
from pins_stream.solver.paper.operator import Factors, PlanOperator
from pins_stream.solver.paper.passes import Passes

# A stored plan leaves out entries below this share of their row's weight and of their column's:
# adding one to either would change no digit.
UNSTORED_SHARE = math.exp(-40)
# An entry of a stored plan, while it is gathered, scaled and joined to the rounding's own.
STORED_BYTES = 48


class State(NamedTuple):
    """An iterate, and by how much the outer step that made it changed its potentials."""

    x: Gibbs
    du: np.ndarray
    dv: np.ndarray
    eta: float


class Whole(NamedTuple):
    """The user's problem, and which of its points have mass."""

    costs: PointCosts | MatrixCosts
    a: np.ndarray
    b: np.ndarray
    rows: np.ndarray
    cols: np.ndarray


class Rounded(NamedTuple):
    """The feasible plan `diag(p) X diag(q) + extra`."""

    p: np.ndarray
    q: np.ndarray
    extra: Entries
    value: float


def rounded(x: Gibbs, passes: Passes) -> Rounded:
    """Scale overfull rows and columns down, and match what is then missing as `round_plan` does."""
    a, b, least = passes.a, passes.b, gibbs.NEGLIGIBLE
    p = a / np.maximum(passes.multiply(x, None, np.ones(len(b)), least).rows, a)
    q = b / np.maximum(passes.multiply(x, p, None, least).cols, b)
    rows, cols, cost = passes.multiply(x, p, q, priced=True)
    missing = np.maximum(a - p * rows, least), np.maximum(b - q * cols, least)
    extra = certificate.round_plan(Entries.none(), passes.bands.geometry, *missing)
    assert extra is not None  # no pair is forbidden
    return Rounded(p, q, extra, cost + extra.value())


def potentials(state: State, passes: Passes) -> tuple[np.ndarray, np.ndarray]:
    """The better of the subproblem's own dual and the mean of all so far, made feasible by c-transforms."""
    bands, pairs = passes.bands, []
    for guess in (state.eta * state.dv, (state.x.v - np.log(passes.b)) / state.x.t):
        g = bands.column_minima(bands.row_minima(guess))
        g -= np.sort(g)[len(g) // 2]  # a common offset would only cost digits
        pairs.append((bands.row_minima(g), g))
    return max(pairs, key=lambda pair: passes.a @ pair[0] + passes.b @ pair[1])


def result(state: State, passes: Passes, whole: Whole) -> Result:
    run, costs = passes.run, whole.costs
    run.report("certify")
    with run.timed("certify"):
        p, q, extra, value = rounded(state.x, passes)
        geometry = TileGeometry(costs, whole.rows, whole.cols)
        solution = Solution(extra, *potentials(state, passes), vertex=False)
        whole_extra, f, g, _ = extend(solution, geometry, costs, whole.a, whole.b)
        patch = sparse.csr_array((whole_extra.mass, (whole_extra.rows, whole_extra.cols)), shape=costs.shape)
        factors = Factors(state.x, p, q, whole.rows, whole.cols, patch)
        plan: Any = _stored(factors, passes)
    value += whole_extra.value() - extra.value()
    if vertex := plan is not None and _is_forest(plan):
        # The entries that were left out would keep a value of zero from being proven.
        entries, everything = plan.tocoo(), TileGeometry(costs, *map(np.arange, costs.shape))
        value = float(entries.data @ everything.pair_costs(*entries.coords))
    value, lower, gap = certificate.bounds(value, whole.a, whole.b, f, g)
    return Result(
        value=value,
        lower_bound=lower,
        gap=gap,
        status=certificate.status(gap, vertex, run.options["rtol"]),
        plan=PlanOperator(factors, costs, run.plan) if plan is None else plan,
        potentials=(f, g),
    )


def _stored(factors: Factors, passes: Passes) -> sparse.csr_array | None:
    """The plan as a sparse matrix, if it fits in the memory that was planned."""
    x, p, q, rows, cols, patch = factors
    floors = UNSTORED_SHARE * passes.a, UNSTORED_SHARE * passes.b
    pieces = gibbs.truncated(passes.bands, x, *floors, passes.room // STORED_BYTES)
    if pieces is None:
        return None
    body = sparse.vstack(pieces, format="csr")
    del pieces
    body.data *= np.repeat(p, np.diff(body.indptr))
    body.data *= q[body.indices]
    starts = np.zeros(patch.shape[0] + 1, body.indptr.dtype)
    starts[rows + 1] = np.diff(body.indptr)
    places = cols.astype(body.indices.dtype)[body.indices], np.cumsum(starts, out=starts)
    return sparse.csr_array((body.data, *places), shape=patch.shape) + patch


def _is_forest(plan: sparse.csr_array) -> bool:
    """Whether the plan is a vertex: its entries close no cycle."""
    points = sum(plan.shape)
    if plan.nnz >= points:
        return False
    graph = sparse.block_array([[None, plan], [plan.T, None]])
    return bool(plan.nnz == points - connected_components(graph, return_labels=False))
