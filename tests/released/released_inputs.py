"""The numbers in the stored fixtures, as formulas that give the same on every machine."""

from pathlib import Path

import numpy as np
from scipy import sparse

STORED = Path(__file__).with_name("stored")


def cloud(count, step):
    """Points (count, 2) scattered over the unit square, and their weights (count,)."""
    k = np.arange(1, count + 1)
    return np.column_stack([k * step % 101 / 101, k * k * step % 103 / 103]), 1.0 + k % 4


# Just enough pairs for the release to take outer steps, and so to save a checkpoint.
X, A = cloud(240, 37)
Y, B = cloud(220, 59)
GRID = np.arange(12, dtype=np.uint8).reshape(3, 4)
DENSE = np.array([[2, 1, np.inf], [1, -3, 2]], np.float32)
SPARSE = sparse.csr_array(([0.0, 4.0, 1.0, 2.0], [0, 2, 1, 2], [0, 2, 4]), shape=(2, 3))
