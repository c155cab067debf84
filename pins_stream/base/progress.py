"""What a solve hands out while it runs: reports, and states to resume from. Needs no NumPy."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import numpy as np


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


class Checkpoints(NamedTuple):
    """Where a solve's states go, and the one that it may start from."""

    save: Callable[[Checkpoint], None] | None = None  # offered every outer step's; it picks those to write
    resume: Checkpoint | None = None  # one that does not fit the problem is passed over
