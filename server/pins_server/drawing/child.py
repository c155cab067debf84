"""The entry point of the child that draws a saved result, or a table, which needs no inputs."""

from typing import Any

from pins_server.drawing.heatmap import heat_map
from pins_server.drawing.picture import picture
from pins_stream.base.options import checked
from pins_stream.memory.supervised import Send, serve
from pins_stream.problem.definition import Problem, named
from pins_stream.problem.imagined import imagined
from pins_stream.runner.child.opening import open_inputs
from pins_stream.runner.tasks import ExportTask, task_from_json
from pins_stream.storage.result_files import load_result
from pins_stream.storage.table_files import load_table


def draw(request: dict[str, Any], send: Send) -> dict[str, Any]:
    task = task_from_json(request)
    assert isinstance(task, ExportTask)
    if not (task.cost or task.source):
        return heat_map(load_table(task.result))
    result = load_result(task.result)
    if task.cost:  # only its shape matters, so the matrix may have been deleted
        return picture(Problem(named(*imagined(*result.plan.shape)), checked({})), result)
    return picture(Problem(named(*open_inputs(task)), checked({"metric": result.metric})), result)


if __name__ == "__main__":
    serve(draw)
