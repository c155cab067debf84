"""A client for the job service. Datasets and jobs are the JSON objects of the HTTP API, as dicts."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from http import HTTPStatus
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx

from pins_stream.base import errors
from pins_stream.base.errors import InputError, PinsError, warn
from pins_stream.storage import table_files
from pins_stream.storage.locations import Location, whole_files
from pins_stream.storage.read_options import ReadOptions

Json = dict[str, Any]
# A dataset or a job, or just its id.
Named = str | Mapping[str, Any]

DEFAULT_URL = "http://127.0.0.1:8000"
CONNECT_SECONDS = 10.0
# Several of the event stream's heartbeats. Only an upload, which waits for its parsing, may take longer.
READ_SECONDS = 60.0
# How long `follow` waits for a server that has gone, which covers a restart.
PATIENCE_SECONDS = 120.0
RECONNECT_SECONDS = 0.5

_ERRORS: dict[str, type[PinsError]] = {
    **dict.fromkeys(("bad_input", "too_large", "unknown_dataset", "store_not_allowed"), InputError),
    "infeasible": errors.InfeasibleError,
    "budget_exceeded": errors.BudgetExceededError,
    "storage": errors.StorageError,
}
# Each file's route. The summary comes last.
_RESULT_FILES = {"plan.npz": "plan", "potentials.npz": "potentials", "result.json": "result"}
_TABLE_FILES = {table_files.ARRAYS: "table", table_files.CSV: "table.csv", table_files.SUMMARY: "result"}
# What a proxy answers while the server behind it restarts.
_GATEWAY_STATUSES = (502, 503, 504)


class ServiceError(PinsError):
    """The service refused, or could not be reached. `status` is the HTTP status, if there was one."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status

    @property
    def unreachable(self) -> bool:
        """Whether the server gave no answer of its own, as while it restarts."""
        return self.status in (None, *_GATEWAY_STATUSES)


