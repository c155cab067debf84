"""Algorithm 1, which is also the first phase of Algorithm 2's inner solver."""

import numpy as np

from pins_stream.solver.paper.gibbs import Gibbs, in_range
from pins_stream.solver.paper.parameters import MARGINAL_TOLERANCE
from pins_stream.solver.paper.passes import Passes
from pins_stream.solver.paper.trace import Trace


def solve(x: Gibbs, passes: Passes, most_sweeps: int, trace: Trace) -> Gibbs:
    """Match the rows, then the columns, until both hold. A sweep is measured between its two halves."""
    for _ in range(most_sweeps):
        traced = trace.due()
        x, cols, cost = passes.balanced(x, priced=traced)
        residual = float(np.abs(cols - passes.b).sum())
        if not in_range(cols):  # some column has next to no mass: shift each by its largest exponent
            x = x._replace(v=x.t * passes.bands.column_minima(x.u / x.t))
            cols = passes.multiply(x, np.ones(len(x.u)), None).cols
        change = np.log(passes.b / cols)
        x = x._replace(v=x.v + change)
        trace.sweeps += 1
        if traced:
            trace.record(cost, residual)
        if residual <= MARGINAL_TOLERANCE or passes.run.out_of_time():
            break
        if not trace.due():
            passes.keep(x, max(np.abs(change).max(), residual))
    return x
