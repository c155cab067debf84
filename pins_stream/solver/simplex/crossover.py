"""From PINS's iterate to an exact vertex: a network simplex that prices every pair through the scan."""

from __future__ import annotations

import numpy as np

from pins_stream.base.errors import InfeasibleError
from pins_stream.geometry.support import Query, Support, union
from pins_stream.memory.projection import support_entries
from pins_stream.memory.usage import release_freed
from pins_stream.solver.balanced import Balanced, best_certified
from pins_stream.solver.certificate import OPTIMAL_GAP, Entries, Solution, gap_scale, round_plan
from pins_stream.solver.masses import as_entries
from pins_stream.solver.run import Run
from pins_stream.solver.simplex import basis, pivoting
from pins_stream.solver.simplex.slack import Slack
from pins_stream.solver.simplex.spanning import Tree

# Reduced costs above minus this share of the value count as zero: a hundredth of the promised gap.
TOLERANCE = OPTIMAL_GAP / 100
# Slack that no allowed pair can carry is forgiven up to this share, as sums of rounded weights differ.
FORGIVEN = 1e-12
PENALTY_GROWTH = 4.0
# A value of more than this many times the basis's median cost is down to a few of its arcs.
HUGE = 1e4
PIVOT_BATCH = 100_000  # return to Python this often, so that limits and Ctrl-C work
# Pricing keeps a row's entries within so many `epsilon` of its least, and breaks ties with a little noise.
PRICING_WIDTH, PRICING_NOISE, PRICING_FEWEST = 4.0, 1e-3, 3
# So many candidates always have room, within the memory plan's allowance for small things.
SMALL_ROOM = 100_000


