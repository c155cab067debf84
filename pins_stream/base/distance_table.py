"""The answer to `pairwise`: every pair's value, with its proven bound."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np

# From the best to the worst. A table's status is that of its worst pair.
STATUSES = ("optimal", "within_tolerance", "stopped", "failed")
ARRAYS = ("values", "lower_bounds", "gaps")


class Failure(NamedTuple):
    row: int
    column: int
    message: str  # names both items


@dataclass(frozen=True, eq=False)
class Table:
    """The arrays are (k, l), with NaN for a pair that failed. No plan is kept."""

    values: np.ndarray = field(repr=False)
    lower_bounds: np.ndarray = field(repr=False)
    gaps: np.ndarray = field(repr=False)
    rows: tuple[str, ...] = field(repr=False)  # names
    columns: tuple[str, ...] = field(repr=False)
    status: str
    gap: float  # the largest
    pairs: int  # that had to be solved: under half of a symmetric table
    failed: int = 0
    failures: tuple[Failure, ...] = field(default=(), repr=False)  # the first thousand
    resumed_pairs: int = field(default=0, repr=False)  # taken from a checkpoint
    metric: str = "sqeuclidean"
    power: float | None = field(default=None, repr=False)
    mass: float | str | None = field(default=None, repr=False)
    max_cost: float | None = field(default=None, repr=False)
    method: str = "pins"
    seconds: float = 0.0
    peak_rss_bytes: int = 0
    worker_rss_bytes: dict[str, int] = field(default_factory=dict, repr=False)  # peaks, by address

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays, ready for JSON."""
        plain = {each.name: getattr(self, each.name) for each in fields(self) if each.name not in ARRAYS}
        lists = {"rows": list(self.rows), "columns": list(self.columns), "shape": list(self.shape)}
        return plain | lists | {"failures": [each._asdict() for each in self.failures]}
