"""Middleware that makes problem documents of the errors that the framework answers by itself."""

from collections.abc import Sequence
from http import HTTPStatus

from starlette.datastructures import Headers, MutableHeaders
from starlette.routing import BaseRoute, Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pins_server.refusals import MEDIA_TYPE, Refusal

# Not the statuses' own names, some of which change with Python's version.
_CAUSES = {
    400: ("bad_range", "the Range header cannot be read"),
    416: ("bad_range", "the Range lies beyond the end of the file"),
}


class Problems:
    """A file's response refuses a bad Range in plain text, and the router's 405 names only one route."""

    def __init__(self, app: ASGIApp, routes: Sequence[BaseRoute]) -> None:
        self._app, self._routes = app, [route for route in routes if isinstance(route, Route)]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        replaced = False

        async def mended_send(message: Message) -> None:
            nonlocal replaced
            if message["type"] == "http.response.start" and message["status"] >= HTTPStatus.BAD_REQUEST:
                headers = MutableHeaders(scope=message)
                if message["status"] == HTTPStatus.METHOD_NOT_ALLOWED:
                    headers["Allow"] = self._allowed(scope["path"]) or headers.get("Allow", "GET, HEAD")
                if replaced := headers.get("content-type") != MEDIA_TYPE:
                    await _refusal(message["status"], headers).response()(scope, receive, send)
            if not replaced:
                await send(message)

        await self._app(scope, receive, mended_send)

    def _allowed(self, path: str) -> str:
        matching = (route for route in self._routes if route.path_regex.match(path))
        return ", ".join(sorted({method for route in matching for method in route.methods or ()}))


def _refusal(status: int, headers: Headers) -> Refusal:
    code, detail = _CAUSES.get(status, (HTTPStatus(status).name.lower(), HTTPStatus(status).description))
    kept = {name: value for name, value in headers.items() if name not in ("content-type", "content-length")}
    return Refusal(status, code, detail, headers=kept)
