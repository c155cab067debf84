"""A client for the job service. Datasets and jobs are the JSON objects of the HTTP API, as dicts."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx

from pins_stream.base import errors
from pins_stream.base.errors import InputError, PinsError
from pins_stream.base.result import Result
from pins_stream.storage.locations import Location, draft_folder, writing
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
# What a proxy answers while the server behind it restarts.
_GATEWAY_STATUSES = (502, 503, 504)


class ServiceError(PinsError):
    """The service refused, or could not be reached. `status` is the HTTP status, if there was one."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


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

    def upload(self, data: Any, kind: str | None = None, *, weights: Any = None, **read_options: Any) -> Json:
        """Store a file, a Zarr folder or an array as a dataset. An array is points unless `kind` says."""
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
                return self._json(
                    "POST",
                    "v1/datasets",
                    params={"name": name.encode(errors="replace").decode(), **query},
                    content=file if path.is_file() else iter(file),  # a pipe has no length
                    timeout=httpx.Timeout(None, connect=CONNECT_SECONDS),
                )

    def submit(
        self,
        source: Named | None = None,
        target: Named | None = None,
        *,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Json:
        """Queue a job. An input is a dataset, its id, or a dict such as `{"points": x, "weights": a}`.

        `fields` are the rest of the request: `cost`, `memory_budget`, `metric`, `rtol` and so on.
        """
        headers = {"Idempotency-Key": idempotency_key} if idempotency_key else {}
        return self._ask("v1/jobs", headers, source=source, target=target, **fields)

    def estimate(self, source: Named | None = None, target: Named | None = None, **fields: Any) -> Json:
        """The floor and the projected peak of what `submit` would queue."""
        return self._ask("v1/estimate", {}, source=source, target=target, **fields)

    def follow(self, job: Named) -> Iterator[Json]:
        """The job as it changes, until it ends. A restart of the server is waited out."""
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
                passing = error.status in (None, *_GATEWAY_STATUSES)
                if not passing or deadline is None or time.monotonic() > deadline:
                    raise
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
            raise ServiceError(f"job {latest['id']} was cancelled")
        if latest["error"]:
            raise _as_error(latest["error"])
        return latest

    def result(self, job: Named) -> Result:
        """Wait for a job, and return what `solve` would."""
        from pins_stream.storage.result_files import load_result

        with tempfile.TemporaryDirectory(prefix="pins-stream-") as folder:
            self.download(job, folder)
            return load_result(folder)

    def download(self, job: Named, folder: Location) -> None:
        """Wait for a job, and write plan.npz, potentials.npz and result.json into a folder."""
        self.wait(job)
        folder = Path(folder)
        with writing(folder), draft_folder(folder, "result") as draft:
            summary = self._fetch(job, draft / "result.json")
            arrays = [self._fetch(job, draft / "potentials.npz")]
            if json.loads(summary.read_bytes())["has_plan"]:
                arrays.append(self._fetch(job, draft / "plan.npz"))
            # The summary goes first and comes last, so a folder that has one is never a mixture.
            for name in (summary.name, "plan.npz"):
                (folder / name).unlink(missing_ok=True)
            for path in (*arrays, summary):
                path.replace(folder / path.name)

    def job(self, job: Named) -> Json:
        return self._json("GET", _path("jobs", job))

    def history(self, job: Named) -> list[Json]:
        """Samples of RSS and gap over the job's running time."""
        return self._json("GET", _path("jobs", job, "/history"))["samples"]

    def jobs(self, state: str | None = None) -> Iterator[Json]:
        """Every job, newest first."""
        return self._pages("v1/jobs", {"state": state} if state else {})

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
            given = request[role]
            if not isinstance(given, str | Mapping):
                raise InputError(f"the {role} must be a dataset or a dict: pass its data to upload() first")
            if isinstance(given, str) or "id" in given:
                request[role] = {"dataset": _id(given)}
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

    def _fetch(self, job: Named, path: Path) -> Path:
        with self._request("GET", _path("jobs", job, f"/{path.stem}")) as response, path.open("wb") as file:
            file.writelines(response.iter_bytes())
        return path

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


def _path(collection: str, named: Named, tail: str = "") -> str:
    # Dots are escaped too, or an id of ".." would name another route.
    return f"v1/{collection}/{quote(_id(named), safe='').replace('.', '%2E')}{tail}"


def _as_error(problem: Json) -> PinsError:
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
            import_arrays(folder, options.kind or "points", data, weights)
        options = ReadOptions()
    return Path(shutil.make_archive(str(scratch / "upload"), "zip", folder)), f"{name}.zip", options
