"""Lower bounds on Euclidean costs from a single-precision matrix product.

`|x|^2 + |y|^2 - 2xy` is fast but inexact. Here it only rules pairs out: each value is lowered by the
worst rounding error that it can have, and a scan takes exact differences for the pairs that remain.
"""

from typing import NamedTuple

import numpy as np

from pins_stream.base.jit import kernel
from pins_stream.base.metrics import Form

_ROUNDOFF = 2.0**-24
_UNDERFLOW = 1e-30  # more than all products too small for single precision can add up to


class Frame(NamedTuple):
    """Centring keeps the error small far from the origin; scaling keeps products within range."""

    centre: np.ndarray  # (d,)
    radius: float  # at least every |coordinate - centre|, and positive


class ProductBounds:
    """Bounds for one block of rows `x` (k, d)."""

    def __init__(self, form: Form, x: np.ndarray, frame: Frame) -> None:
        self.form, self.frame = form, frame._replace(centre=np.array(frame.centre))
        self.x, self.x_norms = self._reduce(x)

    def _reduce(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        single, norms = np.empty(points.shape, np.float32), np.empty(len(points))
        _to_frame(points, self.frame.centre, 1 / self.frame.radius, single, norms)
        # A sum of d products errs by at most about d roundoffs of |x||y| <= (|x|^2 + |y|^2) / 2.
        return single, norms * (1 - 1.1 * (points.shape[1] + 4) * _ROUNDOFF) - _UNDERFLOW

    def against(self, y: np.ndarray) -> np.ndarray:
        single, norms = self._reduce(y)
        out = np.empty((len(self.x), len(y)))
        _expand(self.form, self.x @ single.T, self.x_norms, norms, self.frame.radius**2, out)
        return out


@kernel
def _to_frame(
    points: np.ndarray, centre: np.ndarray, scale: float, out: np.ndarray, norms: np.ndarray
) -> None:
    for i in range(len(points)):
        total = 0.0
        for k in range(len(centre)):
            value = (points[i, k] - centre[k]) * scale
            out[i, k] = value
            total += value * value
        norms[i] = total


@kernel
def _expand(
    form: Form, products: np.ndarray, x_norms: np.ndarray, y_norms: np.ndarray, scale: float, out: np.ndarray
) -> None:
    for i in range(len(x_norms)):
        norm = x_norms[i]
        for j in range(len(y_norms)):
            square = scale * (norm + y_norms[j] - 2.0 * products[i, j])
            out[i, j] = square if square > 0 else 0.0
        if form.power == 1:
            for j in range(len(y_norms)):
                out[i, j] = np.sqrt(out[i, j])
        elif form.power != 2:
            for j in range(len(y_norms)):
                out[i, j] **= form.power / 2
