"""Copies of one point are solved as one heavier point, whose part of the plan is then shared out.

Copies tie exactly, so among themselves the entropic plan would never grow sparse. Sharing in order
turns a node of a forest into a chain, so a vertex stays a vertex.
"""

import numpy as np

from pins_stream.solver.certificate import Entries

# An entry's end this near the end of a copy, as a share of their point's mass, is the same place.
SAME_PLACE = 1e-14


def pool(units: np.ndarray, originals: np.ndarray) -> np.ndarray:
    """Each point's units moved onto its original, the first point at the same place."""
    pooled = np.zeros_like(units)
    np.add.at(pooled, originals, units)
    return pooled


def share_rows(plan: Entries, originals: np.ndarray, units: np.ndarray, a: np.ndarray) -> Entries:
    """Share each original's entries among its copies, by laying both end to end along one line.

    `originals` may as well number coarse cells, with the plan's rows the cells.
    """
    pooled = pool(units, originals)
    copies = np.argsort(originals, kind="stable")
    copies = copies[units[copies] > 0]
    copy_ends, pool_ends = np.cumsum(units[copies]), np.cumsum(pooled)

    order = np.argsort(plan.rows, kind="stable")
    rows = plan.rows[order]
    lengths = np.rint(plan.mass[order] * pool_ends[-1]).astype(np.int64)
    ends = np.cumsum(lengths)
    last = np.flatnonzero(np.diff(rows, append=-1))
    # Each original's last entry ends where its last copy does; the others keep their distance from it.
    ends += np.repeat(pool_ends[rows[last]] - ends[last], np.diff(last, prepend=-1))
    ends = np.maximum(ends, (pool_ends - pooled)[rows])
    reach = (SAME_PLACE * pooled[rows]).astype(np.int64)
    near = np.append(0, copy_ends)
    near = near[np.searchsorted(near, ends + reach, "right") - 1]
    ends = np.where((np.abs(near - ends) <= reach) & (near <= pool_ends[rows]), near, ends)

    cuts = np.union1d(ends[ends > 0], copy_ends)
    copy = copies[np.searchsorted(copy_ends, cuts)]
    entry = order[np.minimum(np.searchsorted(ends, cuts), len(ends) - 1)]
    mass = np.diff(cuts, prepend=0) / units[copy] * a[copy]
    own = plan.rows[entry] == originals[copy]  # a pool of next to nothing may have no entry
    return Entries(copy[own], plan.cols[entry[own]], mass[own], plan.costs[entry[own]])
