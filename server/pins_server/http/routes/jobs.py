"""Estimate, submit, list, follow, cancel and delete jobs."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from pins_server import caps
from pins_server.http.routes.shared import (
    GUARDED,
    MISSING,
    NO_ROOM,
    Cursor,
    IdempotencyKey,
    Limit,
    TheService,
    bounded_body,
)
from pins_server.jobs.request import JobRequest, parse_job_request
from pins_server.records.documents import ACTIVE, Estimate, Job, JobHistory, Page, State
from pins_server.refusals import Refusal, documented
from pins_server.service import Service

router = APIRouter(prefix="/v1", tags=["jobs"], responses=GUARDED)

# Changes closer together than this go out as one event.
EVENT_SPACING_SECONDS = 0.05
# Not so at the start of a job, where the pause would be much of its whole time.
BRIEF_SECONDS = 0.2
# A job that does not change is sent again this often, so that proxies keep the stream open.
HEARTBEAT_SECONDS = 10.0

_EXAMPLES = {
    "Inline points": {
        "source": {"points": [[0, 0], [1, 0]]},
        "target": {"points": [[0, 1], [2, 3]], "weights": [1, 3]},
        "memory_budget": "512MiB",
    },
    "Two uploads": {"source": {"dataset": "ID"}, "target": {"dataset": "ID"}, "rtol": 1e-6, "time_limit": 60},
    "A cost matrix": {"cost": {"matrix": [[2, 1], [1, None]]}, "source_weights": [1, 1]},
    "A table": {"items": [{"points": [0, 1]}, {"points": [2, 5]}, {"points": [4], "name": "third"}]},
}
_EVENT = {
    "type": "object",
    "properties": {
        "event": {"enum": ["progress", "end"]},
        "data": {
            "type": "string",
            "contentMediaType": "application/json",
            "contentSchema": {"$ref": "#/components/schemas/Job"},
        },
    },
}
# The body is read by hand, to bound it, so FastAPI has to be told its schema.
_JOB_BODY = {
    "requestBody": {
        "required": True,
        "content": {
            "application/json": {
                "schema": {"$ref": "#/components/schemas/JobRequest"},
                "examples": {name: {"value": value} for name, value in _EXAMPLES.items()},
            }
        },
    }
}


async def _job_request(request: Request, service: TheService) -> AsyncIterator[JobRequest]:
    """A large body is read only in its turn, which lasts until it is answered. That bounds their sum."""
    async with AsyncExitStack() as turn:
        body, waiting = bytearray(), True
        try:
            async with asyncio.timeout(caps.JSON_SECONDS):
                async for chunk in bounded_body(request, caps.JSON_BYTES, "a job's JSON"):
                    body += chunk
                    if waiting and len(body) > caps.SMALL_JSON_BYTES:
                        await turn.enter_async_context(service.large_requests)
                        waiting = False
        except TimeoutError:
            raise Refusal(408, "too_slow", f"the JSON did not arrive in {caps.JSON_SECONDS} s") from None
        if not waiting:  # parsed, it is ten times as large, and two would be no faster than one
            await turn.enter_async_context(service.large_answer)
        yield parse_job_request(bytes(body))


Asked = Annotated[JobRequest, Depends(_job_request)]
Search = Annotated[
    str | None,
    Query(max_length=caps.NAME_CHARS, description="Part of a job's id, of its name or of an input's name."),
]


@router.post("/estimate", responses=NO_ROOM, openapi_extra=_JOB_BODY)
def estimate_job(asked: Asked, service: TheService) -> Estimate:
    """The floor and the projected peak of a job, without running it."""
    return service.estimate(asked)


@router.post(
    "/jobs",
    status_code=202,
    responses=NO_ROOM | documented({409: "The key was used for another request.", 429: "The queue is full."}),
    openapi_extra=_JOB_BODY,
)
def submit_job(asked: Asked, response: Response, service: TheService, key: IdempotencyKey = None) -> Job:
    """Queue a job. It is on disk before this answers. A budget that is too small gets `required_bytes`."""
    job = service.submit(asked, key)
    response.headers["Location"] = f"{router.prefix}/jobs/{job.id}"
    return job


@router.get("/jobs")
def list_jobs(
    service: TheService,
    limit: Limit = caps.PAGE_DEFAULT,
    cursor: Cursor = None,
    state: State | None = None,
    search: Search = None,
) -> Page[Job]:
    return service.scheduler.jobs(limit, cursor, state, search)


@router.get("/jobs/{job_id}", responses=MISSING)
async def get_job(job_id: str, service: TheService) -> Job:
    # One indexed read at most, so it stays on the loop and never queues for a thread.
    return service.scheduler.job(job_id)


@router.get("/jobs/{job_id}/history", responses=MISSING)
def get_history(job_id: str, service: TheService) -> JobHistory:
    """RSS and gap over the job's running time, thinned as it grows."""
    job = service.scheduler.job(job_id)
    return JobHistory(budget_bytes=job.memory.budget_bytes, samples=service.scheduler.samples(job_id))


@router.get(
    "/jobs/{job_id}/events",
    response_class=StreamingResponse,
    responses=MISSING | {200: {"content": {"text/event-stream": {"schema": _EVENT}}}},
)
async def follow_job(job_id: str, service: TheService) -> StreamingResponse:
    """Server-sent events, each holding the whole job: `progress` while it is active, then one `end`."""
    job = service.scheduler.job(job_id)
    return StreamingResponse(
        _events(job.id, service), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"}
    )


async def _events(job_id: str, service: Service) -> AsyncIterator[str]:
    if (run := service.scheduler.run(job_id)) is None:
        with suppress(Refusal):  # deleted in the meantime
            yield _event(service.scheduler.job(job_id))
        return
    changed = asyncio.Event()
    wake = partial(asyncio.get_running_loop().call_soon_threadsafe, changed.set)
    run.watchers.add(wake)
    try:
        while not service.stopping.is_set():
            changed.clear()
            yield _event(job := service.scheduler.placed(run.job))
            if job.state not in ACTIVE:
                return
            await asyncio.sleep(EVENT_SPACING_SECONDS if job.seconds > BRIEF_SECONDS else 0)
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), HEARTBEAT_SECONDS)
    finally:
        run.watchers.discard(wake)


def _event(job: Job) -> str:
    # Unicode's line separators are legal in JSON, but some clients split lines on them.
    data = job.model_dump_json(ensure_ascii=True)
    return f"event: {'progress' if job.state in ACTIVE else 'end'}\ndata: {data}\n\n"


@router.post("/jobs/{job_id}/cancel", responses=MISSING | documented({409: "The job has already ended."}))
def cancel_job(job_id: str, service: TheService) -> Job:
    """Stop a job. Its process is gone when this answers, and cancelling twice is no error."""
    service.scheduler.cancel(job_id)
    job = service.scheduler.job(job_id)
    if job.state != "cancelled":
        raise Refusal(409, "already_ended", f"the job has already {job.state}")
    return job


@router.delete("/jobs/{job_id}", status_code=204, responses=MISSING)
def delete_job(job_id: str, service: TheService) -> None:
    """Stop a job if it is active, and remove it with its files."""
    service.delete_job(job_id)
