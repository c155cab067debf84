"""Who may ask: checks of host, origin and token, made before any route reads a body."""

import hmac
import ipaddress
import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pins_server.caps import JSON_BYTES
from pins_server.refusals import Refusal
from pins_server.settings import Settings, is_loopback

# These hold no data. A browser needs the pages in order to ask for the token, and probes carry none.
_PUBLIC = re.compile(r"/|/healthz|/docs|/openapi\.json|/static/.*")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([0-9a-z._-]+))(?::\d{1,5})?", re.ASCII)

_RESPONSE_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class Guards:
    """ASGI middleware that refuses a request on its headers alone, and hardens every response."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        # A short unread body is drained, which every client copes with. A long one is cut off.
        long_body_unread = (
            "transfer-encoding" in headers or int(headers.get("content-length", 0)) > 2 * JSON_BYTES
        )

        async def watched_receive() -> Message:
            nonlocal long_body_unread
            message = await receive()
            long_body_unread &= message.get("more_body", False)
            return message

        async def hardened_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                outgoing = MutableHeaders(scope=message)
                for name, value in _RESPONSE_HEADERS.items():
                    outgoing.setdefault(name, value)
                if long_body_unread:
                    outgoing["Connection"] = "close"
            await send(message)

        try:
            self._check_host(headers.get("host", ""))
            _check_origin(headers, scope["method"])
            if not _PUBLIC.fullmatch(scope["path"]):
                self._check_token(headers.get("authorization", ""))
        except Refusal as refusal:
            await refusal.response()(scope, receive, hardened_send)
        else:
            await self._app(scope, watched_receive, hardened_send)

    def _check_host(self, header: str) -> None:
        """A foreign name that resolves to this server is how a web page would reach it."""
        if match := _HOST.fullmatch(header.lower()):
            host = match[1] or match[2]
            named = (name.lower() for name in (self._settings.host, *self._settings.allowed_hosts))
            # A bare address cannot be rebound, and is what probes and scrapers send.
            by_address = _is_address(host) and not is_loopback(self._settings.host)
            if is_loopback(host) or host in named or by_address:
                return
        raise Refusal(
            403, "unexpected_host", f"unexpected Host {header!r}: an operator can add it with --allowed-host"
        )

    def _check_token(self, header: str) -> None:
        if self._settings.token is None:
            return
        scheme, _, token = header.partition(" ")
        matches = hmac.compare_digest(token.strip().encode(), self._settings.token.encode())
        if scheme.lower() != "bearer" or not matches:
            detail = "the bearer token is wrong" if header else "this server needs a bearer token"
            raise Refusal(401, "unauthorized", detail, headers={"WWW-Authenticate": "Bearer"})


def _check_origin(headers: Headers, method: str) -> None:
    origin, host = headers.get("origin", "").lower(), headers["host"].lower()
    foreign = origin not in ("", f"http://{host}", f"https://{host}")
    # Browsers send no Origin with an image or a script, but do say where the request came from.
    embedded = headers.get("sec-fetch-site") in ("cross-site", "same-site")
    followed_link = method == "GET" and headers.get("sec-fetch-dest") == "document"
    if foreign or (embedded and not followed_link):
        raise Refusal(403, "foreign_origin", "requests from other web origins are refused")


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
