"""The default method on a geometry with positive weights: PINS, then crossover."""

import os
import numpy as np

from pins_stream.geometry.support import Query
from pins_stream.solver import basis, proximal
from pins_stream.solver.certificate import Entries, Solution, certify, round_plan
from pins_stream.solver.crossover import Crossover
from pins_stream.solver.proximal import Problem
from pins_stream.solver.run import Run
from pins_stream.solver.schedule import Schedule, entries

# With so few rows, the simplex alone finishes before PINS has taken its first few steps.
DIRECT_ROWS = int(os.environ.get("DIRECT", 200))


def solve(problem: Problem, units: tuple[np.ndarray, np.ndarray], run: Run) -> Solution:
    geometry, a, b = problem
    m, n = geometry.shape
    if m <= DIRECT_ROWS and run.options.rtol is None and run.options.max_outer is None:
        return _simplex_alone(problem, units, run)

    solution, state, iterate = Schedule(problem, run).solve()
    if solution is not None:
        return solution
    g = state.duals[m:]
    if run.out_of_time() or run.out_of_steps() or iterate is None:
        plan = round_plan(Entries.none() if iterate is None else entries(iterate), geometry, a, b)
        if plan is not None:
            return certify(plan, geometry, g)
    assert iterate is not None  # only a geometry with no forbidden pairs has coarse levels to stop on
    run.report("crossover")
    arcs, flows = iterate.support, basis.heavy_arcs(iterate, int(units[0].sum()))
    del iterate
    crossover = Crossover(problem, units, 1 / state.t, run)
    crossover.start(arcs, g, flows)
    del arcs, flows, state
    return crossover.solve()


def _simplex_alone(problem: Problem, units: tuple[np.ndarray, np.ndarray], run: Run) -> Solution:
    geometry = problem.geometry
    m, n = geometry.shape
    arcs = run.scan(geometry, np.zeros(n), Query(np.inf, n, 0.0))
    proximal._require_pairs(geometry, arcs.minima, arcs.cols, run)
    from pins_stream.geometry.interface import sampled_spread

    crossover = Crossover(
        problem, units, sampled_spread(arcs.costs[:: len(arcs.costs) // 1024 + 1]) or 1.0, run
    )
    crossover.start(arcs, np.zeros(n), None)
    return crossover.solve()
