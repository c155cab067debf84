"""The default method on a geometry with positive weights: PINS, then crossover."""

import numpy as np

from pins_stream.geometry.interface import sampled_spread
from pins_stream.geometry.support import Query
from pins_stream.solver.auction import assignment
from pins_stream.solver.balanced import Balanced
from pins_stream.solver.certificate import OPTIMAL_GAP, Solution
from pins_stream.solver.line import match_in_order
from pins_stream.solver.pins.proximal import require_pairs
from pins_stream.solver.pins.schedule import Schedule
from pins_stream.solver.run import Run
from pins_stream.solver.simplex import basis
from pins_stream.solver.simplex.crossover import Crossover

# With so few pairs, the simplex alone finishes before PINS has taken its first few steps.
DIRECT_PAIRS = 50_000
DIRECT_RATIO = 100  # unless a few columns hold all the rows, which makes each pivot long


def solve(problem: Balanced, units: tuple[np.ndarray, np.ndarray], run: Run) -> Solution:
    geometry, a, b = problem
    m, n = geometry.shape
    if not run.asks_for_pins():
        if geometry.on_a_line and (matched := match_in_order(problem, units)).bounds(a, b)[2] <= OPTIMAL_GAP:
            return matched
        if assigned := assignment.solve(problem, units, run):
            return assigned
        if m * n <= DIRECT_PAIRS and m <= DIRECT_RATIO * n:
            return _simplex_alone(problem, units, run)

    solution, iterate, g = Schedule(problem, run).solve()
    if solution is not None:
        return solution
    assert iterate is not None and g is not None
    run.report("crossover")
    epsilon, support, arcs = 1 / iterate.t, iterate.support, basis.heavy_arcs(iterate)
    del iterate
    crossover = Crossover(problem, units, support, g, epsilon, run)
    crossover.start(arcs)
    del support, arcs
    return crossover.solve()


def _simplex_alone(problem: Balanced, units: tuple[np.ndarray, np.ndarray], run: Run) -> Solution:
    geometry = problem.geometry
    zeros = np.zeros(geometry.shape[1])
    support = run.scan(geometry, zeros, Query(np.inf, len(zeros), 0.0))
    require_pairs(geometry, support, run)
    crossover = Crossover(problem, units, support, zeros, sampled_spread(support.costs) or 1.0, run)
    crossover.start(None)
    return crossover.solve()
