"""The server's own state: health, load, limits and metrics."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from pins_server import caps
from pins_server.http.routes.shared import GUARDED, TheService
from pins_server.records.documents import Health, ServerInfo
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
    running, queued, reserved = service.scheduler.load()
    return ServerInfo(
        version=__version__,
        ready=not service.not_ready,
        running=running,
        queued=queued,
        reserved_bytes=reserved,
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
        },
    )


@router.get("/metrics", response_class=PlainTextResponse, responses=GUARDED)
def get_metrics(service: TheService) -> Response:
    """Prometheus's text format."""
    _, _, reserved = service.scheduler.load()
    text = service.metrics.render(
        service.records.job_counts(),
        capacity_bytes=service.settings.capacity,
        reserved_bytes=reserved,
        jobs_rss_bytes=sum(run.job.memory.rss_bytes for run in service.scheduler.runs()),
        disk_free_bytes=service.data.free_bytes(),
        ready=not service.not_ready,
    )
    return Response(text, media_type=CONTENT_TYPE_LATEST)
