"""The Sinkhorn warm-up: it removes each column's own error, and leaves the smooth part to Newton."""

import numpy as np

from pins_stream.solver.pins.iterate import Iterate


def sweep(iterate: Iterate, b: np.ndarray) -> None:
    """Match the columns' sums to `b`, then the rows' to `a`."""
    iterate.shift(np.log(b / iterate.sums))


def warm_up(iterate: Iterate, b: np.ndarray, sweeps: int) -> None:
    sweep(iterate, b)
    # The support holds each column's own best rows, so that first move is sound however long it is.
    iterate.origin = iterate.g.copy()
    for _ in range(sweeps - 1):
        sweep(iterate, b)
