"""What the routes have in common: the service, bounded bodies, paging and documented problems."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends, Header, Query, Request
from starlette.requests import ClientDisconnect

from pins_server import caps
from pins_server.refusals import Refusal, documented, stopping
from pins_server.service import Service
from pins_stream.memory.sizes import format_size

GUARDED = documented(
    {
        401: "The bearer token is missing or wrong.",
        403: "A foreign origin, an unexpected Host, or a store outside the operator's roots.",
        422: "The request cannot be used as given; `detail` names the cause.",
    }
)
MISSING = documented({404: "There is no such id."})
NO_ROOM = documented({413: "A size limit was passed.", 507: "The server's disk is full."})
# How soon a body that has stalled hears that the server is stopping.
STALL_SECONDS = 0.25


async def _service(request: Request) -> Service:
    return request.app.state.service


TheService = Annotated[Service, Depends(_service)]
Limit = Annotated[int, Query(ge=1, le=caps.PAGE_MOST, description="Items on a page.")]
Cursor = Annotated[str | None, Query(pattern=r"^[0-9]{1,18}$", description="The last page's `next_cursor`.")]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=caps.NAME_CHARS,
        description="A repeat of a request under the same key gets what the first one made.",
    ),
]


async def bounded_body(request: Request, limit: int, what: str) -> AsyncIterator[bytes]:
    """The body as it arrives. Bytes are counted, since a chunked request declares no length."""
    refusal = Refusal(413, "too_large", f"{what} may be {format_size(limit)} at most")
    if int(request.headers.get("content-length", 0)) > limit:
        raise refusal
    received, more = 0, True
    while more:
        if request.app.state.service.stopping.is_set():
            raise stopping()
        try:
            async with asyncio.timeout(STALL_SECONDS):
                message = await request.receive()
        except TimeoutError:
            continue
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunk, more = message.get("body", b""), message.get("more_body", False)
        received += len(chunk)
        if received > limit:
            raise refusal
        yield chunk
