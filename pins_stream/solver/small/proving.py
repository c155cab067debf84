"""An optimal tree as a plan, and its proof by one more pass over all pairs, as in `solver/certificate.py`."""

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import subroutine
from pins_stream.solver.certificate import POTENTIAL_SHARE
from pins_stream.solver.masses import RESIDUE
from pins_stream.solver.small.cost_rows import CostRows, c_transform, cost_of, fetch
from pins_stream.solver.small.threaded_tree import ThreadedTree, signed

# A massless point's potential stays within this multiple of the others', whatever barriers surround it.
CEILING = 1e4
# A number below such a share of the largest potential is compared with others to few digits, so the plan
# is left to the general solver. That holds a matrix, which may have placeholders, to more of them.
DWARFED_IN_MATRIX, DWARFED_IN_CLOUDS = 1e-6, 1e-8
# At this share of that, a single cost is reason enough.
LOST = 1e-4


class Listing(NamedTuple):
    """A plan's entries by ascending column, in the solver's numbering."""

    rows: np.ndarray
    cols: np.ndarray
    mass: np.ndarray


@subroutine
def list_entries(tree: ThreadedTree, units: np.ndarray, a: np.ndarray, b: np.ndarray, out: Listing) -> int:
    """Returns their number. Each is a share of its lighter end, so a tiny weight is met to its last digit."""
    m, count = len(a), 0
    for col in range(m, len(units)):
        holder, row, following = col, signed(tree.parent[col]), signed(tree.after[col])
        while True:  # the arc to the parent, and then those to the children
            if row != col:
                share = tree.flow[holder] / min(units[row], units[col])
                if share > RESIDUE:
                    out.rows[count], out.cols[count] = row, col - m
                    out.mass[count] = share * min(a[row], b[col - m])
                    count += 1
            if following == col or tree.parent[following] != col:
                break
            holder, row, following = following, following, signed(tree.after[tree.last[following]])
    return count


@subroutine
def plan_value(costs: CostRows, plan: Listing, count: int) -> float:
    value = 0.0
    for k in range(count):
        value += plan.mass[k] * cost_of(costs, signed(plan.rows[k]), signed(plan.cols[k]))
    return value


@subroutine
def costs_are_dwarfed(costs: CostRows, plan: Listing, count: int, least: float) -> bool:
    """Whether a fair share of the costs in use are below `least`, or any is far below it."""
    dwarfed, lost = 0, 0
    for k in range(count):
        size = abs(cost_of(costs, signed(plan.rows[k]), signed(plan.cols[k])))
        dwarfed += 0 < size < least
        lost += 0 < size < LOST * least
    return lost > 0 or 16 * dwarfed > count


@subroutine
def swaps_are_dwarfed(matrix: np.ndarray, plan: Listing, count: int, least: float) -> bool:
    """Whether swapping partners mostly changes less than `least`, as when every row has a huge constant."""
    dwarfed, clear = 0, 0
    for k in range(count):
        other = (k + count // 2) % count
        ours, theirs = matrix[plan.rows[k]], matrix[plan.rows[other]]
        j, swapped = plan.cols[k], plan.cols[other]
        one, two = ours[swapped] - ours[j], theirs[swapped] - theirs[j]
        dwarfed += one != two and abs(one - two) < least
        clear += abs(one - two) >= least
    return dwarfed > 4 * clear


@subroutine
def make_feasible(
    costs: CostRows, solved: np.ndarray, m: int, largest: float, f: np.ndarray, g: np.ndarray
) -> None:
    """Potentials that are feasible for all pairs, from those `solved` for the columns with mass."""
    n = len(solved)
    for j in range(len(g)):
        g[j] = solved[j] if j < n else CEILING * largest
    massless = g[n:]
    for i in range(len(f)):
        row = costs.values[fetch(costs, i)]
        least = c_transform(row, g[: n if i < m else len(g)])
        f[i] = least if i < m else min(least, CEILING * largest)
        beyond = row[n:]
        for j in range(len(massless) if i < m else 0):
            massless[j] = min(massless[j], beyond[j] - least)


@subroutine
def lower_bound_and_gap(value: float, shares: np.ndarray, potentials: np.ndarray) -> tuple[float, float]:
    lower, size = 0.0, 0.0
    for k in range(len(shares)):
        lower += shares[k] * potentials[k]
        size += shares[k] * abs(potentials[k])
    lower, scale = min(lower, value), max(abs(value), POTENTIAL_SHARE * size)
    return lower, (value - lower) / scale if scale else 0.0


@subroutine
def compress(
    plan: Listing, count: int, rows: np.ndarray, cols: np.ndarray, out: tuple[np.ndarray, ...]
) -> None:
    """Write the plan as SciPy's `(data, indices, indptr)`, numbered as the user's `rows` and `cols` say."""
    data, indices, starts = out
    starts[: len(rows) + 1] = 0
    for k in range(count):
        starts[rows[plan.rows[k]]] += 1
    for i in range(len(rows)):
        starts[i + 1] += starts[i]
    for k in range(count - 1, -1, -1):
        i = rows[plan.rows[k]]
        starts[i] -= 1
        data[starts[i]], indices[starts[i]] = plan.mass[k], cols[plan.cols[k]]
