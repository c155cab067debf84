"""Fill a table. Its cells say what is left to do, so nothing else grows with the number of pairs."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from hashlib import blake2b
from itertools import chain
from typing import Any

import numpy as np

from pins_stream.base import jit
from pins_stream.base.distance_table import STATUSES, Failure, Table
from pins_stream.base.errors import PinsError
from pins_stream.base.options import PORTABLE
from pins_stream.memory.projection import TREE_DIM, MemoryPlan
from pins_stream.memory.side_by_side import LanePlan
from pins_stream.memory.supervised import refused_allocation
from pins_stream.memory.usage import peak_rss
from pins_stream.problem.definition import Problem
from pins_stream.problem.pairs import Pairs, sort_of
from pins_stream.solver import session
from pins_stream.solver.many.items import Item
from pins_stream.solver.many.lanes import Lanes, batches
from pins_stream.solver.many.tally import Count, Tally, effort
from pins_stream.solver.small import calls
from pins_stream.solver.small.batch import GAP, LOWER_BOUND, VALUE, Clouds
from pins_stream.storage.pair_log import Finished

PENDING, OPTIMAL, FAILED = -1, STATUSES.index("optimal"), STATUSES.index("failed")
MOST_FAILURES = 1000
# The small pairs of whole rows are gathered until there are so many, and then cut into batches.
GATHERED_PAIRS = 1 << 13


def _figures(problem: Problem, plan: MemoryPlan) -> tuple[float, float, float, str]:
    """The plan stays where it was made."""
    result = session.solve(problem, plan)
    return result.value, result.lower_bound, result.gap, result.status


class Filling:
    """Making one checks every item. `weights` has an entry for each item and then each of the others."""

    def __init__(self, pairs: Pairs, plan: LanePlan, weights: Sequence[Any] | None = None) -> None:
        self.pairs, self.plan, self._started = pairs, plan, time.perf_counter()
        sides = (*pairs.items, *(pairs.others or ()))
        holds = np.cumsum([pairs.held_bytes(side) for side in sides]) <= plan.held_bytes
        rows = zip(sides, weights or [None] * len(sides), holds.tolist(), strict=True)
        self._items = [Item(side, given, pairs.options, hold) for side, given, hold in rows]
        self._live = np.array([item.live for item in self._items], np.int64)
        self._first_column = 0 if pairs.others is None else len(pairs.items)  # its place among the items
        self._figures = [np.full(pairs.shape, np.nan) for _ in range(3)]
        self._statuses = np.full(pairs.shape, PENDING, np.int8)
        self._failures: list[Failure] = []
        if pairs.has_zero_diagonal:
            for array in (*self._figures, self._statuses):
                np.fill_diagonal(array, 0)

    def fingerprint(self) -> str:
        """Equal only for tables of the same numbers under the same options."""
        options = [self.pairs.options.get(name) for name in PORTABLE]
        digest = blake2b(repr((self.pairs.shape, self._first_column, options)).encode(), digest_size=16)
        for item in self._items:
            digest.update(item.digest())
        return digest.hexdigest()

    def enter(self, finished: Finished) -> None:
        rows, columns, *figures = finished
        for array, numbers in zip((*self._figures, self._statuses), figures, strict=True):
            array[rows, columns] = numbers
            if self.pairs.is_symmetric:
                array[columns, rows] = numbers

    def left(self) -> int:
        return sum(len(columns) for _, columns in self._pending())

    def finish(
        self, report: Callable[[Count], None] | None = None, keep: Callable[[Finished], None] | None = None
    ) -> Table:
        """Solve the pairs that were not entered. `keep` gets those that succeed, as they do."""
        jit.prepare()
        resumed = self.pairs.count - self.left()
        tally = Tally(self.pairs.count, resumed, sum(self._effort(*row) for row in self._pending()), report)
        with Lanes(self.plan, self.pairs.largest) as lanes:
            for finished in chain(self._solve_small(lanes), self._solve_rest(lanes)):
                self.enter(finished)
                failed = finished.statuses[0] == FAILED
                if keep and not failed:
                    keep(finished)
                spent = self._effort(finished.rows, np.array(finished.columns))
                tally.add(len(finished.rows), spent, 0.0 if failed else max(finished.gaps))
        return self._table(resumed, lanes.worker_rss)

    def _pending(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each row, with its columns that are still to solve."""
        for i, statuses in enumerate(self._statuses):
            first = i if self.pairs.is_symmetric else 0
            yield i, first + np.flatnonzero(statuses[first:] == PENDING)

    def _effort(self, rows: Any, columns: np.ndarray) -> float:
        return float(effort(self._live[rows] + self._live[self._first_column + columns]).sum())

    def _solve_small(self, lanes: Lanes) -> Iterator[Finished]:
        if calls.accepts(self.pairs.options):
            count = lanes.count * (1 + lanes.on_cluster)  # a batch is short beside its trip to a worker
            for _, finished in lanes.each(
                partial(self._solve_batch, lanes), self._small_batches(count), count
            ):
                if finished.rows:
                    yield finished

    def _solve_rest(self, lanes: Lanes) -> Iterator[Finished]:
        cells = ((i, j) for i, columns in self._pending() for j in columns.tolist())
        for (i, j), outcome in lanes.each(partial(self._solve_pair, lanes, self.left()), cells):
            if isinstance(outcome, Failure) and len(self._failures) < MOST_FAILURES:
                self._failures.append(outcome)
            failed = Finished([i], [j], [np.nan], [np.nan], [np.nan], [FAILED])
            yield outcome if isinstance(outcome, Finished) else failed

    def _small_batches(self, lanes: int) -> Iterator[np.ndarray]:
        """(k, 2) places among the items."""
        form, dim = calls.metric_of(self.pairs.options).form, self.pairs.largest.dim
        gathered, count = [], 0
        for i, columns in self._pending():
            places = self._first_column + self._uncrossed(i, columns)
            places = places[calls.is_small(self._live[i], self._live[places], dim, form)]
            gathered.append(np.column_stack([np.full(len(places), i), places]))
            count += len(places)
            if count >= GATHERED_PAIRS or (count and i + 1 == len(self.pairs.items)):
                run, gathered, count = np.concatenate(gathered), [], 0
                yield from (run[part] for part in batches(self._live[run], dim, lanes))

    def _uncrossed(self, i: int, columns: np.ndarray) -> np.ndarray:
        """Those whose coordinates, as they were prepared, meet the row's in order."""
        pairs, sort = self.pairs, sort_of(self.pairs.items[i])
        if not pairs.crossed:
            return columns
        return columns[
            np.array([(sort, sort_of(pairs.columns[j])) not in pairs.crossed for j in columns], bool)
        ]

    def _solve_batch(self, lanes: Lanes, places: np.ndarray) -> Finished:
        """Those of these pairs that the small solver does not decline."""
        used, pairs = np.unique(places, return_inverse=True)
        points, weights = zip(*(self._items[k].cloud() for k in used.tolist()), strict=True)
        options, pairs = self.pairs.options, np.ascontiguousarray(pairs.reshape(-1, 2), np.int64)
        arguments = (
            Clouds.joined(points, weights),
            pairs,
            calls.metric_of(options).form,
            options["max_pivots"],
        )
        figures = lanes.call(calls.solve_values, *arguments)
        solved = ~np.isnan(figures[:, VALUE])
        rows, columns = (places[solved] - [0, self._first_column]).T.tolist()
        values, lower_bounds, gaps = figures[solved][:, [VALUE, LOWER_BOUND, GAP]].T.tolist()
        return Finished(rows, columns, values, lower_bounds, gaps, [OPTIMAL] * len(rows))

    def _solve_pair(self, lanes: Lanes, among: int, cell: tuple[int, int]) -> Finished | Failure:
        i, j = cell
        source, target = self._items[i], self._items[self._first_column + j]
        try:
            send = lanes.on_cluster and self.pairs.largest.dim <= TREE_DIM  # else workers read the store
            x, y = (item.loaded() if send else item.opened() for item in (source, target))
            y = y._replace(name=f"{y.name} as the target") if y.name == x.name else y
            problem = Problem(
                (x, y), self.pairs.options | {"progress": None}, (source.weights, target.weights)
            )
            value, lower_bound, gap, status = lanes.call(_figures, problem, lanes.plan_for(problem, among))
        except Exception as error:  # a user's cost function may raise anything
            if refused_allocation(error):
                raise
            cause = error if isinstance(error, PinsError) else f"{type(error).__name__}: {error}"
            return Failure(i, j, f"{source.name} against {target.name}: {cause}")
        return Finished([i], [j], [value], [lower_bound], [gap], [STATUSES.index(status)])

    def _table(self, resumed: int, worker_rss: dict[str, int]) -> Table:
        pairs, options, (values, lower_bounds, gaps) = self.pairs, self.pairs.options, self._figures
        failed = sum(
            int((row[i * pairs.is_symmetric :] == FAILED).sum()) for i, row in enumerate(self._statuses)
        )
        return Table(
            values,
            lower_bounds,
            gaps,
            rows=tuple(item.name for item in pairs.items),
            columns=tuple(item.name for item in pairs.columns),
            status=STATUSES[self._statuses.max()],
            gap=float(np.fmax.reduce(gaps, axis=None, initial=0.0)),
            pairs=pairs.count,
            failed=failed,
            failures=tuple(sorted(self._failures)),
            resumed_pairs=resumed,
            metric=pairs.largest.metric,
            power=options["power"],
            mass="max" if options["mass"] is None and options["max_cost"] is not None else options["mass"],
            max_cost=options["max_cost"],
            method=options["method"],
            seconds=time.perf_counter() - self._started,
            peak_rss_bytes=peak_rss(),
            worker_rss_bytes=worker_rss,
        )
