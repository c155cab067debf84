"""In the child: read the inputs, check the budget against the floor, solve and save."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from pins_stream.base.kernel_cache import kernels_ready
from pins_stream.base.options import Options, checked
from pins_stream.base.progress import Checkpoints, Progress
from pins_stream.memory.runtime import library_bytes
from pins_stream.memory.sizes import MiB
from pins_stream.memory.supervised import Send
from pins_stream.memory.usage import current_rss, peak_rss
from pins_stream.runner.child import connecting
from pins_stream.runner.child.checkpointing import Checkpointer
from pins_stream.runner.child.opening import open_problem
from pins_stream.runner.floors import plan_solve
from pins_stream.runner.tasks import Context, SolveTask

# The RSS of a child that has loaded LLVM and NumPy, which the solve needs anyway. More than this after
# an import is a reader's library or its freed pages, which the projection knows nothing of.
READY_BYTES = 46 * MiB


def solve(task: SolveTask, context: Context, send: Send) -> dict[str, Any]:
    """The result's summary, or a request to be started again once the inputs are stored."""
    places = [*task.locations, task.options.get("store")]
    ready = max(READY_BYTES, current_rss()) + library_bytes(places)  # a warm start holds the solver already
    problem = open_problem(task, solve_options(task, send), send)
    plan = plan_solve(problem.shape, context.budget, on_cluster=task.scheduler is not None, locations=places)
    leftover = max(0, current_rss() - ready) if task.imports and context.may_restart else 0
    if context.may_restart and (plan.projected + leftover > context.budget or not kernels_ready()):
        return {"restart": True}
    send({"event": "planned", "floor_bytes": plan.floor, "projected_bytes": plan.projected + leftover})

    from pins_stream.solver import session
    from pins_stream.storage.result_files import save_result

    checkpoints = None
    if task.checkpoint_path:
        checkpointer = Checkpointer(task.checkpoint_path, send)
        checkpoints = Checkpoints(checkpointer.offer, checkpointer.load())
    with ExitStack() as stack:
        sampled = stack.enter_context(connecting.connected(task.scheduler, send)) if task.scheduler else {}
        result = session.solve(problem, plan, checkpoints)
    workers = sampled | {
        name: max(rss, sampled.get(name, 0)) for name, rss in result.worker_rss_bytes.items()
    }
    peak = max(context.earlier_peak, peak_rss() + context.outside_bytes)
    result = replace(result, peak_rss_bytes=peak, worker_rss_bytes=workers)
    extra = {"budget_bytes": context.budget, "projected_bytes": plan.projected + leftover}
    if task.out:
        save_result(result, task.out, extra)
    return result.summary() | extra


def solve_options(task: SolveTask, send: Send) -> Options:
    """The task's options, with reports sent to the parent."""

    def report(progress: Progress) -> None:
        send({"event": "progress", **progress._asdict()})

    return checked({**task.options, "progress": report})
