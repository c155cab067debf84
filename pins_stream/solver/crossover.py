"""From PINS's iterate to an exact vertex: a network simplex that prices every pair through the scan."""

from __future__ import annotations

import os
import numpy as np

from pins_stream.base.errors import InfeasibleError
from pins_stream.base.jit import kernel
from pins_stream.geometry.support import Query, Support, union
from pins_stream.solver import basis, simplex
from pins_stream.solver.certificate import (
    OPTIMAL_GAP,
    POTENTIAL_SHARE,
    Entries,
    Solution,
    certify,
    round_plan,
)
from pins_stream.solver.iterate import Iterate
from pins_stream.solver.proximal import Problem
from pins_stream.solver.run import Run
from pins_stream.solver.tree import Tree

E = lambda k, d: float(os.environ.get(k, d))
V = E("V", 0)
# Reduced costs above minus this share of the value count as zero: a hundredth of the promised gap.
TOLERANCE = OPTIMAL_GAP / 100
# Slack below this share of the mass is the weights' own rounding error, and no reason to pay more.
SLACK_NOISE = 4e-16
# Slack that no allowed pair can carry is forgiven up to this share, as block sums of floats differ.
FORGIVEN = 1e-12
PENALTY_GROWTH = E("PG", 4.0)
PIVOT_BATCH = 100_000  # return to Python this often, so that limits and Ctrl-C work
PEN = E("PEN", 1.0)
PW = E("PW", 4.0)


