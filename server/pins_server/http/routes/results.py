"""What a succeeded job leaves: its files, and the data for its picture."""

from pathlib import Path
from typing import Any

from fastapi import APIRouter
from fastapi.responses import FileResponse

from pins_server.http.routes.shared import GUARDED, MISSING, TheService
from pins_server.records.documents import HeatMap, Picture
from pins_server.refusals import Refusal, documented
from pins_server.service import Service
from pins_stream.storage import table_files

router = APIRouter(
    prefix="/v1/jobs/{job_id}",
    tags=["results"],
    responses=GUARDED | MISSING | documented({409: "The job has no such result, or none yet."}),
)

_NPZ = "application/octet-stream"
_BINARY: dict[str, Any] = {
    "response_class": FileResponse,
    "responses": {200: {"content": {_NPZ: {"schema": {"type": "string", "format": "binary"}}}}},
}
_CSV: dict[str, Any] = {"response_class": FileResponse, "responses": {200: {"content": {"text/csv": {}}}}}


def _result_file(service: Service, job_id: str, name: str | None = None) -> Path:
    """One of a job's files, by default its summary."""
    job = service.scheduler.job(job_id)
    if job.result is None:
        raise Refusal(409, "no_result", f"the job has no result: its state is {job.state}")
    summary = service.data.job(job.id).summary(job)
    if (path := summary.with_name(name or summary.name)).exists():
        return path
    if name and job.is_table != (name in (table_files.ARRAYS, table_files.CSV)):
        what = "a table, which keeps no plans" if job.is_table else "one problem, not a table"
        raise Refusal(409, "no_plan" if job.is_table else "no_table", f"this job is {what}")
    if summary.exists() and job.result.method != "pins":
        raise Refusal(409, "no_plan", f"this plan of method {job.result.method} is too dense to store")
    raise Refusal(409, "no_result", f"{path.name} is missing from the server's data folder")


@router.get("/plan", **_BINARY)
def get_plan(job_id: str, service: TheService) -> FileResponse:
    """`plan.npz`, for `scipy.sparse.load_npz`."""
    return FileResponse(_result_file(service, job_id, "plan.npz"), media_type=_NPZ, filename="plan.npz")


@router.get("/plan.csv", **_CSV)
async def get_plan_as_csv(job_id: str, service: TheService) -> FileResponse:
    """A line of source, target and mass for each entry of the plan."""
    _result_file(service, job_id, "plan.npz")
    path = await service.readers.plan_as_csv(service.scheduler.job(job_id))
    return FileResponse(path, media_type="text/csv", filename=path.name)


@router.get("/potentials", **_BINARY)
def get_potentials(job_id: str, service: TheService) -> FileResponse:
    """`potentials.npz`, with the arrays `f` and `g`."""
    path = _result_file(service, job_id, "potentials.npz")
    return FileResponse(path, media_type=_NPZ, filename=path.name)


@router.get("/result", response_class=FileResponse, responses={200: {"content": {"application/json": {}}}})
def get_result(job_id: str, service: TheService) -> FileResponse:
    """`result.json`, as `pins-stream solve --out` writes it, with its trace; or a table's `table.json`."""
    return FileResponse(_result_file(service, job_id), media_type="application/json")


@router.get("/picture", responses=documented({413: "The plan is too large for the server's readers."}))
async def get_picture(job_id: str, service: TheService) -> Picture:
    """Source, target and displacement, binned for drawing."""
    _result_file(service, job_id, "plan.npz")
    return await service.readers.picture(service.scheduler.job(job_id))


@router.get("/table", **_BINARY)
def get_table(job_id: str, service: TheService) -> FileResponse:
    """`table.npz`, with the arrays `values`, `lower_bounds` and `gaps`."""
    path = _result_file(service, job_id, table_files.ARRAYS)
    return FileResponse(path, media_type=_NPZ, filename=path.name)


@router.get("/table.csv", **_CSV)
def get_table_as_csv(job_id: str, service: TheService) -> FileResponse:
    """A table's values, after a row and a column of names."""
    path = _result_file(service, job_id, table_files.CSV)
    return FileResponse(path, media_type="text/csv", filename=path.name)


@router.get("/heatmap", responses=documented({413: "The table is too large for the server's readers."}))
async def get_heat_map(job_id: str, service: TheService) -> HeatMap:
    """A table's values, in few enough cells to draw."""
    _result_file(service, job_id, table_files.ARRAYS)
    return await service.readers.heat_map(service.scheduler.job(job_id))
