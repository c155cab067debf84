"""In the child: tasks on a saved result."""

from dataclasses import asdict
from typing import Any

from pins_stream.base.metrics import METRICS
from pins_stream.base.options import checked
from pins_stream.memory.supervised import Send
from pins_stream.runner.child.opening import open_inputs, open_problem
from pins_stream.runner.floors import verify_threads
from pins_stream.runner.tasks import Context, ExportTask, VerifyTask


def verify(task: VerifyTask, context: Context, send: Send) -> dict[str, Any]:
    """Recheck the result against every pair of its inputs."""
    from pins_stream.results.verification import verify_costs, verify_datasets
    from pins_stream.storage.result_files import load_result

    def report(done: float) -> None:
        send(
            {"event": "progress", "stage": "verify", "step": 0, "gap": None, "detail": f"{done:.0%} of pairs"}
        )

    result = load_result(task.result)
    metric = {"metric": result.metric} if result.metric in METRICS and not task.cost else {}
    problem = open_problem(task, checked(metric), send)  # a metric may choose columns by their names
    inputs = [each.values for each in problem.inputs]
    threads = verify_threads(problem.shape, context.budget, [*task.locations, task.result])
    if task.cost:
        return asdict(verify_costs(result, inputs[0].data, *problem.weights, threads, report))
    return asdict(verify_datasets(result, inputs[0], inputs[1], threads, report))


def export(task: ExportTask) -> dict[str, Any]:
    """Write the table and the picture that the task names."""
    from pins_stream.results.export import export_csv
    from pins_stream.storage.result_files import load_result

    result = load_result(task.result)
    if task.csv:
        export_csv(result, task.csv)
    if task.plot:
        from pins_stream.results.plots import plot

        source, target = open_inputs(task) if task.source else (None, None)
        plot(result, source, target, task.plot)
    return {}
