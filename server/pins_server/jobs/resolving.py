"""From what a request names to a checked problem or table, whose size decides its memory."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pins_server.jobs.admission import is_short
from pins_server.jobs.placing import slot_name
from pins_server.jobs.request import Item, JobRequest, Reference, Side
from pins_server.records.documents import Input, Role
from pins_server.records.folder import DataFolder
from pins_server.records.queries import Records
from pins_server.refusals import Refusal
from pins_server.settings import Settings
from pins_stream.base.errors import InputError, StorageError
from pins_stream.base.options import checked
from pins_stream.memory.projection import MemoryPlan
from pins_stream.memory.side_by_side import LanePlan
from pins_stream.problem.definition import Problem, named
from pins_stream.problem.imagined import imagined
from pins_stream.problem.pairs import Pairs, labelled
from pins_stream.runner.floors import plan_solve, plan_table
from pins_stream.storage.datasets import DatasetInfo, dataset_info, describe
from pins_stream.storage.metadata import ArrayHeader, item_bytes, row_chunks

Found = tuple[Input, DatasetInfo]


@dataclass(frozen=True)
class Resolved:
    inputs: list[Input]
    work: Problem | Pairs
    inline: dict[str, list[Any]]  # values by file name

    @property
    def size(self) -> list[int]:
        work = self.work
        return list(work.shape) if isinstance(work, Pairs) else [work.shape.m, work.shape.n]

    @property
    def short(self) -> bool:
        work = self.work
        return is_short(work.largest, work.count) if isinstance(work, Pairs) else is_short(work.shape)

    def plan(self, budget: int | None, settings: Settings) -> MemoryPlan | LanePlan:
        if isinstance(self.work, Pairs):
            return plan_table(self.work, budget, **settings.clients)
        return plan_solve(self.work.shape, budget, **settings.clients)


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
        if request.items:
            return self._table(request)
        if request.shape:
            return Resolved([], Problem(named(*imagined(*request.shape)), checked(request.options)), {})
        inline: dict[str, list[Any]] = {}
        if request.cost is None:
            assert request.source and request.target
            source, x = self._side("source", request.source, inline, "source")
            target, y = self._side("target", request.target, inline, "target")
            return Resolved([source, target], Problem(named(x, y), checked(request.options)), inline)

        if rows := request.cost.matrix:
            rows = [[math.inf if cost is None else cost for cost in row] for row in rows]
            cost, info = _inline("cost", "matrix", rows, inline, "cost")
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

    def _table(self, request: JobRequest) -> Resolved:
        inputs: list[Input] = []
        inline: dict[str, list[Any]] = {}

        def side(role: Role, items: list[Item]) -> tuple[Any, ...]:
            infos, names = [], []
            for k, item in enumerate(items):
                found, info = self._side(role, item, inline, slot_name(role, k))
                name = item.name or (found.name if found.dataset or found.store else slot_name(role, k))
                inputs.append(found.model_copy(update={"name": name}))
                infos.append(info)
                names.append(name)
            return labelled(infos, names)

        rows = side("items", request.items or [])
        columns = side("others", request.others) if request.others else None
        return Resolved(inputs, Pairs(rows, columns, checked(request.options)), inline)

    def _side(self, role: Role, side: Side, inline: dict[str, list[Any]], slot: str) -> Found:
        if side.weights:
            inline[f"{slot}_weights.npy"] = side.weights
        if rows := side.points or side.grid:
            return _inline(role, "points" if side.points else "grid", rows, inline, slot)
        found, info = self._stored(role, side)
        if info.kind == "matrix" and info.entries is None:  # a sparse one serves as points
            route = "POST /v1/datasets?store=" if side.store else "an upload"
            what = f"the {role}" if slot == role else found.name
            raise InputError(f"{what} is {info.read_as}: make it points or a grid with {route}")
        return found, info

    def _stored(self, role: Role, reference: Reference) -> Found:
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


def _inline(role: Role, kind: str, rows: list[Any], inline: dict[str, list[Any]], slot: str) -> Found:
    inline[f"{slot}.{kind}.npy"] = rows
    shape = (len(rows), len(rows[0]))
    header = ArrayHeader(shape, "float64", row_chunks(shape, item_bytes("float64")))
    info = DatasetInfo(kind, shape, header.dtype, header.chunk_bytes, describe(kind, shape))
    return Input(role=role, name=f"inline {kind}", read_as=info.read_as), info
