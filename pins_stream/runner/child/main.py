"""The child's entry point: do one task and answer. Each task imports only what it needs."""

import warnings
from dataclasses import asdict
from typing import Any

from pins_stream.base.errors import InputWarning, PinsError
from pins_stream.memory import libraries
from pins_stream.memory.supervised import Send, refused_allocation, serve
from pins_stream.runner.failures import error_to_json
from pins_stream.runner.tasks import (
    ColorTask,
    CompileTask,
    Context,
    ExportTask,
    ImportTask,
    SolveTask,
    StoreTask,
    TableTask,
    Task,
    task_from_json,
)


def handle(request: dict[str, Any], send: Send) -> dict[str, Any]:
    """Errors that we raise on purpose are answers. Any other ends the process with its traceback."""

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        send({"event": "notice", "message": str(message), "warning": True})

    warnings.showwarning = show_warning
    warnings.simplefilter("always", InputWarning)
    try:
        return _do(task_from_json(request["task"]), Context(**request["context"]), send)
    except PinsError as error:
        if refused_allocation(error):
            raise
        return {"error": error_to_json(error)}


def _do(task: Task, context: Context, send: Send) -> dict[str, Any]:
    if isinstance(task, SolveTask | TableTask):
        libraries.start_llvm()
    libraries.trim_while_importing()
    from pins_stream.runner.child import coloring, compiling, opening, saved, solving, storing, tabulating

    if isinstance(task, CompileTask):
        compiling.compile_once()
        return {}
    if isinstance(task, StoreTask):
        storing.do_errands(task)
        return {}
    if isinstance(task, ImportTask):
        return asdict(opening.do_import(task).info)
    if isinstance(task, ColorTask):
        return coloring.transfer(task, context, send)
    if isinstance(task, SolveTask):
        return solving.solve(task, context, send)
    if isinstance(task, TableTask):
        return tabulating.tabulate(task, context, send)
    if isinstance(task, ExportTask):
        return saved.export(task)
    return saved.verify(task, context, send)


if __name__ == "__main__":
    serve(handle)
