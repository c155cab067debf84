"""The server's own state: health, load, limits and metrics."""

import math

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from pins_server import caps
from pins_server.http.routes.shared import GUARDED, TheService
from pins_server.records.documents import Health, ServerHistory, ServerInfo
from pins_server.refusals import Refusal, documented
from pins_stream import __version__

router = APIRouter(tags=["server"])


@router.get("/healthz", responses=documented({503: "The kernels are not compiled yet."}))
async def get_health(service: TheService) -> Health:
    """200 once jobs can start. Needs no token."""
    if service.not_ready:
        raise Refusal(503, "not_ready", service.not_ready)
    return Health()


@router.get("/v1/server", responses=GUARDED)
async def get_server(service: TheService) -> ServerInfo:
    """The load, the capacity and the limits."""
    settings = service.settings
    return ServerInfo(
        version=__version__,
        ready=not service.not_ready,
        **service.scheduler.load()._asdict(),
        capacity_bytes=settings.capacity,
        cluster=settings.scheduler is not None,
        limits={
            "upload_bytes": settings.max_upload,
            "upload_budget_bytes": settings.upload_budget,
            "json_bytes": caps.JSON_BYTES,
            "json_depth": caps.JSON_DEPTH,
            "inline_points": caps.INLINE_POINTS,
            "inline_numbers": caps.INLINE_NUMBERS,
            "running": settings.max_running,
            "queue": settings.max_queue,
            "tries": settings.max_tries,
            **({"job_seconds": math.ceil(settings.max_time)} if math.isfinite(settings.max_time) else {}),
        },
    )


@router.get("/v1/server/history", responses=GUARDED)
async def get_server_history(service: TheService) -> ServerHistory:
    """The memory that was reserved and held, over the last ten minutes."""
    return ServerHistory(capacity_bytes=service.settings.capacity, samples=list(service.scheduler.loads))


@router.get("/metrics", response_class=PlainTextResponse, responses=GUARDED)
def get_metrics(service: TheService) -> Response:
    """Prometheus's text format."""
    load = service.scheduler.load()
    text = service.metrics.render(
        service.records.job_counts(),
        capacity_bytes=service.settings.capacity,
        reserved_bytes=load.reserved_bytes,
        warm_bytes=load.warm_bytes,
        jobs_rss_bytes=service.scheduler.jobs_rss(),
        disk_free_bytes=service.data.free_bytes(),
        ready=not service.not_ready,
    )
    return Response(text, media_type=CONTENT_TYPE_LATEST)
