"""The ASGI application: routes, pages, middleware and the OpenAPI document."""

from pathlib import Path
from typing import Any

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from pydantic.json_schema import models_json_schema

from pins_server.http.guards import Guards
from pins_server.http.monitoring import Observed
from pins_server.http.problems import Problems
from pins_server.http.routes import datasets, jobs, results, server
from pins_server.jobs.request import JobRequest
from pins_server.records.documents import Problem
from pins_server.refusals import answer_errors_with_problems
from pins_server.service import Service
from pins_stream import __version__

STATIC = Path(__file__).with_name("static")

DESCRIPTION = """Exact optimal transport inside a memory budget.

1. Upload each input with `POST /v1/datasets`, or give small ones inline.
2. Submit with `POST /v1/jobs`.
3. Follow `GET /v1/jobs/{job_id}/events`, or poll the job.
4. Download the plan and the potentials.

Errors are RFC 9457 problems. Sizes read as `512MiB`, `2GB` or a number of bytes.
"""


def create_app(service: Service) -> FastAPI:
    app = FastAPI(
        title="pins-stream",
        version=__version__,
        description=DESCRIPTION,
        docs_url=None,  # FastAPI's own pages load their scripts from a CDN
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    routers = [module.router for module in (datasets, jobs, results, server)]
    for router in routers:
        app.include_router(router)
    _add_pages(app)
    _complete_schema(app.openapi(), secured=service.settings.token is not None)
    answer_errors_with_problems(app)
    app.add_middleware(Problems, routes=[route for router in routers for route in router.routes])
    app.add_middleware(Guards, settings=service.settings)
    app.add_middleware(Observed, metrics=service.metrics)
    return app


def _add_pages(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    async def web_page() -> FileResponse:
        return FileResponse(STATIC / "index.html")

    @app.get("/docs", include_in_schema=False)
    async def api_page() -> FileResponse:
        return FileResponse(STATIC / "docs.html")

    app.mount("/static/swagger", StaticFiles(packages=[("fastapi_swagger", "resources")]))
    app.mount("/static", StaticFiles(directory=STATIC))


def _complete_schema(schema: dict[str, Any], secured: bool) -> None:
    """Add what the routes refer to by hand, and the token that the middleware checks."""
    _, extra = models_json_schema(
        [(JobRequest, "validation"), (Problem, "serialization")], ref_template="#/components/schemas/{model}"
    )
    schema["components"]["schemas"] |= extra["$defs"]
    if secured:
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{"token": []}]
        schema["paths"]["/healthz"]["get"]["security"] = []
