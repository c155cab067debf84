"""What the routes have in common: the service, bounded bodies, paging and documented problems."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends, Query, Request

from pins_server import caps
from pins_server.refusals import Refusal, documented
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


async def _service(request: Request) -> Service:
    return request.app.state.service


TheService = Annotated[Service, Depends(_service)]
Limit = Annotated[int, Query(ge=1, le=caps.PAGE_MOST, description="Items on a page.")]
Cursor = Annotated[str | None, Query(pattern=r"^[0-9]{1,18}$", description="The last page's `next_cursor`.")]


async def bounded_body(request: Request, limit: int, what: str) -> AsyncIterator[bytes]:
    """The body as it arrives. Bytes are counted, since a chunked request declares no length."""
    refusal = Refusal(413, "too_large", f"{what} may be {format_size(limit)} at most")
    if int(request.headers.get("content-length", 0)) > limit:
        raise refusal
    received = 0
    async for chunk in request.stream():
        received += len(chunk)
        if received > limit:
            raise refusal
        yield chunk
