"""A job's inputs on disk, and the task that names them to its child."""

import struct
import sys
from array import array
from collections import Counter
from itertools import chain
from pathlib import Path
from typing import Any

from pins_server.records.documents import Job
from pins_server.records.folder import DataFolder, JobFolder
from pins_stream.runner.tasks import ImportTask, ProblemTask, SolveTask, TableTask
from pins_stream.storage.locations import join, replacing
from pins_stream.storage.metadata import NPY_MAGIC
from pins_stream.storage.read_options import ReadOptions

# The .npy format pads its header so that the values start on this boundary.
NPY_ALIGNMENT = 64


def slot_name(role: str, index: int) -> str:
    """What an input's files in the job's folder are named for."""
    return f"{role}-{index}" if role in ("items", "others") else role


def save_inline(inline: dict[str, list[Any]], folder: JobFolder) -> None:
    """Put inline values safely on disk. The job's child stores them as Zarr, like any file."""
    with replacing(folder.root) as draft:
        inputs = JobFolder(draft).inputs
        inputs.mkdir()
        for name, values in inline.items():
            (inputs / name).write_bytes(_npy(values))


def _npy(values: list[Any]) -> bytes:
    """A vector or a table as an .npy file, written here to keep NumPy out of the server."""
    nested = isinstance(values[0], list)
    shape = (len(values), len(values[0])) if nested else (len(values),)
    order = "<" if sys.byteorder == "little" else ">"
    start = NPY_MAGIC + b"\x01\x00"
    header = repr({"descr": f"{order}f8", "fortran_order": False, "shape": shape}).encode()
    header += b" " * (-(len(start) + struct.calcsize("<H") + len(header) + 1) % NPY_ALIGNMENT) + b"\n"
    numbers = array("d", chain.from_iterable(values) if nested else values)
    return start + struct.pack("<H", len(header)) + header + numbers.tobytes()


def problem_of(job: Job, data: DataFolder, shared: str | None = None) -> ProblemTask:
    """Where the inputs of a job that is one problem are, with the imports that put them there."""
    places, imports = _places(job, data, shared)
    fields: dict[str, Any] = {each.role: place for each, place in zip(job.inputs, places, strict=True)}
    if "cost" in fields:
        inputs = data.job(job.id).inputs
        fields |= {f"{side}_weights": _weights(inputs, side) for side in ("source", "target")}
    return ProblemTask(**fields, imports=imports)


def task_of(job: Job, data: DataFolder, shared: str | None, **settings: Any) -> SolveTask | TableTask:
    """The job as a task, with `settings` for the fields that name no input."""
    if not job.is_table:
        return SolveTask(**vars(problem_of(job, data, shared)), **settings)
    places, imports = _places(job, data, shared)
    names, rows = tuple(each.name for each in job.inputs), sum(each.role == "items" for each in job.inputs)
    return TableTask(
        items=places[:rows],
        others=places[rows:] or None,
        item_names=names[:rows],
        other_names=names[rows:],
        imports=imports,
        **settings,
    )


def _places(job: Job, data: DataFolder, shared: str | None) -> tuple[tuple[str, ...], tuple[ImportTask, ...]]:
    """Each input's dataset, and the imports that make those that are not there yet.

    A cluster's workers need not see the data folder, so with a `shared` place its inputs are copied there.
    """
    inputs = data.job(job.id).inputs
    inline = {path.name.partition(".")[0]: path for path in inputs.glob("*.*.npy")}
    places, imports, seen = [], [], Counter[str]()
    for each in job.inputs:
        slot = slot_name(each.role, seen[each.role])
        seen[each.role] += 1
        if each.store or (each.dataset and not shared):
            places.append(each.store or str(data.dataset(each.dataset or "")))
            continue
        if each.dataset:
            path, options = data.dataset(each.dataset), ReadOptions()
        else:
            path = inline[slot]
            options = ReadOptions(kind=path.name.split(".")[1], weights_file=_weights(inputs, slot))
        places.append(join(shared or str(inputs), f"{slot}.zarr"))
        # A trusted dataset or matrix would be opened in place. Only a trusted file may name its weights.
        imports.append(ImportTask(str(path), places[-1], options, slot, untrusted=not options.weights_file))
    return tuple(places), tuple(imports)


def _weights(inputs: Path, slot: str) -> str | None:
    path = inputs / f"{slot}_weights.npy"
    return str(path) if path.exists() else None