class Crossover:
    def __init__(
        self, problem: Problem, units: tuple[np.ndarray, np.ndarray], epsilon: float, run: Run
    ) -> None:
        """`epsilon` is the size of the errors expected in the starting potentials."""
        self.problem, self.run, self.epsilon = problem, run, epsilon
        self.m, self.n = problem.geometry.shape
        self.supplies, self.total = np.concatenate([units[0], -units[1]]), int(units[0].sum())
        self.tree = Tree.empty(self.m, self.n)
        self.tree.nodes["parent"] = self.root = self.m + self.n
        self.penalty, self.width, self.row = PEN * epsilon, PW * epsilon, 0

    def start(self, arcs: Support, g: np.ndarray, plan: basis.Arcs | None) -> None:
        """Take candidate arcs, a guess at the columns' potential, and flows near the optimum if known."""
        self.arcs, self.guess = arcs, g
        if plan is not None:
            with self.run.timed("push"):
                basis.plant(self.tree, plan, self.run)
        f = np.empty(self.m)
        _transform_on(arcs.starts, arcs.cols, arcs.costs, g, f)
        basis.settle(self.tree, self.supplies, self.m, np.concatenate([-f, g]), self.penalty)
        if V:
            print(
                "  roots",
                len(self._slack()[0]),
                "short",
                (self._slack()[1] < 0).sum(),
                "arcs",
                len(arcs.cols),
                self.run.stats["pushes"],
                self.run.seconds(),
            )

    def solve(self) -> Solution:
        geometry, a, b = self.problem
        limited, recentred, scanned_at = True, False, -1.0
        while True:
            if not self._optimise(limited):
                if (solution := self._stop()) is not None:
                    return solution
                limited = False  # rounding would take a forbidden pair, so there is no plan to give yet
                continue
            if (short := self._is_short()) and self._raise_penalty(scanned_at == self.run.stats["pivots"]):
                scanned_at = -1.0
                continue
            f, g = -self.tree.local[: self.m], self.tree.local[self.m : self.root].copy()
            cap = self.run.plan.row_entries if geometry.exhaustive else min(self.run.plan.row_entries, 8)
            found = self.run.scan(geometry, g, Query(self.width, cap // 2 + 1, 1e-3 * self.epsilon, 3), f)
            solution = Solution(self._plan(), found.minima, g, vertex=True)
            value, _, gap = solution.bounds(a, b)
            self.run.report("crossover", gap, f"{self.run.stats['pivots']:,} pivots")
            if V:
                print(
                    f"  priced gap {gap:.1e} violated {(found.minima < f - 1e-9 * abs(value)).sum()} pivots",
                    self.run.stats["pivots"],
                    "arcs",
                    len(self.arcs.cols),
                    f"{self.run.seconds():.2f}",
                )
            stalled, scanned_at = scanned_at == self.run.stats["pivots"], self.run.stats["pivots"]
            if not short and (gap <= 10 * TOLERANCE or stalled):
                if recentred or POTENTIAL_SHARE * (
                    a @ np.abs(f) + b @ np.abs(g)
                ) <= solution.plan.mass @ np.abs(solution.plan.costs):
                    return solution
                # Potentials far larger than the costs in use have lost digits: let each part start from 0.
                basis.settle(self.tree, self.supplies, self.m, np.zeros(self.root), self.penalty)
                recentred, scanned_at = True, -1.0
            self._add(found)

    def _optimise(self, limited: bool) -> bool:
        """Reach the optimum over the candidate arcs, or return False at a limit."""
        run, most = self.run, self.run.options.max_pivots
        while True:
            left = (
                PIVOT_BATCH if most is None or not limited else min(PIVOT_BATCH, most - run.stats["pivots"])
            )
            if (limited and (left <= 0 or run.out_of_time() or run.out_of_steps())) or not (
                limited or self._is_short()
            ):
                return False
            with run.timed("simplex"):
                tolerance = TOLERANCE * abs(_tree_cost(self.tree.nodes, self.tree.rise)) / self.total
                outcome, self.row, pivots = simplex.improve(
                    self.tree, self.arcs, tolerance, self.row, int(left)
                )
                run.stats["pivots"] += pivots
                if outcome == simplex.UNBOUNDED:
                    self._set_penalty(self.penalty * PENALTY_GROWTH)
                elif pivots:
                    self.tree.refresh()
            if V > 1:
                print("     ", outcome, pivots, (self._slack()[1] < 0).sum(), f"{run.seconds():.2f}")
            if outcome == simplex.OPTIMAL:
                return True

    def _slack(self) -> tuple[np.ndarray, np.ndarray]:
        """The root's children and their flows, which are negative where mass is short."""
        tops = np.flatnonzero(self.tree.nodes["parent"][: self.root] == self.root)
        return tops, self.tree.nodes["flow"][tops]

    def _is_short(self) -> bool:
        tops, flows = self._slack()
        starved = np.any(np.abs(flows) > 1e-3 * np.abs(self.supplies[tops])) and np.any(flows < 0)
        return bool(starved or flows[flows > 0].sum() > SLACK_NOISE * self.total)

    def _set_penalty(self, penalty: float) -> None:
        tops, flows = self._slack()
        self.tree.rise[tops[flows < 0]] += penalty - self.penalty
        self.penalty = penalty
        self.tree.refresh()

    def _raise_penalty(self, priced: bool) -> bool:
        """Make slack dearer, or return False if a scan should first look for a cheaper way to remove it."""
        tree, m, geometry = self.tree, self.m, self.problem.geometry
        short = np.zeros(self.root + 1, np.bool_)
        _mark_short(tree.nodes, tree.queue, short)
        f = np.where(short[:m], -np.inf, -tree.local[:m])
        g = np.where(short[m : self.root], tree.local[m : self.root], -np.inf)
        least = np.empty(m)
        _transform_on(self.arcs.starts, self.arcs.cols, self.arcs.costs, g, least)
        # The least reduced cost of an arc from the rest into the parts that are short.
        need = (least - f).min()
        if need == np.inf and geometry.may_forbid:
            query = Query(self.width, self.run.plan.row_entries // 2, 1e-3 * self.epsilon, 6)
            found = self.run.scan(geometry, g, query, f)
            if (need := (found.minima - f).min()) == np.inf:
                return self._forgive(short)
            self._add(found)
            if need < 0 and not priced:
                return True
        if need > PENALTY_GROWTH * self.penalty and not priced:
            return False
        self._set_penalty(
            PENALTY_GROWTH * self.penalty + (2 * max(need, 0) if need < np.inf else 12 * self.penalty)
        )
        return True

    def _forgive(self, short: np.ndarray) -> bool:
        """No allowed pair leads into the parts that are short, which proves that they stay so."""
        tops, flows = self._slack()
        share = flows[flows > 0].sum() / self.total
        if share > FORGIVEN:
            geometry, (source, target) = self.problem.geometry, self.run.side_names
            cols, rows = geometry.cols[short[self.m : self.root]], int(short[: self.m].sum())
            raise InfeasibleError(
                f"infeasible: the forbidden pairs leave {share:.3g} of the mass with no route. {len(cols):,} "
                f"{target}(s), such as {target} {cols[0]}, outweigh the {rows:,} {source}(s) paired with them"
                if len(cols)
                else f"infeasible: the forbidden pairs leave {share:.3g} of the mass with no route"
            )
        self.supplies[tops] -= flows
        self.tree.nodes["flow"][tops] = 0
        return True

    def _add(self, found: Support) -> None:
        """Keep the old candidates too while there is room; the tree holds its own arcs regardless."""
        room = self.run.plan.row_entries * self.m + 3 * self.n
        if len(self.arcs.cols) + len(found.cols) <= room:
            found = union(found, self.arcs, self.n)
        self.arcs = found

    def _plan(self) -> Entries:
        _, a, b = self.problem
        nodes, m = self.tree.nodes[: self.root], self.m
        below = np.flatnonzero((nodes["parent"] != self.root) & (nodes["flow"] != 0))
        above, up = nodes["parent"][below].astype(np.int64), below < m
        rows, cols = np.where(up, below, above), np.where(up, above, below) - m
        flows = np.abs(nodes["flow"][below])
        # As a share of its lighter end, so that even a weight of a few units is met to the last digit.
        supply, demand = np.maximum(self.supplies[rows], 1), np.maximum(-self.supplies[m + cols], 1)
        mass = np.where(supply < demand, flows / supply * a[rows], flows / demand * b[cols])
        costs = np.where(up, -1, 1) * self.tree.rise[below]
        real = flows > 1e-14 * np.minimum(supply, demand)
        return Entries(rows[real], cols[real], mass[real], costs[real])

    def _stop(self) -> Solution | None:
        geometry, a, b = self.problem
        if (plan := round_plan(self._plan(), geometry, a, b)) is None:
            return None
        tried = (certify(plan, geometry, g) for g in (self.guess, self.tree.local[self.m : self.root].copy()))
        return max(tried, key=lambda solution: solution.bounds(a, b)[1])


@kernel
def _transform_on(
    starts: np.ndarray, cols: np.ndarray, costs: np.ndarray, g: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(out)):
        least = np.inf
        for k in range(starts[i], starts[i + 1]):
            least = min(least, costs[k] - g[cols[k]])
        out[i] = least


@kernel
def _tree_cost(nodes: np.ndarray, rise: np.ndarray) -> float:
    root, total = len(nodes) - 1, 0.0
    for v in range(root):
        total -= nodes[v].flow * rise[v] if nodes[v].parent != root else 0.0
    return total


@kernel
def _mark_short(nodes: np.ndarray, order: np.ndarray, short: np.ndarray) -> None:
    root = len(nodes) - 1
    for v in order[1 : root + 1]:
        short[v] = nodes[v].flow < 0 if nodes[v].parent == root else short[nodes[v].parent]
