"""What the driver reduces a problem to, and what PINS and the simplex solve."""

from typing import NamedTuple

import numpy as np

from pins_stream.geometry.interface import Geometry


class Balanced(NamedTuple):
    """A geometry with positive weights that each sum to 1."""

    geometry: Geometry
    a: np.ndarray
    b: np.ndarray

    def log_weights(self) -> np.ndarray:
        return np.log(np.concatenate([self.a, self.b]))
