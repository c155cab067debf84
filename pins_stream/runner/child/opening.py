"""In the child: turn a task's paths into a problem."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pins_stream.base.errors import InputError, warn
from pins_stream.base.options import Options
from pins_stream.memory.supervised import Send
from pins_stream.problem.definition import Problem, named
from pins_stream.runner.tasks import ImportTask, ProblemTask
from pins_stream.storage.datasets import Dataset, is_dataset, open_dataset, opens_in_place

if TYPE_CHECKING:
    import numpy as np


def do_import(task: ImportTask) -> Dataset:
    """Store one file."""
    from pins_stream.readers.importing import import_file

    return import_file(task.path, task.dest, task.options, name=task.name, untrusted=task.untrusted)


def open_problem(task: ProblemTask, options: Options, send: Send) -> Problem:
    problem = Problem(named(*open_inputs(task, send)), options, _cost_weights(task, send))
    warn(problem.warnings)
    return problem


def open_inputs(task: ProblemTask, send: Send | None = None) -> list[Dataset]:
    """The cost matrix, or the source and the target, after any imports. Says how each was read."""
    paths = {"cost": task.cost} if task.cost else {"source": task.source, "target": task.target}
    imports = {each.dest: each for each in task.imports}
    datasets = []
    for role, path in paths.items():
        if path is None:
            raise InputError("a problem needs a source and a target, or a cost matrix")
        dataset = open_or_import(imports[path]) if path in imports else open_dataset(path)
        if send:
            send({"event": "read", "role": role, "read_as": dataset.read_as})
        datasets.append(dataset)
    return datasets


def open_or_import(task: ImportTask) -> Dataset:
    """Nothing is copied that is stored already: by an earlier child, by `import`, or as a matrix."""
    if is_dataset(task.dest):
        return open_dataset(task.dest)
    if task.untrusted:
        return do_import(task)
    if is_dataset(task.path):  # the reading flags are for the other input, and this one says how it was read
        if task.options.weights_file:
            raise InputError(f"{task.path} is stored with its weights: give a weights file when importing it")
        return open_dataset(task.path)
    return open_dataset(task.path) if opens_in_place(task.path, task.options) else do_import(task)


def _cost_weights(task: ProblemTask, send: Send) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The weights of a cost matrix's rows and columns, `None` where they are uniform."""
    sides: list[np.ndarray | None] = []
    for role, path in (("source_weights", task.source_weights), ("target_weights", task.target_weights)):
        weights = None
        if path is not None:
            from pins_stream.readers.importing import read_weights

            weights = read_weights(path)
            send({"event": "read", "role": role, "read_as": f"{len(weights):,} weights"})
        sides.append(weights)
    return sides[0], sides[1]
