"""From what a request names to files that a child can open, with the shape that decides its memory."""

import math
import os
import struct
import sys
from array import array
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from pins_server.jobs.request import JobRequest, Reference, Side
from pins_server.records.documents import Input, Job, Role
from pins_server.records.folder import DataFolder, JobFolder
from pins_server.records.queries import Records
from pins_server.refusals import Refusal
from pins_server.settings import Settings
from pins_stream.base.errors import InputError, StorageError
from pins_stream.base.options import checked
from pins_stream.problem.definition import Problem, named
from pins_stream.runner.tasks import ImportTask, ProblemTask
from pins_stream.storage.datasets import DatasetInfo, dataset_info, describe
from pins_stream.storage.locations import join, replacing
from pins_stream.storage.metadata import NPY_MAGIC, ArrayHeader, item_bytes, row_chunks
from pins_stream.storage.read_options import ReadOptions

# The .npy format pads its header so that the values start on this boundary.
NPY_ALIGNMENT = 64


@dataclass(frozen=True)
class Resolved:
    inputs: list[Input]
    problem: Problem
    inline: dict[str, list[Any]]  # values by file name


def allowed_store(text: str, settings: Settings) -> Path:
    """The real path that `text` names, if it lies under a root. A relative one is tried under each."""
    if "://" in text or "::" in text or "\0" in text:
        raise Refusal(422, "bad_input", "a store is a path on the server, never a URL")
    allowed = [
        path
        for path in (Path(os.path.realpath(root / text)) for root in settings.store_roots)
        if any(map(path.is_relative_to, settings.store_roots)) and not path.is_relative_to(settings.data_dir)
    ]
    if not allowed:
        raise Refusal(403, "store_not_allowed", f"{text!r} is not under a root given with --store-root")
    for path in filter(os.path.exists, allowed):
        return path
    raise InputError(f"there is no store {text!r}")


class Resolver:
    def __init__(self, settings: Settings, folder: DataFolder, records: Records) -> None:
        self._settings, self._folder, self._records = settings, folder, records

    def resolve(self, request: JobRequest) -> Resolved:
        """Find a request's inputs, and check that they make one problem."""
        inline: dict[str, list[Any]] = {}
        if request.cost is None:
            assert request.source and request.target
            source, x = self._side("source", request.source, inline)
            target, y = self._side("target", request.target, inline)
            return Resolved([source, target], Problem(named(x, y), checked(request.options)), inline)

        if rows := request.cost.matrix:
            rows = [[math.inf if cost is None else cost for cost in row] for row in rows]
            cost, info = _inline("cost", "matrix", rows, inline)
        else:
            cost, info = self._stored("cost", request.cost)
        if info.kind != "matrix":
            raise InputError(f"the cost is {info.read_as}: upload it with as=matrix")
        m, n = info.shape
        for role, count, what in (("source_weights", m, "rows"), ("target_weights", n, "columns")):
            if weights := getattr(request, role):
                if len(weights) != count:
                    raise InputError(f"{role} has {len(weights)} weights for the cost's {count} {what}")
                inline[f"{role}.npy"] = weights
        return Resolved([cost], Problem(named(info), checked(request.options)), inline)

    def _side(self, role: Role, side: Side, inline: dict[str, list[Any]]) -> tuple[Input, DatasetInfo]:
        if side.weights:
            inline[f"{role}_weights.npy"] = side.weights
        if rows := side.points or side.grid:
            return _inline(role, "points" if side.points else "grid", rows, inline)
        found, info = self._stored(role, side)
        if info.kind == "matrix":
            route = "POST /v1/datasets?store=" if side.store else "an upload"
            raise InputError(f"the {role} is {info.read_as}: make it points or a grid with {route}")
        return found, info

    def _stored(self, role: Role, reference: Reference) -> tuple[Input, DatasetInfo]:
        if reference.store is not None:
            path = allowed_store(reference.store, self._settings)
            try:
                info = dataset_info(path)
            except StorageError as error:
                raise InputError(str(error)) from error
            return Input(role=role, name=path.name, read_as=info.read_as, store=str(path)), info
        try:
            dataset = self._records.dataset(reference.dataset or "")
        except Refusal:
            raise Refusal(
                422, "unknown_dataset", f"{role}: there is no dataset {reference.dataset!r}"
            ) from None
        info = dataset_info(self._folder.dataset(dataset.id))
        return Input(role=role, name=dataset.name, read_as=dataset.read_as, dataset=dataset.id), info


def _inline(
    role: Role, kind: str, rows: list[Any], inline: dict[str, list[Any]]
) -> tuple[Input, DatasetInfo]:
    inline[f"{role}.{kind}.npy"] = rows
    shape = (len(rows), len(rows[0]))
    header = ArrayHeader(shape, "float64", row_chunks(shape, item_bytes("float64")))
    info = DatasetInfo(kind, shape, header.dtype, header.chunk_bytes, describe(kind, shape))
    return Input(role=role, name=f"inline {kind}", read_as=info.read_as), info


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
    """Where a job's inputs are, with the imports that put them there.

    A cluster's workers need not see the data folder, so with a `shared` place its inputs are copied there.
    """
    inputs = data.job(job.id).inputs
    fields: dict[str, Any] = {}
    imports = []
    for each in job.inputs:
        if each.store or (each.dataset and not shared):
            fields[each.role] = each.store or str(data.dataset(each.dataset or ""))
            continue
        if each.dataset:
            path, options = data.dataset(each.dataset), ReadOptions()
        else:
            (path,) = inputs.glob(f"{each.role}.*.npy")
            options = ReadOptions(kind=path.name.split(".")[1], weights_file=_weights(inputs, each.role))
        fields[each.role] = join(shared or str(inputs), f"{each.role}.zarr")
        # A trusted dataset or matrix would be opened in place. Only a trusted file may name its weights.
        untrusted = options.weights_file is None
        imports.append(ImportTask(str(path), fields[each.role], options, each.role, untrusted))
    problem = ProblemTask(**fields, imports=tuple(imports))
    if problem.cost is None:
        return problem
    return replace(
        problem, source_weights=_weights(inputs, "source"), target_weights=_weights(inputs, "target")
    )


def _weights(inputs: Path, role: str) -> str | None:
    path = inputs / f"{role}_weights.npy"
    return str(path) if path.exists() else None
