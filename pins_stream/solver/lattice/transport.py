"""A whole solve on a lattice: the flow, its paths as the plan, and a distance transform as the proof."""

import numpy as np

from pins_stream.base.metrics import L1, LINF, Form
from pins_stream.geometry import distances
from pins_stream.geometry.interface import Costs
from pins_stream.geometry.points import PointCosts
from pins_stream.parallel.blocks import read
from pins_stream.solver.certificate import OPTIMAL_GAP, Entries, Solution
from pins_stream.solver.lattice.flow import Flow, cheapest_flow
from pins_stream.solver.lattice.paths import follow
from pins_stream.solver.lattice.placing import Placing, place
from pins_stream.solver.masses import Sides, as_entries
from pins_stream.solver.run import Run

DIMENSIONS = (2, 3)
# A box may have so many cells for each point, which then fit in the memory planned for the points,
CELLS_A_POINT = 3
# and so many for each point with mass, beyond which PINS on those points alone is faster.
CELLS_A_MASS = 64


def solve(costs: Costs, shares: Sides, units: Sides, run: Run) -> Solution | None:
    """The solution, or `None` if this is no flow on a lattice. Both pairs have an item for every point."""
    if run.asks_for_pins() or not isinstance(costs, PointCosts) or callable(costs.metric):
        return None
    form = costs.metric.form
    if form not in (Form(L1, 1.0), Form(LINF, 1.0)) or costs.x.shape[1] not in DIMENSIONS:
        return None
    x, y = (costs.metric.embed(read(side, slice(None))) for side in (costs.x, costs.y))
    most = min(CELLS_A_POINT * sum(costs.shape), CELLS_A_MASS * sum(map(np.count_nonzero, units)))
    if not (placing := place(x, y, most)):
        return None

    net = np.zeros(placing.shape, np.int64)
    np.add.at(net.ravel(), placing.cells[0], units[0])
    np.subtract.at(net.ravel(), placing.cells[1], units[1])
    run.stats["pivots"] = 0
    flow = cheapest_flow(net, form.norm == LINF, run)
    run.report("certify")
    heights = _proof(flow, net.ravel())
    with run.timed("paths"):
        plan = _plan(flow, placing, heights, shares, units)
    plan = plan._replace(costs=distances.pair_costs(form, x, plan.rows, y, plan.cols))
    f, g = (placing.step * heights[cells] for cells in placing.cells)
    solution = Solution(plan, -f, g, vertex=flow.optimal)
    return None if flow.optimal and solution.bounds(*shares)[2] > OPTIMAL_GAP else solution


def _proof(flow: Flow, net: np.ndarray) -> np.ndarray:
    """(cells,) heights that differ by no more than the distance for any pair, with the best bound at hand."""
    tried = [flow.tree.local] if flow.optimal else [flow.tree.local, flow.potential.ravel(), 0.0 * net]
    heights = max((flow.edges.transform(each)[0] for each in tried), key=lambda each: -(net @ each))
    return heights - np.median(heights)


def _plan(flow: Flow, placing: Placing, heights: np.ndarray, shares: Sides, units: Sides) -> Entries:
    """Without its costs. Dust has no units, and goes to the partner of least reduced cost."""
    live = np.flatnonzero(units[0]), np.flatnonzero(units[1])
    cells = placing.cells[0][live[0]], placing.cells[1][live[1]]
    rows, cols, flows = follow(flow.tree, cells, (units[0][live[0]], units[1][live[1]]))
    plan = as_entries(live[0][rows], live[1][cols], flows, np.zeros(len(flows)), units, shares)
    for side, other, sign in ((0, 1, -1), (1, 0, 1)):
        if len(dust := np.flatnonzero((shares[side] > 0) & (units[side] == 0))):
            holders = np.full(len(heights), -1)
            holders[cells[other]] = live[other]
            nearest = flow.edges.transform(np.where(holders < 0, np.inf, sign * heights))[1]
            partners = holders[nearest[placing.cells[side][dust]]]
            placed = Entries(dust, partners, shares[side][dust], np.zeros(len(dust)))
            plan = plan.joined(placed.transposed() if side else placed)
    return plan
