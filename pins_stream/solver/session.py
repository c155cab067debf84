"""From a problem to its result: plan the memory, open the threads or the cluster, and run the method."""

import dataclasses
import math

from pins_stream.base import jit
from pins_stream.base.options import is_partial
from pins_stream.base.progress import Checkpoints
from pins_stream.base.result import Result
from pins_stream.geometry.interface import Costs
from pins_stream.geometry.listed import ListedCosts
from pins_stream.geometry.points import PointCosts
from pins_stream.geometry.survey import survey
from pins_stream.geometry.tiles.matrix import MatrixCosts
from pins_stream.memory.projection import MemoryPlan, fit_workers, plan_memory
from pins_stream.memory.usage import peak_rss
from pins_stream.parallel.executors import Tasks
from pins_stream.parallel.placement import open_tasks
from pins_stream.problem import contents
from pins_stream.problem.definition import Problem
from pins_stream.solver import driver, masses, partial
from pins_stream.solver.run import Run

# Totals that differ by more than this share were not meant to be equal.
CLEARLY = 1e-3


def solve(problem: Problem, plan: MemoryPlan | None = None, checkpoints: Checkpoints | None = None) -> Result:
    """Unless the caller has made a `plan`, the problem's budget bounds what this call adds to the process."""
    options, (a, b) = problem.options, contents.weights(problem)
    first_call = not jit.kernels_loaded()
    plan = plan or plan_memory(
        problem.shape, options["memory_budget"], whole_process=False, first_call=first_call
    )
    jit.prepare()
    run = Run(options, plan, checkpoints or Checkpoints())
    run.report("prepare")
    with open_tasks(plan.threads, options["store"]) as tasks:
        plan = run.plan = fit_workers(problem.shape, plan, tasks.workers)
        if is_partial(options):
            result = partial.solve(_costs(problem, plan, tasks), a, b, run)
        elif options["method"] == "pins":
            result = driver.solve(_costs(problem, plan, tasks), a, b, run)
        else:
            from pins_stream.solver import paper

            result = paper.solve(_costs(problem, plan, tasks), a, b, run)
    counts = {"outer_steps": run.steps, "dask_tasks": tasks.count, "projected_bytes": plan.projected}
    totals = masses.total(a), masses.total(b)
    unequal = all(contents.has_weights(problem)) and not math.isclose(*totals, rel_tol=CLEARLY)
    return dataclasses.replace(
        result,
        totals=totals,
        rescaled=unequal and not is_partial(options),
        power=None if options["power"] is None else float(options["power"]),
        metric=problem.shape.metric,
        method=options["method"],
        seconds=run.seconds(),
        peak_rss_bytes=peak_rss(),
        worker_rss_bytes=tasks.worker_rss,
        stats={**run.stats, **counts},
        trace=run.trace,
    )


def _costs(problem: Problem, plan: MemoryPlan, tasks: Tasks) -> Costs:
    if problem.is_matrix:
        matrix = contents.values(problem.inputs[0])
        return (
            MatrixCosts(matrix, plan, tasks) if problem.shape.entries is None else ListedCosts.checked(matrix)
        )
    clouds = {side.name: contents.points(side) for side in problem.inputs}
    x, y = clouds.values()
    return PointCosts(x, y, problem.metric, survey(clouds, problem.metric), plan, tasks)