class Crossover:
    def __init__(
        self,
        problem: Balanced,
        units: tuple[np.ndarray, np.ndarray],
        candidates: Support,
        g: np.ndarray,
        epsilon: float,
        run: Run,
    ) -> None:
        """`g` (n,) is a guess at the columns' potential, and `epsilon` the size of its errors."""
        self.problem, self.candidates, self.guess, self.run = problem, candidates, g, run
        self.m, self.n = problem.geometry.shape
        self.tree = Tree.empty(self.m, self.n)
        self.slack = Slack(self.tree, units, epsilon)
        self.query = Query(
            PRICING_WIDTH * epsilon, run.plan.row_entries // 2, PRICING_NOISE * epsilon, PRICING_FEWEST
        )
        self.search = pivoting.Search.start(candidates)
        self.best = -np.inf, g  # the best lower bound that a scan has given, and its `g`
        run.stats["pivots"] = 0

    def start(self, arcs: basis.Arcs | None) -> None:
        """Make the first basis, from flows near the optimum if there are any."""
        if arcs is not None:
            with self.run.timed("push"):
                basis.plant(self.tree, arcs, self.run)
        self.slack.settle(np.concatenate([-self.candidates.transform(self.guess), self.guess]))

    def solve(self) -> Solution:
        geometry, a, b = self.problem
        limited, recentred = True, False
        priced_at = None  # the count of pivots at the last scan, if the potentials have only pivoted since
        while True:
            if not self._optimise(limited):
                if solution := self._stop():
                    return solution
                limited = False  # rounding would take a forbidden pair, so there is no plan to give yet
                if self.slack.remains():
                    continue
            priced, priced_at = priced_at == self.run.stats["pivots"], None
            if (short := self.slack.remains()) and self._raise_penalty(priced):
                continue
            f, g = self._potentials()
            found = self.run.scan(geometry, g, self.query, f)
            solution = Solution(self._plan(), found.minima, g, vertex=True)
            (_, lower, gap), priced_at = solution.bounds(a, b), self.run.stats["pivots"]
            self.best = (lower, g) if lower > self.best[0] else self.best
            self.run.report("crossover", None if short else gap, f"{priced_at:,} pivots")
            if not short and (self._is_close(solution) or priced or not limited):
                in_use = float(solution.plan.mass @ np.abs(solution.plan.costs))
                if recentred or not limited or gap_scale(in_use, a, b, f, g) == in_use:
                    return solution
                # Potentials that dwarf the costs in use have lost digits: start each subtree from 0.
                self.slack.settle(np.zeros(self.m + self.n))
                recentred, priced_at = True, None
            del solution
            self._add(found)

    def _ordinary(self) -> float:
        """A value above this is mostly a few huge costs, which must not widen the others' tolerance."""
        sizes = np.abs(self.tree.rise[:: len(self.tree.rise) // 255 + 1])
        return HUGE * float(np.median(sizes[sizes > 0])) if sizes.any() else np.inf

    def _is_close(self, solution: Solution) -> bool:
        value, _, gap = solution.bounds(self.problem.a, self.problem.b)
        return gap * max(abs(value) / self._ordinary(), 1) <= 10 * TOLERANCE

    def _potentials(self) -> tuple[np.ndarray, np.ndarray]:
        return -self.tree.local[: self.m], self.tree.local[self.m : -1].copy()

    def _optimise(self, limited: bool) -> bool:
        """Reach the optimum over the candidates, or return False at a limit or, past one, once feasible."""
        run, most = self.run, self.run.options["max_pivots"]
        while limited or self.slack.remains():
            left = min(PIVOT_BATCH, int(most - run.stats["pivots"])) if limited and most else PIVOT_BATCH
            if limited and run.at_limit():
                break
            with run.timed("simplex"):
                tolerance = TOLERANCE * min(
                    abs(pivoting.cost(self.tree)) / self.slack.total, self._ordinary()
                )
                outcome, pivots = pivoting.improve(self.tree, self.candidates, self.search, tolerance, left)
                run.stats["pivots"] += pivots
                if outcome == pivoting.UNBOUNDED:  # through the root, since slack is too cheap
                    self.slack.charge(self.slack.penalty * PENALTY_GROWTH)
                elif pivots:
                    self.tree.refresh()
            if outcome == pivoting.OPTIMAL:
                return True
            if outcome == pivoting.PAUSED and not left:
                break
        return False

    def _raise_penalty(self, priced: bool) -> bool:
        """Make slack dearer, or return False if a scan should first look for a cheaper way to remove it."""
        geometry, penalty = self.problem.geometry, self.slack.penalty
        short, (f, g) = self.slack.short(), self._potentials()
        f[short[: self.m]], g[~short[self.m :]] = -np.inf, -np.inf
        # The least reduced cost of an arc from the rest into the subtrees that are short.
        need = (self.candidates.transform(g) - f).min()
        if need == np.inf and geometry.may_forbid:
            found = self.run.scan(geometry, g, self.query, f)
            if (need := (found.minima - f).min()) == np.inf:
                self._give_up_slack(short)
                return True
            self._add(found)
            if need < -penalty / 2:  # dear enough already
                return True
        if need > PENALTY_GROWTH * penalty and not priced:
            return False
        self.slack.charge(PENALTY_GROWTH * (penalty + (max(need, 0) if need < np.inf else 3 * penalty)))
        return True

    def _give_up_slack(self, short: np.ndarray) -> None:
        """No allowed pair leads into the subtrees that are short, which proves that they stay so."""
        if (share := self.slack.share()) > FORGIVEN:
            source, target = self.run.side_names
            cols = self.problem.geometry.cols[short[self.m :]]
            raise InfeasibleError(
                f"infeasible: the forbidden pairs leave {share:.3g} of the mass with no route. "
                f"{len(cols):,} {target}(s), such as {target} {cols[0]}, outweigh all the "
                f"{source}s that they may be paired with",
                share,
            )
        self.slack.forgive()

    def _add(self, found: Support) -> None:
        """Keep the old candidates too while there is room; the tree holds its own arcs regardless."""
        room = support_entries(self.m, self.n, self.run.plan.row_entries)
        fits = len(self.candidates.cols) + len(found.cols) <= max(room, SMALL_ROOM)
        self.candidates = union(found, self.candidates, self.n) if fits else found
        self.search = pivoting.Search.start(self.candidates)
        if room > SMALL_ROOM:  # however many rounds there are, the heap must not grow with them
            release_freed()

    def _plan(self) -> Entries:
        _, a, b = self.problem
        nodes, supplies, m = self.tree.nodes, self.slack.supplies, self.m
        below = np.flatnonzero((nodes["parent"] != self.slack.root) & (nodes["flow"] != 0)).astype(np.uint32)
        above, up = nodes["parent"][below], below < m
        rows, cols = np.where(up, below, above), np.where(up, above, below) - np.uint32(m)
        costs = np.where(up, -1.0, 1.0) * self.tree.rise[below]
        units = supplies[:m], -supplies[m:]
        return as_entries(rows, cols, np.abs(nodes["flow"][below]), costs, units, (a, b))

    def _stop(self) -> Solution | None:
        geometry, a, b = self.problem
        if not (plan := round_plan(self._plan(), geometry, a, b)):
            return None
        priced = [self.best[1]] if self.best[0] > -np.inf else []
        return best_certified(plan, self.problem, [self.guess, *priced])
