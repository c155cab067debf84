"""The one compiled call: any number of small problems, each solved and certified, or else declined.

A problem is declined if anything about it is unusual: bad numbers, forbidden pairs, too many pivots or a gap
that does not close. The general solver then gives its answer, or the error that names what is wrong.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.base.metrics import Form
from pins_stream.geometry.distances import fill_tile as fill_tile
from pins_stream.geometry.survey import LARGEST_COORDINATE
from pins_stream.memory.side_by_side import KEPT_PAIRS
from pins_stream.solver.certificate import OPTIMAL_GAP
from pins_stream.solver.small import proving, weighing
from pins_stream.solver.small.cost_rows import CostRows, column_means
from pins_stream.solver.small.dense_simplex import STRETCH, Remembered, optimise, start_greedily
from pins_stream.solver.small.proving import DWARFED_IN_CLOUDS, DWARFED_IN_MATRIX
from pins_stream.solver.small.threaded_tree import ThreadedTree

# Ten times the usual. More means that rounding errors are chasing each other.
PIVOTS_PER_POINT = 200
# The columns of `Answers.figures`.
VALUE, LOWER_BOUND, GAP, PIVOTS, ENTRIES = range(5)


class Clouds(NamedTuple):
    """Weighted clouds, one after another."""

    points: np.ndarray  # (total, d) embedded
    weights: np.ndarray  # (total,)
    starts: np.ndarray  # (clouds + 1,)

    @classmethod
    def joined(cls, points: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> "Clouds":
        starts = np.cumsum([0, *map(len, points)], dtype=np.int64)
        joined = np.concatenate(points, dtype=np.float64), np.concatenate(weights, dtype=np.float64)
        return cls(np.ascontiguousarray(joined[0]), joined[1], starts)


class Answers(NamedTuple):
    """Each problem has m + n places in the last four arrays. If no plan is wanted, they may overlap."""

    figures: np.ndarray  # (problems, 5), with a value of NaN for one that was declined
    places: np.ndarray  # (problems,) the first of each
    potentials: np.ndarray  # f and then g
    data: np.ndarray  # these three are the plan, as SciPy's CSR has it
    indices: np.ndarray
    indptr: np.ndarray

    @classmethod
    def empty(cls, places: np.ndarray, size: int) -> "Answers":
        plan = np.empty(size), np.empty(size, np.int32), np.empty(size, np.int32)
        return cls(np.empty((len(places), 5)), places, np.empty(size), *plan)


class Scratch(NamedTuple):
    """Room for one problem at a time. The first three have a row of m + n for each use."""

    indices: np.ndarray
    wholes: np.ndarray
    reals: np.ndarray
    points: np.ndarray
    costs: np.ndarray
    arc_cols: np.ndarray
    arc_costs: np.ndarray

    @classmethod
    def empty(cls, points: int, pairs: int, dim: int) -> "Scratch":
        """For problems of up to so many points, on both sides together, and so many pairs."""
        width = points + 24  # rows a power of two apart would crowd into the same lines of the cache
        arcs = points + pairs // STRETCH
        return cls(
            np.empty((8, width), np.uint32),
            np.empty((2, width), np.int64),
            np.empty((4, width)),
            np.empty(points * (dim + 3)),
            np.empty(min(pairs, KEPT_PAIRS)),
            np.empty(arcs, np.uint32),
            np.empty(arcs),
        )

    @staticmethod
    def bytes_for(points: int, pairs: int, dim: int) -> int:
        return (128 + 8 * dim) * (points + 24) + 8 * min(pairs, KEPT_PAIRS) + 12 * (pairs // STRETCH)


@subroutine
def _gather(points: np.ndarray, order: np.ndarray, out: np.ndarray) -> bool:
    """Copy points in this order, padded with zeros. Returns False if a coordinate is unusable."""
    usable = True
    for i in range(len(order)):
        for k in range(out.shape[1]):
            out[i, k] = points[order[i], k] if k < points.shape[1] else 0.0
            usable &= abs(out[i, k]) < LARGEST_COORDINATE
    return usable


@subroutine
def _cost_rows(
    x: np.ndarray, y: np.ndarray, matrix: np.ndarray, order: np.ndarray, scratch: Scratch
) -> tuple[CostRows, bool]:
    """The points, or else the matrix, with rows and columns in `order`, and whether the points are usable."""
    m, n, dim = len(x), len(y), (x.shape[1] + 3) // 4 * 4  # costs are summed four coordinates at a time
    rows, cols, kept = order[:m], order[m:], m * n <= KEPT_PAIRS
    height = m if kept else 1
    costs = CostRows(
        scratch.points[: m * dim].reshape(m, dim),
        scratch.points[m * dim : (m + n) * dim].reshape(dim, n),
        scratch.costs[: height * n].reshape(height, n),
        kept,
    )
    usable = _gather(x, rows, costs.x) and _gather(y, cols, costs.across.T)
    if len(matrix):
        for i in range(m):
            given, row = matrix[rows[i]], costs.values[i]
            for j in range(n):
                row[j] = given[cols[j]]
    return costs, usable


@subroutine
def _cloud(clouds: Clouds, k: int) -> tuple[np.ndarray, np.ndarray]:
    start, stop = clouds.starts[k], clouds.starts[k + 1]
    return clouds.points[start:stop], clouds.weights[start:stop]


@kernel
def solve_batch(
    form: Form,
    sources: Clouds,
    targets: Clouds,
    pairs: np.ndarray,
    matrix: np.ndarray,
    most_pivots: int,
    scratch: Scratch,
    answers: Answers,
) -> None:
    """Solve between the source and the target that each row of `pairs` names.

    A `matrix` that has rows holds the costs, and the points then have no coordinates. The steps are called
    from here and not from a subroutine, since each level of calls compiles all below it once more.
    """
    indices, wholes, reals = scratch.indices, scratch.wholes, scratch.reals
    for problem in range(len(pairs)):
        (x, a), (y, b) = _cloud(sources, pairs[problem, 0]), _cloud(targets, pairs[problem, 1])
        figures, rows, size = answers.figures[problem], len(a), len(a) + len(b)
        order, shares, potentials = indices[0][:size], reals[0][:size], reals[1][:size]
        f, g, figures[VALUE] = potentials[:rows], potentials[rows:], np.nan

        m = weighing.order_by_mass(a, order[:rows], shares[:rows])
        n = weighing.order_by_mass(b, order[rows:], shares[rows:])
        costs, usable = _cost_rows(x, y, matrix, order, scratch)
        if costs.kept and not len(matrix):
            fill_tile(form, costs.x, costs.across, costs.values)
        if not (m and n and usable and column_means(costs, shares[:rows], g)):
            continue
        units = wholes[0][: m + n]
        weighing.to_units(a, b, order, shares, m, units)

        tree = ThreadedTree(
            indices[1], indices[2], indices[3], indices[4], indices[5], wholes[1], reals[2][: m + n]
        )
        stretches, most = max(n // STRETCH, 1), min(most_pivots, PIVOTS_PER_POINT * size)
        arcs = Remembered(
            scratch.arc_cols[: m * stretches].reshape(m, stretches),
            scratch.arc_costs[: m * stretches].reshape(m, stretches),
        )
        root = start_greedily(tree, costs, m, units, g[:n])
        pivots, largest = optimise(tree, costs, arcs, root, most)

        plan = proving.Listing(indices[6], indices[7], reals[3])
        count = proving.list_entries(tree, units, shares[:m], shares[rows:], plan)
        value = proving.plan_value(costs, plan, count)
        proving.make_feasible(costs, tree.potential[m:], m, largest, f, g)
        lower, gap = proving.lower_bound_and_gap(value, shares, potentials)
        least = largest * (DWARFED_IN_MATRIX if len(matrix) else DWARFED_IN_CLOUDS)
        if pivots > most or not gap <= OPTIMAL_GAP or proving.costs_are_dwarfed(costs, plan, count, least):
            continue
        if len(matrix) and proving.swaps_are_dwarfed(costs.values, plan, count, least):
            continue

        figures[VALUE], figures[LOWER_BOUND], figures[GAP] = value, lower, gap
        figures[PIVOTS], figures[ENTRIES], at = pivots, count, answers.places[problem]
        for k in range(size):
            answers.potentials[at + (0 if k < rows else rows) + order[k]] = potentials[k]
        out = answers.data[at:], answers.indices[at:], answers.indptr[at:]
        proving.compress(plan, count, order[:rows], order[rows:], out)
