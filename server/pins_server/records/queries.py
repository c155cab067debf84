"""Jobs and datasets in the database. Every query is here."""

import sqlite3
import time
from typing import Any, Literal, NamedTuple

from pydantic import TypeAdapter

from pins_server.records.database import Database
from pins_server.records.documents import Dataset, Job, Page, Sample, State
from pins_server.refusals import Refusal, not_found

_SAMPLES = TypeAdapter(list[Sample])
_ACTIVE = "state IN ('queued', 'running')"
# Above every row number, so the first page needs no query of its own.
_NEWEST = 2**63 - 1
# Whether a text is part of a job's id, of its name or of an input's name.
_MENTIONS = """instr(lower(
    id || ' ' || coalesce(json_extract(document, '$.name'), '') || ' ' ||
    (SELECT group_concat(json_extract(value, '$.name'), ' ') FROM json_each(document, '$.inputs'))
), lower(?))"""


class Key(NamedTuple):
    """An idempotency key, and a digest of the request that it came with."""

    text: str
    fingerprint: str


class Records:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add_job(self, job: Job, key: Key | None) -> None:
        datasets = {each.dataset for each in job.inputs if each.dataset}

        def change(db: sqlite3.Connection) -> None:
            db.execute(
                "INSERT INTO jobs (id, state, idempotency_key, fingerprint, document) VALUES (?, ?, ?, ?, ?)",
                (job.id, job.state, *(key or (None, None)), job.model_dump_json()),
            )
            for dataset in datasets:
                if not db.execute(
                    "UPDATE datasets SET used_at = ? WHERE id = ?", (time.time(), dataset)
                ).rowcount:
                    raise Refusal(422, "unknown_dataset", f"the dataset {dataset} has just been deleted")
                db.execute("INSERT INTO uses VALUES (?, ?)", (job.id, dataset))

        self._database.write(change)

    def save_job(self, job: Job, samples: list[Sample], *, essential: bool = True) -> None:
        finished = job.finished_at and job.finished_at.timestamp()

        def change(db: sqlite3.Connection) -> None:
            db.execute(
                "UPDATE jobs SET state = ?, finished_at = ?, document = ? WHERE id = ?",
                (job.state, finished, job.model_dump_json(), job.id),
            )
            db.execute("REPLACE INTO histories VALUES (?, ?)", (job.id, _SAMPLES.dump_json(samples).decode()))

        self._database.write(change, essential=essential)

    def job(self, job_id: str) -> Job:
        return Job.model_validate_json(self._document("jobs", job_id, "job"))

    def made_under(self, key: Key, table: Literal["jobs", "datasets"]) -> str | None:
        """The id of what an earlier request made under this key. It must have been the same request."""
        query = f"SELECT id, fingerprint FROM {table} WHERE idempotency_key = ?"
        for found, fingerprint in self._database.read(query, (key.text,)):
            if fingerprint != key.fingerprint:
                raise Refusal(409, "key_reused", "this Idempotency-Key was used for a different request")
            return found
        return None

    def jobs(self, limit: int, cursor: str | None, state: State | None, search: str | None) -> Page[Job]:
        documents, following = self._page("jobs", limit, cursor, {"state = ?": state, _MENTIONS: search})
        return Page[Job](items=list(map(Job.model_validate_json, documents)), next_cursor=following)

    def active_jobs(self) -> list[Job]:
        rows = self._database.read(f"SELECT document FROM jobs WHERE {_ACTIVE} ORDER BY seq")
        return [Job.model_validate_json(document) for (document,) in rows]

    def samples(self, job_id: str) -> list[Sample]:
        rows = self._database.read("SELECT samples FROM histories WHERE job = ?", (job_id,))
        return _SAMPLES.validate_json(rows[0][0]) if rows else []

    def delete_job(self, job_id: str) -> None:
        self._database.write(
            lambda db: db.execute("DELETE FROM jobs WHERE id = ?", (job_id,)), essential=True
        )

    def add_dataset(self, dataset: Dataset, key: Key | None) -> bool:
        """False if another upload has taken the key meanwhile."""
        query = (
            "INSERT OR IGNORE INTO datasets (id, used_at, document, idempotency_key, fingerprint) "
            "VALUES (?, ?, ?, ?, ?)"
        )
        row = (dataset.id, time.time(), dataset.model_dump_json(), *(key or (None, None)))
        return self._database.write(lambda db: db.execute(query, row).rowcount > 0)

    def dataset(self, dataset_id: str) -> Dataset:
        return Dataset.model_validate_json(self._document("datasets", dataset_id, "dataset"))

    def datasets(self, limit: int, cursor: str | None) -> Page[Dataset]:
        documents, following = self._page("datasets", limit, cursor, {})
        return Page[Dataset](items=list(map(Dataset.model_validate_json, documents)), next_cursor=following)

    def delete_dataset(self, dataset_id: str) -> None:
        def change(db: sqlite3.Connection) -> None:
            query = f"SELECT job FROM uses JOIN jobs ON jobs.id = job WHERE dataset = ? AND {_ACTIVE}"
            if users := db.execute(query, (dataset_id,)).fetchall():
                raise Refusal(409, "in_use", f"job {users[0][0]} still needs this dataset")
            if not db.execute("DELETE FROM datasets WHERE id = ?", (dataset_id,)).rowcount:
                raise not_found("dataset")

        self._database.write(change, essential=True)

    def jobs_finished_before(self, moment: float) -> list[str]:
        return self._ids("SELECT id FROM jobs WHERE finished_at < ?", moment)

    def datasets_idle_since(self, moment: float) -> list[str]:
        """Those that no remaining job names, and that were last uploaded or named before `moment`."""
        return self._ids(
            "SELECT id FROM datasets WHERE used_at < ? AND id NOT IN (SELECT dataset FROM uses)", moment
        )

    def all_ids(self) -> tuple[set[str], set[str]]:
        """Of jobs, and of datasets."""
        return set(self._ids("SELECT id FROM jobs")), set(self._ids("SELECT id FROM datasets"))

    def job_counts(self) -> dict[str, int]:
        return dict(self._database.read("SELECT state, count(*) FROM jobs GROUP BY state"))

    def _ids(self, query: str, *values: Any) -> list[str]:
        return [found for (found,) in self._database.read(query, values)]

    def _document(self, table: str, wanted: str, what: str) -> str:
        if rows := self._database.read(f"SELECT document FROM {table} WHERE id = ?", (wanted,)):
            return rows[0][0]
        raise not_found(what)

    def _page(
        self, table: str, limit: int, cursor: str | None, filters: dict[str, Any]
    ) -> tuple[list[str], str | None]:
        """A cursor is a row number, so pages stay put while rows come and go."""
        given = {condition: value for condition, value in filters.items() if value}
        conditions = "".join(f" AND {condition}" for condition in given)
        rows = self._database.read(
            f"SELECT seq, document FROM {table} WHERE seq < ?{conditions} ORDER BY seq DESC LIMIT ?",
            (int(cursor or _NEWEST), *given.values(), limit + 1),
        )
        following = str(rows[limit - 1][0]) if len(rows) > limit else None
        return [document for _, document in rows[:limit]], following