class Client:
    """`url` and `token` default to `$PINS_STREAM_URL` and `$PINS_STREAM_TOKEN`.

    Bad input and memory budgets raise the same errors as a local solve, and the rest `ServiceError`.
    """

    def __init__(self, url: str | None = None, token: str | None = None) -> None:
        self.url = url or os.environ.get("PINS_STREAM_URL") or DEFAULT_URL
        token = token or os.environ.get("PINS_STREAM_TOKEN")
        try:
            address = httpx.URL(self.url)
            if address.scheme not in ("http", "https"):
                raise httpx.InvalidURL("it must start with http:// or https://")
        except httpx.InvalidURL as error:
            raise InputError(f"{self.url!r} is not a server's URL: {error}") from None
        if token and not (token.isascii() and token.isprintable()):
            raise InputError("the token must be printable ASCII")
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {token.strip()}"} if token else {},
            timeout=httpx.Timeout(READ_SECONDS, connect=CONNECT_SECONDS),
            trust_env=address.host not in ("127.0.0.1", "localhost", "::1"),  # no proxy knows our loopback
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def upload(
        self,
        data: Any,
        kind: str | None = None,
        *,
        weights: Any = None,
        idempotency_key: str | None = None,
        **read_options: Any,
    ) -> Json:
        """Store a file, a Zarr folder, a frame or an array, which is points unless `kind` says."""
        options = ReadOptions(kind, **read_options)
        with tempfile.TemporaryDirectory(prefix="pins-stream-") as scratch:
            path, name, options = _as_one_file(data, weights, options, Path(scratch))
            query = {key: value for key, value in asdict(options).items() if value is not None}
            if "kind" in query:
                query["as"] = query.pop("kind")
            try:
                file = path.open("rb")
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}") from error
            with file:
                dataset = self._json(
                    "POST",
                    "v1/datasets",
                    headers=_keyed(idempotency_key),
                    params={"name": name.encode(errors="replace").decode(), **query},
                    content=file if path.is_file() else iter(file),  # a pipe has no length
                    timeout=httpx.Timeout(None, connect=CONNECT_SECONDS),
                )
        warn(dataset.get("warnings", ()))
        return dataset

    def submit(
        self,
        source: Named | None = None,
        target: Named | None = None,
        *,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Json:
        """Queue a job. An input is a dataset, its id, or a dict such as `{"points": x, "weights": a}`.

        `fields` are the rest of the request: `cost`, a table's `items`, `memory_budget` and so on.
        """
        return self._ask("v1/jobs", _keyed(idempotency_key), source=source, target=target, **fields)

    def estimate(self, source: Named | None = None, target: Named | None = None, **fields: Any) -> Json:
        """The floor and the projected peak of what `submit` would queue."""
        return self._ask("v1/estimate", {}, source=source, target=target, **fields)

    def follow(self, job: Named, on_outage: Callable[[ServiceError], object] | None = None) -> Iterator[Json]:
        """The job as it changes, until it ends. A restart is waited out, and each failed try reported."""
        deadline = None
        while True:
            try:
                with self._request("GET", _path("jobs", job, "/events")) as response:
                    for line in response.iter_lines():
                        if line.startswith("data:"):
                            deadline = time.monotonic() + PATIENCE_SECONDS
                            yield (latest := json.loads(line.removeprefix("data:")))
                            if latest["finished_at"]:
                                return
            except ServiceError as error:
                if not error.unreachable or deadline is None or time.monotonic() > deadline:
                    raise
                if on_outage:
                    on_outage(error)
            else:
                deadline = deadline or time.monotonic() + PATIENCE_SECONDS
                if time.monotonic() > deadline:
                    raise ServiceError(f"{self.url} sends no events")
            time.sleep(RECONNECT_SECONDS)

    def wait(self, job: Named) -> Json:
        """The job once it has succeeded. If it failed or was cancelled, raises why."""
        for latest in self.follow(job):  # noqa: B007
            pass
        if latest["state"] == "cancelled":
            raise ServiceError(f"job {latest['id']} was cancelled", HTTPStatus.CONFLICT)
        if latest["error"]:
            raise _as_error(latest["error"])
        return latest

    def result(self, job: Named) -> Any:
        """Wait for a job, and return what `solve` would, or for a table what `pairwise` would."""
        from pins_stream.storage.result_files import load_result

        with tempfile.TemporaryDirectory(prefix="pins-stream-") as folder:
            self.download(job, folder)
            is_table = Path(folder, table_files.SUMMARY).exists()
            return table_files.load_table(folder) if is_table else load_result(folder)

    def download(self, job: Named, folder: Location) -> None:
        """Wait for a job, and write its three files into a folder, as `--out` does."""
        files = _TABLE_FILES if "pairs" in self.wait(job)["result"] else _RESULT_FILES
        with whole_files(folder, list(files)) as draft:
            *others, summary = files
            self._fetch(job, files[summary], draft / summary)
            for name in others:
                if name != "plan.npz" or json.loads((draft / summary).read_bytes())["has_plan"]:
                    self._fetch(job, files[name], draft / name)

    def job(self, job: Named) -> Json:
        return self._json("GET", _path("jobs", job))

    def history(self, job: Named) -> list[Json]:
        """Samples of RSS and gap over the job's running time."""
        return self._json("GET", _path("jobs", job, "/history"))["samples"]

    def jobs(self, state: str | None = None, search: str | None = None) -> Iterator[Json]:
        """Every job, newest first; or those in a state, or with a text in their id or a name."""
        filters = {"state": state, "search": search}
        return self._pages("v1/jobs", {name: text for name, text in filters.items() if text})

    def datasets(self) -> Iterator[Json]:
        """Every dataset, newest first."""
        return self._pages("v1/datasets", {})

    def cancel(self, job: Named) -> Json:
        return self._json("POST", _path("jobs", job, "/cancel"))

    def delete(self, job: Named) -> None:
        self._json("DELETE", _path("jobs", job))

    def delete_dataset(self, dataset: Named) -> None:
        self._json("DELETE", _path("datasets", dataset))

    def _ask(self, route: str, headers: dict[str, str], **fields: Any) -> Json:
        request = {name: value for name, value in fields.items() if value is not None}
        for role in request.keys() & {"source", "target", "cost"}:
            request[role] = _reference(request[role], f"the {role}")
        for role in request.keys() & {"items", "others"}:
            request[role] = [_reference(each, f"each of the {role}") for each in request[role]]
        # NaN goes as it is, so that the server can say where it stands.
        body = json.dumps(request, default=lambda array: array.tolist())
        return self._json(
            "POST", route, content=body, headers={"Content-Type": "application/json", **headers}
        )

    def _pages(self, route: str, query: dict[str, str]) -> Iterator[Json]:
        while True:
            page = self._json("GET", route, params=query)
            yield from page["items"]
            if page["next_cursor"] is None:
                return
            query["cursor"] = page["next_cursor"]

    def _fetch(self, job: Named, route: str, path: Path) -> None:
        with self._request("GET", _path("jobs", job, f"/{route}")) as response, path.open("wb") as file:
            file.writelines(response.iter_bytes())

    def _json(self, method: str, route: str, **options: Any) -> Json:
        with self._request(method, route, **options) as response:
            try:
                return json.loads(response.read() or "{}")
            except ValueError:
                raise ServiceError(f"{self.url} does not answer like a pins-stream server") from None

    @contextmanager
    def _request(self, method: str, route: str, **options: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, route, **options) as response:
                if response.is_success:
                    yield response
                elif response.headers.get("content-type") == "application/problem+json":
                    raise _as_error(json.loads(response.read()))
                else:
                    message = f"{self.url} answered {response.status_code} {response.reason_phrase}"
                    raise ServiceError(message, response.status_code)
        except httpx.TransportError as error:
            raise ServiceError(f"cannot reach the server at {self.url}: {error}") from error


def _id(named: Named) -> str:
    return named if isinstance(named, str) else named["id"]


def _keyed(key: str | None) -> dict[str, str]:
    return {"Idempotency-Key": key} if key else {}


def _reference(given: Any, role: str) -> Mapping[str, Any]:
    if not isinstance(given, str | Mapping):
        raise InputError(f"{role} must be a dataset or a dict: pass its data to upload() first")
    return {"dataset": _id(given)} if isinstance(given, str) or "id" in given else given


def _path(collection: str, named: Named, tail: str = "") -> str:
    # Dots are escaped too, or an id of ".." would name another route.
    return f"v1/{collection}/{quote(_id(named), safe='').replace('.', '%2E')}{tail}"


def _as_error(problem: Json) -> PinsError:
    if problem.get("header"):
        return errors.ColumnError(problem["detail"], problem["header"])
    if problem.get("required_bytes"):
        return errors.BudgetError(problem["detail"], problem["required_bytes"])
    if kind := _ERRORS.get(problem.get("code", "")):
        return kind(problem["detail"])
    return ServiceError(problem["detail"], problem["status"])


def _as_one_file(
    data: Any, weights: Any, options: ReadOptions, scratch: Path
) -> tuple[Path, str, ReadOptions]:
    """A file to send, its name, and the options left for the server. What is not one file is zipped."""
    is_path = isinstance(data, str | os.PathLike)
    if is_path and weights is not None:
        raise InputError("`weights` goes with an array: for a file, give weight_column or weights_file")
    folder, name = (Path(data), os.path.basename(os.path.abspath(data))) if is_path else (scratch, "array")
    if is_path and options.weights_file is None:
        if not folder.is_dir():
            return folder, name, options
    else:
        from pins_stream.readers.importing import import_arrays, import_file

        folder = scratch / "dataset.zarr"
        if is_path:
            import_file(data, folder, options)
        else:
            import_arrays(folder, options.kind or "points", data, weights, options=options)
        options = ReadOptions()
    return _zipped(folder, scratch / "upload.zip"), f"{name}.zip", options


def _zipped(folder: Path, path: Path) -> Path:
    """With no dates, so that a retry under an idempotency key sends the same bytes."""
    with zipfile.ZipFile(path, "w") as archive:
        for parent, folders, names in os.walk(folder):
            folders.sort()
            for file in (Path(parent, name) for name in sorted(names)):
                entry = zipfile.ZipInfo(file.relative_to(folder).as_posix())
                entry.compress_type, entry.file_size = zipfile.ZIP_DEFLATED, file.stat().st_size
                with file.open("rb") as content, archive.open(entry, "w") as packed:
                    shutil.copyfileobj(content, packed)
    return path
