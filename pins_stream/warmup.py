"""Compile every kernel into the cache, by solving one small problem of each kind.

Run as `python -m pins_stream.warmup`. Compiling takes more memory than a small job's whole budget,
so it happens once, in a process of its own.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from pins_stream.api import solve, solve_matrix
from pins_stream.base.errors import InfeasibleError
from pins_stream.base.jit import prepared, ready_marker
from pins_stream.memory.projection import Shape, plan_memory


def exercise() -> None:
    prepared.set()
    random = np.random.default_rng(0)
    x, y = random.random((2, 400, 16))
    solve(x[:, :2], y[:, :2], random.random(400), random.random(400))
    floor = plan_memory(Shape(400, 400, 16), None, whole_process=False).floor
    solve(x, y, memory_budget=floor)  # too little to keep its costs as one tile
    solve_matrix(np.ones((2000, 1400)))  # all ties
    listed = sparse.csr_array(random.random((300, 300)))
    solve_matrix(listed, max_outer=1)
    solve_matrix(listed[:20, :20])
    with suppress(InfeasibleError):
        solve_matrix(sparse.eye_array(2), [1, 2], [2, 1])
    solve(x[:20], y[:20], method="newton", max_sinkhorn=1)


def main() -> None:
    exercise()
    with suppress(OSError):
        ready_marker().touch()


if __name__ == "__main__":
    main()
