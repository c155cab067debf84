import math

import numba
import numpy as np

from pins_stream.base.lanes import LANES, load, store


@numba.njit
def arcsines(values, out):
    for start in range(0, len(values), LANES):
        store(out, start, math.asin(load(values, start)))


def test_the_arcsine_is_right_to_rounding():
    values = np.concatenate([np.linspace(0, 1, 8000), np.logspace(-300, 0, 800), 1 - np.logspace(-16, 0, 80)])
    arcsines(values, out := np.empty_like(values))
    np.testing.assert_allclose(out, np.arcsin(values), rtol=1e-15, atol=0)
