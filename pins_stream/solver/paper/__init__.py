"""The paper as written: its Algorithm 2 (`pins-paper`) and its three baselines.

Every iterate of every method is `exp(u_i + v_j - t C_ij)`, so the state is two vectors and a scalar.
In the paper's letters, outer step k has `t = k / eta`, and its duals `f` and `g` are `eta` times the
changes in `u` and `v` since the step before, up to a constant.
"""

from __future__ import annotations

import math

import numpy as np

from pins_stream.base.errors import InputError
from pins_stream.base.result import Result
from pins_stream.geometry.interface import Costs
from pins_stream.geometry.points import PointCosts
from pins_stream.geometry.tiles.matrix import MatrixCosts
from pins_stream.solver.masses import DUST, normalised
from pins_stream.solver.paper import answer, outer
from pins_stream.solver.paper.bands import Bands
from pins_stream.solver.paper.parameters import Settings
from pins_stream.solver.paper.passes import Passes
from pins_stream.solver.run import Run


def solve(costs: Costs, a: np.ndarray, b: np.ndarray, run: Run) -> Result:
    """`a` (m,) and `b` (n,) are the user's weights, checked but not scaled."""
    refusal = f"the method {run.options['method']!r} needs a finite cost for every pair"
    if not isinstance(costs, PointCosts | MatrixCosts):
        raise InputError(f"{refusal}: solve a sparse matrix with the default method")
    a, b = normalised(a), normalised(b)
    rows, cols = np.flatnonzero(a >= DUST), np.flatnonzero(b >= DUST)
    bands = Bands(costs, rows, cols, run.plan)
    low, high = bands.extremes()
    if math.isinf(high):
        raise InputError(f"{refusal}: solve a problem with forbidden pairs with the default method")
    settings = Settings.chosen(run.options, low, high)
    run.stats["eta"] = settings.eta
    passes = Passes(bands, a[rows], b[cols], run)
    return answer.result(outer.iterate(passes, settings, run), passes, answer.Whole(costs, a, b, rows, cols))
