"""A plan that is too dense to store, made again from the costs whenever it is used."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pins_stream.base.errors import InputError
from pins_stream.geometry.points import PointCosts
from pins_stream.geometry.tiles.matrix import MatrixCosts
from pins_stream.memory.projection import MemoryPlan
from pins_stream.parallel.executors import Tasks
from pins_stream.parallel.placement import open_tasks
from pins_stream.solver.paper import gibbs
from pins_stream.solver.paper.bands import Bands
from pins_stream.solver.paper.gibbs import Gibbs


class Factors(NamedTuple):
    """The plan that is `diag(p) X diag(q)` on `rows` and `cols`, plus a sparse `patch` (m, n)."""

    x: Gibbs
    p: np.ndarray
    q: np.ndarray
    rows: np.ndarray
    cols: np.ndarray
    patch: sparse.csr_array


class PlanOperator(LinearOperator):
    """An (m, n) SciPy `LinearOperator`: `plan @ values` and `plan.T @ values` are one pass over all pairs.

    It reads the solve's inputs, which must stay as they were.
    """

    def __init__(self, factors: Factors, costs: PointCosts | MatrixCosts, memory: MemoryPlan) -> None:
        super().__init__(np.float64, costs.shape)
        self._factors, self._memory = factors, memory
        # The solve's threads and its scratch store end with the call.
        if isinstance(costs, PointCosts):
            costs = PointCosts(costs.x, costs.y, costs.metric, costs.extent, memory, Tasks())
        else:
            costs = MatrixCosts(costs.array, memory, Tasks())
        self._costs = costs

    def apply(self, values: Any) -> np.ndarray:
        """`plan @ values`, for values (n,) or (n, k) on the targets."""
        values = np.asarray(values, dtype=np.float64)
        if values.ndim not in (1, 2) or len(values) != self.shape[1]:
            raise InputError(
                f"the values have shape {values.shape}, but the plan has {self.shape[1]} targets"
            )
        return self @ values

    def barycentric_map(self, y: Any) -> np.ndarray:
        """Where each source's mass lands on average, (m, d), for `y` (n, d). NaN for one that sends none."""
        y = np.atleast_1d(np.asarray(y, dtype=np.float64))
        moved = self.apply(np.column_stack([y, np.ones(len(y))]))
        with np.errstate(invalid="ignore"):
            return moved[:, :-1] / moved[:, -1:]

    def sum(self, axis: int | None = None) -> Any:
        """The row sums for `axis=1`, the column sums for `axis=0`, or the total."""
        if axis not in (None, 0, 1, -1, -2):
            raise InputError(f"a plan has axes 0 and 1, not {axis!r}")
        if axis in (0, -2):
            return self.rmatvec(np.ones(self.shape[0]))
        sums = self.matvec(np.ones(self.shape[1]))
        return sums.sum() if axis is None else sums

    def rows(self, start: int, stop: int) -> np.ndarray:
        """The rows from `start` up to `stop` as a dense array."""
        if not 0 <= start <= stop <= self.shape[0]:
            raise InputError(f"rows {start} to {stop} are not within the plan's {self.shape[0]}")
        x, p, q, rows, cols, patch = self._factors
        out = patch[start:stop].toarray()
        inside = slice(*np.searchsorted(rows, [start, stop]))
        if len(chosen := rows[inside]):
            x, p = x.of_rows(inside), p[inside]
            for band in Bands(self._costs, chosen, cols, self._memory).parts:
                values = gibbs.dense(band, x.of_rows(band.rows), gibbs.NEGLIGIBLE)
                values *= p[band.rows, None]
                values *= q
                out[np.ix_(chosen[band.rows] - start, cols)] += values
        return out

    def row_blocks(self, height: int | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """Each block's first row and its dense rows. A block is about one tile unless `height` is given."""
        m, n = self.shape
        if height is None:
            height = max(self._memory.tile_entries // n, 1)
        if height < 1:
            raise InputError(f"a block needs at least one row, not {height}")
        return ((start, self.rows(start, min(start + height, m))) for start in range(0, m, height))

    def toarray(self) -> np.ndarray:
        """The whole plan, in m * n * 8 bytes."""
        return self.rows(0, self.shape[0])

    def factors(self) -> dict[str, np.ndarray]:
        """The arrays that define it: `exp(u_i + v_j - t C_ij)`, plus `patch_mass` at the patch's pairs."""
        x, p, q, rows, cols, patch = self._factors
        u, v = (np.full(size, -np.inf) for size in self.shape)
        u[rows], v[cols] = x.u + np.log(p), x.v + np.log(q)
        entries = patch.tocoo()
        lists = {"patch_rows": entries.row, "patch_cols": entries.col, "patch_mass": entries.data}
        return {"t": np.array(x.t), "u": u, "v": v, **lists}

    def _multiply(self, left: np.ndarray | None, right: np.ndarray | None) -> gibbs.Products:
        x, _, _, rows, cols, _ = self._factors
        with open_tasks(self._memory.threads, None) as tasks:
            costs = copy.copy(self._costs)
            costs.tasks = tasks
            bands = Bands(costs, rows, cols, self._memory)
            return gibbs.multiply(bands, x, left, right, least=gibbs.NEGLIGIBLE)

    def _matmat(self, values: np.ndarray) -> np.ndarray:
        _, p, q, rows, cols, patch = self._factors
        out = patch @ values
        out[rows] += p[:, None] * self._multiply(None, q[:, None] * values[cols]).rows
        return out

    def _rmatmat(self, values: np.ndarray) -> np.ndarray:
        _, p, q, rows, cols, patch = self._factors
        out = patch.T @ values
        out[cols] += q[:, None] * self._multiply(p[:, None] * values[rows], None).cols
        return out

    def _rmatvec(self, values: np.ndarray) -> np.ndarray:
        return self._rmatmat(values.reshape(-1, 1))
