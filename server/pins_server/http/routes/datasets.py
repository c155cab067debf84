"""Upload, list and delete datasets."""

import hashlib
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, create_model
from starlette.concurrency import run_in_threadpool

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
from pins_server.jobs.resolving import allowed_store
from pins_server.records.documents import Dataset, Page, new_id
from pins_server.records.queries import Key
from pins_server.refusals import Refusal, documented
from pins_server.service import Service
from pins_stream.base.errors import StorageError
from pins_stream.memory.sizes import format_size
from pins_stream.storage.locations import remove_folder, writing
from pins_stream.storage.read_options import ReadOptions

router = APIRouter(prefix="/v1/datasets", tags=["datasets"], responses=GUARDED)


class _Naming(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: str | None = Field(
        None, max_length=caps.NAME_CHARS, description="The file's name. Its ending tells the format."
    )
    kind: Literal["points", "grid", "matrix"] | None = Field(
        None, alias="as", description="What the file holds, where its format leaves that open."
    )
    store: str | None = Field(
        None,
        max_length=caps.PATH_CHARS,
        description="In place of a body: a path on the server, under a root that the operator lists.",
    )


_TYPES = {"str | None": str | None, "int | None": int | None, "bool | None": bool | None}
# `weights_file` is a path on the reading machine, which a request must not choose.
_READ_OPTIONS: dict[str, Any] = {
    option.name: (_TYPES[str(option.type)], Field(None, description=option.metadata["help"]))
    for option in fields(ReadOptions)
    if option.name not in ("kind", "weights_file")
}
UploadQuery: Any = create_model("UploadQuery", __base__=_Naming, **_READ_OPTIONS)

_RAW_BODY = {
    "description": "The file itself, not a form. A Zarr store goes as a .zip.",
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}


@router.post(
    "",
    status_code=201,
    responses=NO_ROOM
    | documented({409: "The key was used for another upload.", 415: "The body is a multipart form."}),
    openapi_extra={"requestBody": _RAW_BODY},
)
async def upload_dataset(
    request: Request,
    response: Response,
    query: Annotated[UploadQuery, Query()],
    service: TheService,
    key: IdempotencyKey = None,
) -> Dataset:
    """Stream a file to disk, and store it as Zarr under a memory budget."""
    options = ReadOptions(**query.model_dump(exclude={"name", "store"}))
    digest = hashlib.sha256(query.model_dump_json(exclude_none=True).encode())

    async def store(path: Path, name: str) -> Dataset:
        return await service.readers.store(path, name, options, Key(key, digest.hexdigest()) if key else None)

    if query.store is not None:
        path = allowed_store(query.store, service.settings)
        dataset = await store(path, query.name or path.name)
    else:
        folder = service.data.upload(new_id())
        try:
            await _receive(request, folder / "body", service, digest.update if key else None)
            dataset = await store(folder / "body", query.name or "upload")
        finally:
            await run_in_threadpool(remove_folder, folder)
    response.headers["Location"] = f"{router.prefix}/{dataset.id}"
    return dataset


async def _receive(
    request: Request, path: Path, service: Service, digest: Callable[[bytes], None] | None
) -> None:
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise Refusal(415, "not_raw", "send the file itself as the body, as curl --data-binary does")
    # Filling the disk with an upload that cannot fit would fail the running jobs as well.
    declared, free = int(request.headers.get("content-length", 0)), service.data.free_bytes()
    if free < declared <= service.settings.max_upload:
        raise StorageError(f"the server's disk is too full for this upload: {format_size(free)} is free")
    with writing("the upload"):
        path.parent.mkdir()
        with path.open("wb") as file:
            async for chunk in bounded_body(request, service.settings.max_upload, "an upload"):
                await run_in_threadpool(file.write, chunk)
                if digest:
                    digest(chunk)
                service.metrics.uploaded.inc(len(chunk))


@router.get("")
def list_datasets(
    service: TheService, limit: Limit = caps.PAGE_DEFAULT, cursor: Cursor = None
) -> Page[Dataset]:
    return service.records.datasets(limit, cursor)


@router.get("/{dataset_id}", responses=MISSING)
def get_dataset(dataset_id: str, service: TheService) -> Dataset:
    return service.records.dataset(dataset_id)


@router.delete(
    "/{dataset_id}",
    status_code=204,
    responses=MISSING | documented({409: "A queued or running job needs it."}),
)
def delete_dataset(dataset_id: str, service: TheService) -> None:
    """Remove a dataset. The results of finished jobs stay."""
    service.delete_dataset(dataset_id)
