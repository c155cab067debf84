"""What a caller asks of a solve, and what the solve reports while it runs. Needs no NumPy."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, NamedTuple

from pins_stream.base.errors import InputError

if TYPE_CHECKING:
    import numpy as np

METRICS = ("sqeuclidean", "euclidean", "cityblock", "chebyshev", "cosine")
METHODS = ("pins", "pins-paper", "sinkhorn", "newton", "sinkhorn-eppa")


class Progress(NamedTuple):
    """One report from a running solve."""

    stage: str  # "prepare", "coarse", "pins", "crossover" or "certify"
    step: int  # outer steps done so far; a resumed solve carries on from its checkpoint's count
    gap: float | None  # an estimate until the result's own, which is proven
    detail: str = ""


class Checkpoint(NamedTuple):
    """The O(m+n) state that a solve can resume from. Only the solver reads its contents."""

    scalars: dict[str, float | int | str]
    vectors: dict[str, np.ndarray]


@dataclass(frozen=True)
class Options:
    """Everything about a solve but its data. Bad values raise `InputError`."""

    metric: str | Callable[[np.ndarray, np.ndarray], np.ndarray] = "sqeuclidean"
    rtol: float | None = None
    memory_budget: int | None = None
    # Whether the budget covers the interpreter and its libraries too, as in a job.
    whole_process: bool = False
    time_limit: float | None = None
    max_outer: int | None = None
    max_pivots: int | None = None
    method: str = "pins"
    # The paper's methods only: its eta, T1, T2 and rho.
    eta: float | None = None
    max_sinkhorn: int | None = None
    max_newton: int | None = None
    rho: float | None = None
    # A folder or fsspec URL for scratch arrays, which a cluster's workers must be able to read.
    store: str | None = None
    progress: Callable[[Progress], None] | None = None
    # Called after every outer step; the receiver decides how often to write.
    checkpoint: Callable[[Checkpoint], None] | None = None
    resume: Checkpoint | None = None

    def __post_init__(self) -> None:
        if not callable(self.metric) and self.metric not in METRICS:
            raise InputError(f"unknown metric {self.metric!r}: choose from {', '.join(METRICS)}")
        if self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}: choose from {', '.join(METHODS)}")
        for name in ("eta", "max_sinkhorn", "max_newton", "rho"):
            if self.method == "pins" and getattr(self, name) is not None:
                raise InputError(f"{name} belongs to the paper's methods: the default chooses its own steps")
        for name in ("rtol", "time_limit", "eta", "rho"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(f"{name} must be a positive number, not {value!r}")
        for name in ("max_outer", "max_pivots", "max_sinkhorn", "max_newton"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and int(value) > 0):
                raise InputError(f"{name} must be a positive whole number, not {value!r}")
