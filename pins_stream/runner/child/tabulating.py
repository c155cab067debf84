"""In the child: read a table's items, check the budget, solve the pairs that are left and save."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pins_stream.base.errors import PinsError, StorageError, warn
from pins_stream.base.kernel_cache import kernels_ready
from pins_stream.base.options import checked
from pins_stream.memory.runtime import library_bytes
from pins_stream.memory.supervised import Send
from pins_stream.memory.usage import current_rss, peak_rss
from pins_stream.problem.definition import Input
from pins_stream.problem.pairs import Pairs, about, labelled
from pins_stream.runner.child import connecting
from pins_stream.runner.child.checkpointing import INTERVAL_SECONDS
from pins_stream.runner.child.opening import open_or_import
from pins_stream.runner.child.solving import READY_BYTES
from pins_stream.runner.floors import plan_table
from pins_stream.runner.tasks import Context, TableTask
from pins_stream.storage.datasets import open_dataset
from pins_stream.storage.locations import shown
from pins_stream.storage.pair_log import Finished, PairLog

if TYPE_CHECKING:
    from pins_stream.solver.many.filling import Filling
    from pins_stream.solver.many.tally import Count


def tabulate(task: TableTask, context: Context, send: Send) -> dict[str, Any]:
    """The table's summary, or a request to be started again once the items are stored."""
    ready = max(READY_BYTES, current_rss()) + library_bytes(task.locations)
    items = _open(task, "items", task.items, task.item_names, send)
    others = None if task.others is None else _open(task, "others", task.others, task.other_names, send)
    pairs = Pairs(items, others, checked(task.options))
    warn(pairs.warnings)
    plan = plan_table(pairs, context.budget, on_cluster=task.scheduler is not None, locations=task.locations)
    leftover = max(0, current_rss() - ready) if task.imports and context.may_restart else 0
    if context.may_restart and (plan.projected + leftover > context.budget or not kernels_ready()):
        return {"restart": True}
    send({"event": "planned", "floor_bytes": plan.floor, "projected_bytes": plan.projected + leftover})

    from pins_stream.solver.many.filling import Filling
    from pins_stream.storage.table_files import save_table

    def report(count: Count) -> None:
        more = {"total": count.total, "remaining_seconds": count.remaining_seconds}
        send({"event": "progress", **count.progress()._asdict(), **more})

    filling = Filling(pairs, plan)
    keep = _Keeper(task.checkpoint_path, filling, send).keep if task.checkpoint_path else None
    with ExitStack() as stack:
        sampled = stack.enter_context(connecting.connected(task.scheduler, send)) if task.scheduler else {}
        table = filling.finish(report, keep)
    workers = sampled | {name: max(rss, sampled.get(name, 0)) for name, rss in table.worker_rss_bytes.items()}
    peak = max(context.earlier_peak, peak_rss() + context.outside_bytes)
    table = replace(table, peak_rss_bytes=peak, worker_rss_bytes=workers)
    extra = {"budget_bytes": context.budget, "projected_bytes": plan.projected + leftover}
    if task.out:
        save_table(table, task.out, extra)
    return table.summary() | extra


def _open(
    task: TableTask, side: str, paths: Sequence[str], names: Sequence[str], send: Send
) -> tuple[Input, ...]:
    """One side's items, after any imports. Says how each was read."""
    names, datasets = names or list(map(shown, paths)), []
    imports = {each.dest: each for each in task.imports}
    for k, (path, name) in enumerate(zip(paths, names, strict=True)):
        try:
            datasets.append(open_or_import(imports[path]) if path in imports else open_dataset(path))
        except PinsError as error:
            raise about(name, error) from error.__cause__
        send({"event": "read", "role": f"{side}[{k}]", "name": name, "read_as": datasets[-1].read_as})
    return labelled(datasets, names)


class _Keeper:
    """Enters the pairs of an earlier run, and logs new ones. That only saves time, so trouble is a notice."""

    def __init__(self, folder: str, filling: Filling, send: Send) -> None:
        self._log, self._send = PairLog(folder, filling.fingerprint()), send
        self._kept, self._due, self._failing = 0, 0.0, False
        try:
            for finished in self._log.read():
                filling.enter(finished)
                self._kept += len(finished.rows)
        except StorageError as error:
            send({"event": "notice", "message": f"Starting over: {error}"})
        if self._kept:
            send({"event": "resumed", "step": self._kept})

    def keep(self, finished: Finished) -> None:
        sync = time.monotonic() >= self._due
        try:
            self._log.append(finished, sync)
        except StorageError as error:
            if not self._failing:
                self._send({"event": "notice", "message": f"No checkpoint was saved: {error}"})
            self._failing = True
            return
        self._kept, self._failing = self._kept + len(finished.rows), False
        if sync:
            self._due = time.monotonic() + INTERVAL_SECONDS
            self._send({"event": "checkpoint", "step": self._kept})
