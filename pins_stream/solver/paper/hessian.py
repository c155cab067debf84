"""The paper's sparsified Hessian, as products with a vector, and its truncated conjugate gradients.

In `(u, v)` the negated Hessian is `[[diag(X 1), S], [S', diag(X' 1)]]`, where S is what is retained
of X. S is a short list of entries, or is made again for every product if a threshold retains too many.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from pins_stream.base.jit import kernel
from pins_stream.solver.paper import gibbs
from pins_stream.solver.paper.gibbs import Gibbs, Masses, Products
from pins_stream.solver.paper.passes import Passes

CG_TOLERANCE = 1e-6  # the paper's
CG_ITERATIONS = 1000  # the paper truncates, but does not say where
# With all of X retained the Hessian is singular, along `(1, -1)`. This much more diagonal makes it definite.
RIDGE = 1e-10
# So many times the retained entries are listed, so that one pass serves several Newton steps.
SPARE = 2


class OutOfTime(Exception):
    """Ends conjugate gradients from within, where each product is a pass."""


def retained_entries(m: int, n: int) -> int:
    """The paper's 3n - 1, with n the mean of the two sides."""
    return min(3 * (m + n) // 2 - 1, m * n)


class Hessian:
    """For the iterates of one outer step."""

    def __init__(self, passes: Passes, rho: float | None) -> None:
        self.passes, self.rho = passes, rho
        self.count = retained_entries(*passes.bands.shape)
        self._listed: tuple[Gibbs, Masses, float] | None = None  # when, what, and a bound on the others

    def _select(self, x: Gibbs, then: Gibbs, listed: Masses, bound: float) -> tuple[Masses | None, float]:
        """The retained entries of `x`, if the list surely holds them all, and their least mass."""
        du, dv = x.u - then.u, x.v - then.v
        growth = du.max() + dv.max()
        if growth > gibbs.CLIP or not len(listed.mass):
            return None, 0.0
        now = listed._replace(mass=listed.mass * np.exp(du[listed.rows] + dv[listed.cols]))
        if self.rho is None:
            now = now.largest(self.count)
            least = float(now.mass.min())
        else:
            least = self.rho * float(now.mass.max())
            now = Masses(*(part[now.mass >= least] for part in now))
        # Entries that tie with the bound are as good as any others for a count, but not for a threshold.
        others = bound * np.exp(growth) if len(listed.mass) < self.passes.pairs else 0.0
        return now if others < least or (others == least and self.rho is None) else None, least

    def _retained(self, x: Gibbs) -> tuple[Masses | None, float]:
        if self._listed and (found := self._select(x, *self._listed))[0] is not None:
            return found
        self.passes.run.stats["streamed_passes"] += 1
        self._listed = x, *gibbs.heaviest(self.passes.bands, x, SPARE * self.count)
        return self._select(x, *self._listed)

    def direction(self, x: Gibbs, sums: Products, gradient: np.ndarray) -> np.ndarray:
        """The Newton step in `u` and then `v`, (m + n,). The system is scaled to a unit diagonal."""
        scales = 1 / np.sqrt(np.maximum(np.concatenate([sums.rows, sums.cols]), gibbs.TRUSTED))
        retained, least = self._retained(x)
        if retained is None:
            return scales * self._solve_streamed(x, least, scales, scales * gradient)
        i, j = retained.rows.astype(np.uint32), (retained.cols + len(x.u)).astype(np.uint32)
        vectors = np.zeros((4, len(scales)))
        vectors[1:3] = scales * gradient
        done = _solve_listed(Masses(i, j, retained.mass * scales[i] * scales[j]), *vectors)
        self.passes.run.stats["cg_iterations"] += done
        return scales * vectors[0]

    def _solve_streamed(self, x: Gibbs, least: float, scales: np.ndarray, target: np.ndarray) -> np.ndarray:
        run, m = self.passes.run, len(x.u)

        def product(vector: np.ndarray) -> np.ndarray:
            if run.out_of_time():
                raise OutOfTime
            run.stats["cg_iterations"] += 1
            scaled = scales * vector
            rows, cols, _ = self.passes.multiply(x, scaled[:m], scaled[m:], least)
            return (1 + RIDGE) * vector + scales * np.concatenate([rows, cols])

        operator = LinearOperator((len(scales),) * 2, product, dtype=np.float64)
        return cg(operator, target, rtol=CG_TOLERANCE, maxiter=CG_ITERATIONS)[0]


@kernel
def _solve_listed(
    entries: Masses, step: np.ndarray, residual: np.ndarray, search: np.ndarray, image: np.ndarray
) -> int:
    """Conjugate gradients from `step = 0` and `search = residual`. Returns the iterations taken.

    An iteration is a few microseconds of arithmetic, which SciPy's loop would multiply by ten.
    """
    norm = 0.0
    for k in range(len(step)):
        norm += residual[k] * residual[k]
    enough = CG_TOLERANCE**2 * norm
    for done in range(CG_ITERATIONS):
        if norm <= enough:
            return done
        for k in range(len(step)):
            image[k] = (1 + RIDGE) * search[k]
        for k in range(len(entries.mass)):
            i, j, value = entries.rows[k], entries.cols[k], entries.mass[k]
            image[i] += value * search[j]
            image[j] += value * search[i]
        curvature = 0.0
        for k in range(len(step)):
            curvature += search[k] * image[k]
        if not curvature > 0:
            return done
        length, before, norm = norm / curvature, norm, 0.0
        for k in range(len(step)):
            step[k] += length * search[k]
            residual[k] -= length * image[k]
            norm += residual[k] * residual[k]
        for k in range(len(step)):
            search[k] = residual[k] + norm / before * search[k]
    return CG_ITERATIONS
