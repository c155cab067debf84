"""The answer to a solve, with its proof."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, eq=False)
class Result:
    """A feasible plan, potentials feasible for all pairs, and the gap between their objectives."""

    value: float
    lower_bound: float
    gap: float
    status: str  # "optimal", "within_tolerance" or "stopped"
    # (m, n): a `scipy.sparse.csr_array`, or an operator where a method's plan is too dense to store.
    plan: Any = field(repr=False)
    potentials: tuple[np.ndarray, np.ndarray] = field(repr=False)  # f (m,) and g (n,)
    totals: tuple[float, float] = (1.0, 1.0)  # the sums of the weights as given
    metric: str = "sqeuclidean"  # or "custom" for a function, "matrix" for stored costs
    method: str = "pins"
    seconds: float = 0.0
    peak_rss_bytes: int = 0
    worker_rss_bytes: dict[str, int] = field(default_factory=dict, repr=False)  # peaks, by address
    stats: dict[str, float] = field(default_factory=dict, repr=False)  # counts, and seconds by phase
    trace: list[dict[str, float]] = field(default_factory=list, repr=False)  # a row per iteration
    power: float | None = None  # to which the metric was raised
    rescaled: bool = False  # whether weights of clearly different totals were each scaled to sum to 1
    # Partial transport. With no `mass` all of the scaled weights move, and the rest keep their defaults.
    mass: float | str | None = None  # as asked: an amount or "max"
    max_cost: float | None = None
    value_linear: float = math.nan  # the plan's cost, without `max_cost` for what stays
    moved: float = 1.0  # the plan's sum
    price: float = 0.0  # the potential of the mass: what its last unit costs
    limits: tuple[np.ndarray, np.ndarray] | None = field(default=None, repr=False)  # the weights, unscaled

    def __post_init__(self) -> None:
        if self.mass is None:
            object.__setattr__(self, "value_linear", self.value)

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays and the trace, ready for JSON."""
        return {
            "value": self.value,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "status": self.status,
            "shape": [len(side) for side in self.potentials],
            "totals": list(self.totals),
            "metric": self.metric,
            "power": self.power,
            "rescaled": self.rescaled,
            "mass": self.mass,
            "max_cost": self.max_cost,
            "value_linear": self.value_linear,
            "moved": self.moved,
            "price": self.price,
            "method": self.method,
            "seconds": self.seconds,
            "peak_rss_bytes": self.peak_rss_bytes,
            "worker_rss_bytes": self.worker_rss_bytes,
            "stats": self.stats,
        }
