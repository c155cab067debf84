"""Errors as RFC 9457 problems, for responses and for failed jobs."""

from collections.abc import Iterable, Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from pins_server.caps import COLUMN_NAMES, WARNINGS
from pins_server.records.documents import Problem
from pins_stream.base import errors
from pins_stream.base.redaction import redacted
from pins_stream.runner import Crashed

MEDIA_TYPE = "application/problem+json"
# The first few faults of a request say enough, and a huge one may have thousands.
FAULTS_SHOWN = 5

# Subclasses come before their bases.
_CAUSES: dict[type[Exception], tuple[int, str]] = {
    errors.InfeasibleError: (422, "infeasible"),
    errors.InputError: (422, "bad_input"),
    errors.BudgetError: (422, "budget_too_small"),
    errors.BudgetExceededError: (422, "budget_exceeded"),
    errors.StorageError: (507, "storage"),
    Crashed: (500, "crashed"),
    Exception: (500, "internal"),
}


def presentable(message: str) -> str:
    """A file can put anything in a message, and a library a URL's secrets."""
    return redacted(message.encode(errors="replace").decode())


def distinct(warnings: Iterable[str]) -> list[str]:
    """The first few, each once."""
    return list(dict.fromkeys(map(presentable, warnings)))[:WARNINGS]


class Refusal(Exception):
    """Raised to answer a request with a problem."""

    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        *,
        required_bytes: int | None = None,
        header: Sequence[str] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.headers = headers
        self.problem = Problem(
            title=HTTPStatus(status).phrase,
            status=status,
            code=code,
            detail=presentable(detail),
            required_bytes=required_bytes,
            header=None if header is None else list(map(presentable, header[:COLUMN_NAMES])),
        )

    def response(self) -> Response:
        return Response(self.problem.model_dump_json(), self.problem.status, self.headers, MEDIA_TYPE)


def as_refusal(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, RequestValidationError):
        return invalid(error.errors())
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).name.lower()
        return Refusal(error.status_code, code, error.detail, headers=error.headers)
    if isinstance(error, ClientDisconnect):
        return Refusal(400, "disconnected", "the client left before its request was complete")
    status, code = next(cause for kind, cause in _CAUSES.items() if isinstance(error, kind))
    detail = (
        str(error) if isinstance(error, errors.PinsError) else "an unexpected error; see the server's log"
    )
    header = error.header if isinstance(error, errors.ColumnError) else None
    return Refusal(status, code, detail, required_bytes=getattr(error, "required_bytes", None), header=header)


def invalid(faults: Sequence[Any]) -> Refusal:
    """Pydantic's findings, each with its place, such as `source.points[3][0]`."""
    sentences = []
    for fault in faults[:FAULTS_SHOWN]:
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "finite_number":
            message = "NaN or infinite, where a finite number is needed"
        sentences.append(f"{place.lstrip('.') or 'request'}: {message}")
    return Refusal(422, "bad_input", "; ".join(sentences))


def not_found(what: str) -> Refusal:
    return Refusal(404, "not_found", f"there is no such {what}")


def stopping() -> Refusal:
    return Refusal(503, "stopping", "the server is stopping: try again when it is back")


def documented(descriptions: dict[int, str]) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route, for the problems that it may answer with."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": text, "content": content} for status, text in descriptions.items()}


def answer_errors_with_problems(app: FastAPI) -> None:
    async def answer(request: Request, error: Exception) -> Response:
        return as_refusal(error).response()

    kinds = (Refusal, RequestValidationError, HTTPException, ClientDisconnect, errors.PinsError, Exception)
    for kind in kinds:
        app.add_exception_handler(kind, answer)
