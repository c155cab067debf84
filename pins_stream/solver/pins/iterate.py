"""A proximal iterate on its support, and the one operation that changes it: scaling its columns.

Every iterate has the form `X_ij = exp(t * (f_i + g_j - C_ij))`, so `g` and `t` are its whole state;
`f` follows from the rows' sums, which are always exactly `a`.
"""

from __future__ import annotations

import numpy as np

from pins_stream.base.jit import kernel
from pins_stream.geometry.support import Support
from pins_stream.solver.certificate import Entries

# A row's entries stay right while `t * g` moves unevenly across them by less than their own span, or this.
LEEWAY = 6.0
# Entries never fall below this, so no column's sum is zero and no product is subnormal.
FAINTEST = 1e-250
_FAINTEST_LOG = -500.0


Potentials = tuple[np.ndarray, np.ndarray]


class Iterate:
    """`mass` (entries,) on a support, with `sums` (n,) over each column."""

    def __init__(
        self,
        support: Support,
        a: np.ndarray,
        g: np.ndarray,
        t: float,
        scanned: Potentials,
        own: np.ndarray | None = None,
    ) -> None:
        """`scanned` is the (f, g) that chose the support, which sets the odds of its entries.

        Only the first `own` (m,) entries of each row come from that scan. The rest are links.
        """
        self.support, self.a, self.g, self.t = support, a, g.copy(), t
        self.mass, self.f = np.empty(len(support.cols)), np.empty(len(a))
        self.sums, self._row_sums = np.empty(len(g)), np.empty(len(a))
        self._leeway = np.empty(len(a))
        self.ends = support.starts[1:] if own is None else support.starts[:-1] + own
        _exponents(support, self.ends, self.g, scanned, t, self.mass, self.f, self._leeway)
        self._leeway = np.maximum(self._leeway, LEEWAY / t)
        self.origin = g  # where `g` was when the support was last known to be right
        np.exp(self.mass, out=self.mass)
        self.shift(np.zeros(len(g)))

    def shift(self, z: np.ndarray) -> None:
        """Add `z / t` to `g`, and restore the rows' sums."""
        _rescale(
            self.support.starts, self.support.cols, self.mass, self.a, np.exp(z), self._row_sums, self.sums
        )
        self.g += z / self.t
        self.f -= np.log(self._row_sums) / self.t

    def row_growth(self, z: np.ndarray) -> np.ndarray:
        """(m,) the factor by which `shift(z)` would change each row's sum before restoring it."""
        _row_products(self.support.starts, self.support.cols, self.mass, np.exp(z), self._row_sums)
        return self._row_sums / self.a

    def stale_mass(self, z: np.ndarray) -> float:
        """The mass of the rows that may need other entries after `shift(z)`, so unevenly has `g` moved.

        A heavy row counts as an average one: its many columns have each chosen it for themselves.
        """
        return _stale_mass(
            self.support.starts,
            self.ends,
            self.support.cols,
            self.a,
            self.g - self.origin + z / self.t,
            self._leeway,
        )

    def links(self) -> int:
        return int((self.support.starts[1:] - self.ends).sum())

    def error(self, b: np.ndarray) -> float:
        return float(np.abs(b - self.sums).sum())

    def entries(self) -> Entries:
        """The iterate as a plan, which shares its masses."""
        return Entries(self.support.entry_rows(), self.support.cols, self.mass, self.support.costs)

    def likeliest(self) -> Entries:
        """A rough plan in O(m), which sends each row wholly to its first entry."""
        first = self.support.starts[:-1]
        return Entries(
            np.arange(len(first)), self.support.cols[first], self.a.copy(), self.support.costs[first]
        )

    def slack(self, b: np.ndarray) -> np.ndarray:
        """(entries,) how much cheaper each would have to be to hold all of its lighter end."""
        out = np.empty(len(self.mass))
        _slack(self.support, (self.f, self.g), (np.log(self.a) / self.t, np.log(b) / self.t), out)
        return out

    def value(self) -> float:
        return float(self.mass @ self.support.costs)


@kernel
def _exponents(
    support: Support,
    ends: np.ndarray,
    g: np.ndarray,
    scanned: Potentials,
    t: float,
    out: np.ndarray,
    f: np.ndarray,
    spans: np.ndarray,
) -> None:
    """A sampled entry stands for those that were not: its weight is divided by its chance."""
    for i in range(len(f)):
        least, most, cutoff = np.inf, -np.inf, support.cutoffs[i]
        for k in range(support.starts[i], support.starts[i + 1]):
            j, cost = support.cols[k], support.costs[k]
            reduced = cost - scanned[1][j]
            excess = reduced - cutoff if k < ends[i] else 0.0
            if excess > 0 and len(support.column_cutoffs):
                excess = min(excess, cost - scanned[0][i] - support.column_cutoffs[j])
            out[k] = cost - g[j] - (excess if excess > 0 and k > support.starts[i] else 0.0)
            least, most = min(least, out[k]), max(most, reduced) if k < ends[i] else most
        for k in range(support.starts[i], support.starts[i + 1]):
            out[k] = max(t * (least - out[k]), _FAINTEST_LOG)
        f[i], spans[i] = least, most - support.minima[i]


@kernel
def _slack(support: Support, potentials: Potentials, logs: Potentials, out: np.ndarray) -> None:
    for i, f in enumerate(potentials[0]):
        for k in range(support.starts[i], support.starts[i + 1]):
            j = support.cols[k]
            out[k] = max(support.costs[k] - f - potentials[1][j] + min(logs[0][i], logs[1][j]), 0.0)


@kernel
def _row_products(
    starts: np.ndarray, cols: np.ndarray, mass: np.ndarray, w: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(out)):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += mass[k] * w[cols[k]]
        out[i] = total


@kernel
def _rescale(
    starts: np.ndarray,
    cols: np.ndarray,
    mass: np.ndarray,
    a: np.ndarray,
    w: np.ndarray,
    growth: np.ndarray,
    sums: np.ndarray,
) -> None:
    sums[:] = FAINTEST
    for i in range(len(a)):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += mass[k] * w[cols[k]]
        scale = a[i] / total
        growth[i] = total / a[i]
        for k in range(starts[i], starts[i + 1]):
            j = cols[k]
            mass[k] = value = max(mass[k] * w[j] * scale, FAINTEST)
            sums[j] += value


@kernel
def _stale_mass(
    starts: np.ndarray,
    ends: np.ndarray,
    cols: np.ndarray,
    a: np.ndarray,
    moved: np.ndarray,
    leeway: np.ndarray,
) -> float:
    stale = 0.0
    for i in range(len(a)):
        low, high = np.inf, -np.inf
        for k in range(starts[i], ends[i]):
            low, high = min(low, moved[cols[k]]), max(high, moved[cols[k]])
        stale += min(a[i], 1 / len(a)) * max((high - low) / leeway[i] - 1, 0.0)
    return stale
