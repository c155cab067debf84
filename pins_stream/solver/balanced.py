"""What the driver reduces a problem to, and what PINS and the simplex solve."""

from typing import NamedTuple

import numpy as np

from pins_stream.geometry.interface import Geometry
from pins_stream.solver.certificate import Entries, Solution, certify


class Balanced(NamedTuple):
    """A geometry with positive weights that each sum to 1."""

    geometry: Geometry
    a: np.ndarray
    b: np.ndarray

    def log_weights(self) -> np.ndarray:
        return np.log(np.concatenate([self.a, self.b]))


def best_certified(plan: Entries, problem: Balanced, guesses: list[np.ndarray]) -> Solution:
    """A stopped solve's plan with the best lower bound that any guess at `g` gives.

    A poor guess can give less than none at all, so zero is tried too unless the bound is already close.
    """

    def lower(solution: Solution) -> float:
        return solution.bounds(problem.a, problem.b)[1]

    best = max((certify(plan, problem.geometry, g) for g in guesses), key=lower)
    if best.bounds(problem.a, problem.b)[2] < 0.5:
        return best
    return max(best, certify(plan, problem.geometry, np.zeros(len(problem.b))), key=lower)
