"""Compile every kernel into the cache, by solving one small problem of each kind.

Run as `python -m pins_stream.warmup`. Compiling takes more memory than a small job's whole budget,
so it happens once, in a process of its own. A new kernel needs a `@case` that reaches it.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse

import pins_stream as ps
from pins_stream.base import jit, kernel_cache
from pins_stream.solver.small.calls import nothing_small

CASES: list[Callable[[], None]] = []


def case(function: Callable[[], None]) -> Callable[[], None]:
    CASES.append(function)
    return function


def _random(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).random(shape)


@case
def points_under_a_tree() -> None:
    x, y = _random(2, 400, 2)
    ps.solve(x, y, *_random(2, 400))


@case
def screened_points() -> None:
    x, y = _random(2, 1100, 16)
    ps.solve(x, y)
    ps.solve(x, y, metric=lambda p, q: -p @ q.T)


@case
def a_matrix_of_ties() -> None:
    ps.solve_matrix(np.ones((2000, 1400)))


@case
def a_flow_on_a_lattice() -> None:
    image_a, image_b = _random(2, 4, 4)
    ps.solve_grid(image_a, image_b, "cityblock")


@case
def listed_pairs() -> None:
    listed = sparse.csr_array(_random(300, 300))
    ps.solve_matrix(listed, max_outer=1)
    ps.solve_matrix(listed[:20, :20])
    with suppress(ps.InfeasibleError):
        ps.solve_matrix(sparse.eye_array(2), [1, 2], [2, 1])


@case
def the_papers_methods() -> None:
    x, y = _random(2, 20, 16)
    ps.solve(x, y, method="newton", max_sinkhorn=1)


def exercise() -> None:
    """Call every kernel in this process."""
    jit.prepared.set()
    ps.solve(*_random(2, 4, 2))
    with nothing_small():  # the cases stand for large problems
        for solve_case in CASES:
            solve_case()


def main() -> None:
    kernel_cache.fill(exercise)


if __name__ == "__main__":
    main()
