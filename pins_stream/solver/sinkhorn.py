"""The Sinkhorn warm-up: it removes each column's own error, and leaves the smooth part to Newton."""

import numpy as np

from pins_stream.solver.iterate import Iterate


def sweep(iterate: Iterate, b: np.ndarray, times: int) -> None:
    """Match the columns' sums to `b`, then the rows' to `a`, so many times."""
    for _ in range(times):
        iterate.shift(np.log(b / iterate.sums))
