"""Children that read data on a request's behalf: parsing a file, and drawing or exporting a result.

They have their own memory, beside the jobs' capacity, so that an upload never waits behind a solve.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import anyio

from pins_server.caps import COLUMN_NAMES
from pins_server.jobs.placing import problem_of
from pins_server.logs import log
from pins_server.records.documents import Dataset, HeatMap, Job, Picture, new_id, now
from pins_server.records.folder import DataFolder
from pins_server.records.queries import Key, Records
from pins_server.refusals import Refusal, distinct, stopping
from pins_server.settings import Settings
from pins_stream.base.errors import BudgetError, BudgetExceededError, InputError
from pins_stream.memory.supervisor import Supervisor
from pins_stream.runner import Cancelled, Crashed, ImportTask, run_task
from pins_stream.runner.tasks import ExportTask, task_to_json
from pins_stream.storage.datasets import dataset_info
from pins_stream.storage.locations import remove_folder
from pins_stream.storage.read_options import ReadOptions

T = TypeVar("T")
Drawing = TypeVar("Drawing", Picture, HeatMap)


class Readers:
    def __init__(
        self, settings: Settings, data: DataFolder, records: Records, stopping: threading.Event
    ) -> None:
        self._budget, self._tries = settings.upload_budget, settings.max_tries
        self._data, self._records, self._stopping = data, records, stopping
        self._places = anyio.CapacityLimiter(settings.readers)

    async def store(self, path: Path, name: str, options: ReadOptions, key: Key | None) -> Dataset:
        """Parse a file into a new dataset, unless an earlier request made one under the same key."""
        return self._stored_under(key) or await self._in_turn(self._store, path, name, options, key)

    async def plan_as_csv(self, job: Job) -> Path:
        """The table of a job that has a plan. It is made once."""
        folder = self._data.job(job.id)
        if not folder.csv.exists():
            task = ExportTask(result=str(folder.result), csv=str(folder.csv))
            await self._in_turn(run_task, task, self._budget, None, self._stopping, [self._data.lock])
        return folder.csv

    async def picture(self, job: Job) -> Picture:
        """The picture of a job that has a plan. It is made once."""
        return _kept(self._data.job(job.id).drawing, Picture) or await self._in_turn(self._picture, job)

    async def heat_map(self, job: Job) -> HeatMap:
        """The same for a table."""
        folder = self._data.job(job.id)
        task = ExportTask(result=str(folder.result))
        if kept := _kept(folder.drawing, HeatMap):
            return kept
        return await self._in_turn(lambda: self._draw(job, task, HeatMap))

    async def _in_turn(self, work: Callable[..., T], *arguments: Any) -> T:
        try:
            return await anyio.to_thread.run_sync(work, *arguments, limiter=self._places)
        except (BudgetError, BudgetExceededError) as error:
            detail = f"reading this needs more memory than the server's --upload-budget: {error}"
            raise Refusal(413, "budget_exceeded", detail) from error
        except Cancelled as error:
            raise stopping() from error

    def _stored_under(self, key: Key | None) -> Dataset | None:
        earlier = key and self._records.made_under(key, "datasets")
        return self._records.dataset(earlier) if earlier else None

    def _store(self, path: Path, name: str, options: ReadOptions, key: Key | None) -> Dataset:
        dataset_id = new_id()
        # Parsed among the uploads, so that a killed child's drafts go with that folder.
        scratch, destination = self._data.upload(dataset_id), self._data.dataset(dataset_id)
        try:
            self._parse(ImportTask(str(path), str(scratch / "parsed"), options, name, untrusted=True))
            self._data.keep(scratch / "parsed", destination)
            info = dataset_info(destination)
            dataset = Dataset.model_validate(
                {**vars(info), "id": dataset_id, "name": name, "created_at": now()}
                | {"columns": info.columns[:COLUMN_NAMES], "warnings": distinct(info.warnings)}
            )
            while not self._records.add_dataset(dataset, key):
                if twin := self._stored_under(key):
                    remove_folder(destination)
                    return twin
        except BaseException:
            remove_folder(destination)
            raise
        finally:
            remove_folder(scratch)
        log("dataset stored", dataset=dataset_id, name=name, read_as=info.read_as)
        return dataset

    def _parse(self, task: ImportTask) -> None:
        """As with a job, one crash may be no fault of the file's."""
        for _ in range(self._tries):
            try:
                run_task(task, self._budget, cancel=self._stopping, pass_fds=[self._data.lock])
                return
            except Crashed as error:
                log("reader crashed", name=task.name, detail=str(error))
                last_words = str(error).splitlines()[-1]
        raise InputError(f"cannot read {task.name}: {last_words}")

    def _picture(self, job: Job) -> Picture:
        folder, problem = self._data.job(job.id), problem_of(job, self._data)
        sides = {problem.source, problem.target} - {each.dest for each in problem.imports}
        if all(Path(side).exists() for side in sides if side):
            return self._draw(job, ExportTask(**vars(problem), result=str(folder.result)), Picture)
        if kept := _kept(folder.plain_picture, Picture):
            return kept
        raise Refusal(409, "input_gone", "an input of this job has been deleted")

    def _draw(self, job: Job, task: ExportTask, kind: type[Drawing]) -> Drawing:
        path = self._data.job(job.id).drawing
        if kept := _kept(path, kind):
            return kept
        supervisor = Supervisor(self._budget, lambda event: None, self._stopping)
        try:
            answer = supervisor.run("pins_server.drawing.child", task_to_json(task), [self._data.lock])
        except Crashed as error:
            log("reader crashed", job=job.id, detail=str(error))
            raise Refusal(409, "no_picture", f"cannot draw this: {str(error).splitlines()[-1]}") from error
        drawing = kind.model_validate(answer)
        with suppress(OSError):
            path.write_text(drawing.model_dump_json(), "utf-8")
        return drawing


def _kept(path: Path, kind: type[Drawing]) -> Drawing | None:
    with suppress(OSError, ValueError):  # not made yet, or cut short
        return kind.model_validate_json(path.read_bytes())
    return None
