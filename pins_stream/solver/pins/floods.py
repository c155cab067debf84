"""A column whose potential is far too high floods the plan: it takes every row in reach.

A sweep would lower it only by the logarithm of its excess, and raise all the columns that it starved,
which ruins a guess that was right but for that one column. So it is lowered first, and scanned again.
"""

import numpy as np

from pins_stream.solver.pins.iterate import Iterate

# A row whose `f` is so many times `1 / t` below the guess has been taken.
TAKEN = 8.0
# Less mass than this is no flood.
FLOOD_MASS = 3e-4
# A column that floods holds this many times its weight.
OVERFULL = 4.0


def drained(iterate: Iterate, f: np.ndarray, b: np.ndarray) -> np.ndarray | None:
    """`g` with the flooding columns lowered to fit the guess `f`, or `None` if there is no flood.

    Of a pair that the guess makes far too cheap, the end with more such pairs is the one to blame.
    """
    support, t = iterate.support, iterate.t
    taken = np.flatnonzero((f - iterate.f) * t > TAKEN)
    if iterate.a[taken].sum() <= FLOOD_MASS:
        return None
    counts = (support.starts[taken + 1] - support.starts[taken]).astype(np.int64)
    rows = np.repeat(taken, counts)
    places = np.arange(len(rows)) + np.repeat(support.starts[taken] + counts - np.cumsum(counts), counts)
    cols = support.cols[places]
    excess = t * (f[rows] + iterate.g[cols] - support.costs[places]) - np.log(
        np.minimum(iterate.a[rows], b[cols])
    )
    rows, cols, excess = (each[excess > TAKEN / 2] for each in (rows, cols, excess))
    fullness = iterate.sums[cols] / b[cols]
    blamed = (np.bincount(cols)[cols] > np.bincount(rows)[rows]) & (fullness > OVERFULL)
    if iterate.a[np.unique(rows[blamed & (excess - np.log(fullness) > TAKEN)])].sum() <= FLOOD_MASS:
        return None
    lowered = np.zeros(len(b))
    np.maximum.at(lowered, cols[blamed], excess[blamed])
    return iterate.g - lowered / t
