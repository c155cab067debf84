"""The built-in metrics: the cost of a pair, of a tile, and a lower bound over a box.

`cosine` is the squared Euclidean cost between points scaled to length sqrt(1/2), which does not cancel
for nearly parallel vectors. The kernels therefore know one square and three norms.
"""

import numpy as np

from pins_stream.base.jit import kernel, subroutine
from pins_stream.parallel.blocks import as_doubles

SQUARED, EUCLIDEAN, CITYBLOCK, CHEBYSHEV = range(4)
CODES = {
    "sqeuclidean": SQUARED,
    "euclidean": EUCLIDEAN,
    "cityblock": CITYBLOCK,
    "chebyshev": CHEBYSHEV,
    "cosine": SQUARED,
}


def embed(points: np.ndarray, metric: str) -> np.ndarray:
    """(k, d) points as the kernels take them: float64, contiguous, and scaled for `cosine`."""
    if metric != "cosine":
        return as_doubles(points)
    points = np.array(points, np.float64, order="C")
    points /= np.maximum(points.max(axis=1), -points.min(axis=1))[:, None]  # so squares cannot overflow
    points /= np.sqrt(2 * np.einsum("ij,ij->i", points, points))[:, None]
    return points


@subroutine
def accumulate(code: int, total: float, difference: float) -> float:
    """Take one more coordinate into a cost."""
    if code == CITYBLOCK:
        return total + abs(difference)
    if code == CHEBYSHEV:
        return max(total, abs(difference))
    return total + difference * difference


@subroutine
def complete(code: int, total: float) -> float:
    return np.sqrt(total) if code == EUCLIDEAN else total


@subroutine
def cost(code: int, x: np.ndarray, i: int, y: np.ndarray, j: int, dim: int) -> float:
    """From differences, so that it is exact to rounding wherever the points lie."""
    total = 0.0
    for k in range(dim):
        total = accumulate(code, total, x[i, k] - y[j, k])
    return complete(code, total)


@subroutine
def slope(code: int, difference: float, distance: float) -> float:
    """One coordinate of a subgradient of a norm. For `chebyshev` only one coordinate may use it."""
    if code == EUCLIDEAN:
        return difference / distance if distance > 0 else 0.0
    if code == CHEBYSHEV and abs(difference) < distance:
        return 0.0
    return np.sign(difference)


def pair_costs(code: int, x: np.ndarray, rows: np.ndarray, y: np.ndarray, cols: np.ndarray) -> np.ndarray:
    out = np.empty(len(rows))
    _pair_costs(code, x, rows.astype(np.int64), y, cols.astype(np.int64), out)
    return out


@kernel
def _pair_costs(
    code: int, x: np.ndarray, rows: np.ndarray, y: np.ndarray, cols: np.ndarray, out: np.ndarray
) -> None:
    for k in range(len(rows)):
        out[k] = cost(code, x, rows[k], y, cols[k], x.shape[1])


def tile(code: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(len(x), len(y)) exact costs."""
    out = np.empty((len(x), len(y)))
    _fill_tile(code, np.ascontiguousarray(x), np.array(y.T, order="C"), out)
    return out


@subroutine
def _sweep(code: int, point: np.ndarray, across: np.ndarray, totals: np.ndarray) -> None:
    """One point against the (d, k) coordinates of many, four coordinates to each pass over `totals`."""
    dim = len(point)
    for k in range(0, dim - 3, 4):
        p0, p1, p2, p3 = point[k], point[k + 1], point[k + 2], point[k + 3]
        y0, y1, y2, y3 = across[k], across[k + 1], across[k + 2], across[k + 3]
        for j in range(len(totals)):
            total = accumulate(code, accumulate(code, totals[j], p0 - y0[j]), p1 - y1[j])
            totals[j] = accumulate(code, accumulate(code, total, p2 - y2[j]), p3 - y3[j])
    for k in range(dim - dim % 4, dim):
        p0, y0 = point[k], across[k]
        for j in range(len(totals)):
            totals[j] = accumulate(code, totals[j], p0 - y0[j])


@kernel
def _fill_tile(code: int, x: np.ndarray, across: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(x)):
        totals = out[i]
        totals[:] = 0.0
        # Constant codes give each metric its own vector loop.
        if code == CITYBLOCK:
            _sweep(CITYBLOCK, x[i], across, totals)
        elif code == CHEBYSHEV:
            _sweep(CHEBYSHEV, x[i], across, totals)
        else:
            _sweep(SQUARED, x[i], across, totals)
        if code == EUCLIDEAN:
            for j in range(len(totals)):
                totals[j] = np.sqrt(totals[j])
