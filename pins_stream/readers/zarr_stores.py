"""Zarr arrays and groups as sources, our own datasets among them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from pins_stream.base.errors import InputError
from pins_stream.readers.array_files import array_source, with_weights
from pins_stream.readers.groups import read_group
from pins_stream.readers.source import Request, Source
from pins_stream.readers.sparse_arrays import parts_source
from pins_stream.readers.upload_rules import check_zarr_array
from pins_stream.storage.arrays import open_array
from pins_stream.storage.datasets import SPARSE_PARTS, info_from_mark
from pins_stream.storage.locations import is_url, join, list_folder
from pins_stream.storage.metadata import attributes_of, holds_numbers, is_array, read_mark, read_node

ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup")


class _ZarrGroup:
    form = "Zarr"

    def __init__(self, request: Request) -> None:
        self._request = request
        self._nodes: dict[str, dict[str, Any] | None] = {}

    def _location(self, path: str) -> str:
        return join(self._request.location, path) if path else self._request.location

    def _node(self, path: str) -> dict[str, Any]:
        """Empty where there is none. No path, be it an option's or an attribute's, leads out of the store."""
        if path not in self._nodes:
            is_inside = ".." not in PurePosixPath(path.replace("\\", "/")).parts and "\0" not in path
            self._nodes[path] = read_node(self._location(path)) if is_inside else None
        return self._nodes[path] or {}

    def _children(self, path: str) -> list[str] | None:
        location = self._location(path)
        if is_url(location):
            return list_folder(location)
        with os.scandir(location) as entries:
            return [entry.name for entry in entries if entry.is_dir(follow_symlinks=False)]

    def _walk(self, path: str, children: list[str]) -> Iterator[str]:
        for name in children:
            child = f"{path}/{name}".lstrip("/")
            if name in ZARR_METADATA or name.startswith(".z"):
                continue
            if not is_array(self._node(child)):
                yield from self._walk(child, self._children(child) or [])
            elif self.has_array(child):
                yield child

    def arrays(self) -> list[str] | None:
        children = self._children("")
        return None if children is None else sorted(self._walk("", children))

    def has_array(self, path: str) -> bool:
        return holds_numbers(self._node(path))

    def attributes(self, path: str) -> Mapping[str, Any]:
        return attributes_of(self._node(path))

    def array(self, path: str) -> Any:
        request, node = self._request, self._node(path)
        name = f"{request.name}/{path}" if path else request.name
        if not node:
            raise InputError(f"{name} is not a Zarr array or group")
        if request.untrusted:
            check_zarr_array(replace(request, location=self._location(path), name=name), node)
        return open_array(self._location(path), name)

    def texts(self, path: str) -> list[str] | None:
        """Only the zarr package decodes strings, with no bound on their size, so an upload's are not read."""
        path = path if is_array(self._node(path)) else f"{path}/values"
        node = self._node(path)
        if self._request.untrusted or not is_array(node) or "pickle" in str(node):
            return None
        import zarr

        try:
            array = zarr.open_array(self._location(path), mode="r", zarr_format=node["zarr_format"])
            return [str(text) for text in array[...]]  # type: ignore[union-attr]
        except Exception:  # damage surfaces as almost any type, and the caller warns
            return None


def _read_dataset(request: Request, group: _ZarrGroup, mark: dict[str, Any]) -> Source:
    """One of our own datasets, to be checked and stored anew, with its names and warnings."""
    info, options = info_from_mark(mark, request.name), request.options
    if info.entries is not None:
        parts = {name: group.array(name) for name in SPARSE_PARTS}
        source = parts_source(request, "dataset", "csr", info.shape, parts, info.columns)
    else:
        source = array_source(request, group.array("data"), "dataset", info.columns)
    keeps_weights = info.weighted and not (options.weights_file or options.weight_column)
    source = with_weights(request, source, group.array("weights") if keeps_weights else None)
    source.kind = info.kind
    is_settled = options.columns or options.kind not in (None, info.kind)
    source.warnings += [each for each in info.warnings if not (is_settled and each == info.assumption)]
    source.assumption = info.assumption if info.assumption in source.warnings else None
    return source


def read_zarr(request: Request) -> Source:
    node, group = read_node(request.location), _ZarrGroup(request)
    if node is None:
        raise InputError(f"{request.name} is a folder but not a Zarr store, nor a table of Parquet files")
    if is_array(node):
        return array_source(request, group.array(""), "Zarr")
    mark = read_mark(node, request.name)
    return (
        _read_dataset(request, group, mark)
        if mark.get("content") == "dataset"
        else read_group(request, group)
    )
