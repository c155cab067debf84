"""Named arrays in a Zarr or HDF5 group, with AnnData's sparse arrays, frames and names of columns."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any, Protocol

from pins_stream.base.errors import InputError
from pins_stream.readers.array_files import (
    array_source,
    choose_arrays,
    note_arrays,
    with_weights,
    without_weight_option,
)
from pins_stream.readers.columns import WEIGHT_WORDS
from pins_stream.readers.source import Request, Source
from pins_stream.readers.sparse_arrays import doubt_absent_pairs, parts_source
from pins_stream.readers.typed_columns import arrays_source, records_source
from pins_stream.storage.column_names import quoted
from pins_stream.storage.datasets import SPARSE_PARTS

_SPARSE = {"csr_matrix": "csr", "csc_matrix": "csc", "csr": "csr", "csc": "csc"}
_ANNOTATIONS = ("obs", "var", "uns", "varm", "varp", "raw/var", "raw/varm")


class Group(Protocol):
    """Paths are from the root, which is ""."""

    form: str

    def arrays(self) -> list[str] | None:
        """Every array of numbers or records, or `None` if the store cannot be listed."""

    def has_array(self, path: str) -> bool: ...

    def attributes(self, path: str) -> Mapping[str, Any]:
        """Those of an array or a group. Empty if there is none."""

    def array(self, path: str) -> Any:
        """Its numbers or records, sliceable and decoded."""

    def texts(self, path: str) -> list[str] | None:
        """A vector of strings, if it is one that can be read."""


def _encoding(group: Group, path: str) -> str:
    attributes = group.attributes(path)
    return str(attributes.get("encoding-type", attributes.get("h5sparse_format", "")))


def _is_compound(group: Group, path: str) -> bool:
    """Whether it is a group that stands for one array or table."""
    return _encoding(group, path) in (*_SPARSE, "dataframe")


def _elements(group: Group, arrays: list[str]) -> list[str]:
    """What --key can name: the arrays, with each compound in place of its parts."""
    parents = {path: [str(parent) for parent in PurePosixPath(path).parents][-2::-1] for path in arrays}
    compounds = {each for each in set().union(*parents.values()) if _is_compound(group, each)}
    return sorted({next((each for each in parents[path] if each in compounds), path) for path in arrays})


def _column_names(request: Request, group: Group, key: str, warnings: list[str]) -> list[str]:
    """AnnData names the columns of X and of its layers in the index of `var`."""
    if key not in ("X", "raw/X") and not key.startswith("layers/"):
        return []
    frame = "raw/var" if key == "raw/X" else "var"
    names = group.texts(f"{frame}/{group.attributes(frame).get('_index', '_index')}")
    if names is None:
        warnings.append(
            f"{request.name}: the names in {frame!r} cannot be read, so the columns of {key!r} will be "
            "paired by position: give both sides the same order, or save it anew as .h5ad"
        )
    # Where there are no names, AnnData numbers the columns.
    return [] if names is None or names == list(map(str, range(len(names)))) else names


def _frame_source(request: Request, group: Group, key: str) -> Source:
    """Its plain columns of numbers. Categories and nullable columns are groups, and are left out."""
    names = [str(name) for name in group.attributes(key).get("column-order", ())]
    kept = [name for name in names if group.has_array(f"{key}/{name}")]
    source = arrays_source(request, group.form, kept, [group.array(f"{key}/{name}") for name in kept])
    nullable = [name for name in names if _encoding(group, f"{key}/{name}") == "nullable-integer"]
    if nullable and not request.options.columns:
        source.warnings.append(
            f"{request.name}: left out {quoted(nullable)}, with nullable integers: save them as floats"
        )
    return source


def _element_source(
    request: Request, group: Group, key: str, weights: str | None, names: list[str]
) -> Source:
    request, encoding = without_weight_option(request, weights), _encoding(group, key)
    if encoding == "dataframe":
        source = _frame_source(request, group, key)
    elif encoding in _SPARSE:
        shape = group.attributes(key).get("shape", group.attributes(key).get("h5sparse_shape"))
        parts = {part: group.array(f"{key}/{part}") for part in SPARSE_PARTS}
        source = parts_source(request, group.form, _SPARSE[encoding], shape, parts, names)
        source.kind = "points"
    elif (array := group.array(key)).dtype.names:
        source = records_source(request, group.form, len(array), array.__getitem__)
    else:
        source = array_source(request, array, group.form, names)
    source = with_weights(request, source, group.array(weights) if weights else None)
    return note_arrays(doubt_absent_pairs(request, source), key, weights)


def _read_annotated(request: Request, group: Group, elements: list[str], arrays: list[str]) -> Source:
    """In AnnData a row is a cell. Its annotations, such as a donor's weight, are weights only on request."""
    options = request.options
    candidates = [
        each for each in elements if not f"{each}/".startswith(tuple(f"{a}/" for a in _ANNOTATIONS))
    ]
    if options.key is None and len(candidates) != 1:
        raise InputError(
            f"{request.name} needs --key to choose an array: it has {quoted(candidates) or 'none'}"
        )
    key, weights = options.key or candidates[0], None
    if key not in elements:
        raise InputError(f"{request.name} has no array {key!r}: it has {quoted(candidates) or 'none'}")
    warnings: list[str] = []
    if options.weight_column not in (None, "none") and key != "obs":
        paths = (f"obs/{options.weight_column}", str(options.weight_column))
        weights = next((path for path in paths if path != key and group.has_array(path)), None)
    unused = [path for path in arrays if path.startswith("obs/") and path[4:].lower() in WEIGHT_WORDS]
    if unused and request.for_points and key != "obs" and not (options.weight_column or options.weights_file):
        warnings.append(f"{request.name}: {quoted(unused)} is not used as weights: ask with --weight-column")
    source = _element_source(request, group, key, weights, _column_names(request, group, key, warnings))
    source.kind = "points"
    source.warnings += warnings
    return source


def read_group(request: Request, group: Group) -> Source:
    key, weights = request.options.key, request.options.weight_column
    arrays = group.arrays()
    if arrays is None and key is None:
        raise InputError(f"{request.name} is a group that cannot be listed: name an array in it with --key")
    probes = [key, weights] if weights != "none" else [key]
    if arrays is None and not weights:  # so that weights are not lost just because they cannot be seen
        beside = PurePosixPath(key or "").parent
        probes += {str(folder / word) for folder in (beside, PurePosixPath()) for word in WEIGHT_WORDS}
    elements = _elements(group, arrays or [])
    for path in filter(None, probes):
        if path not in elements and (group.has_array(path) or _is_compound(group, path)):
            elements.append(path)
    if _encoding(group, "") == "anndata" or {"obs", "var", "X"} <= set(elements):
        return _read_annotated(request, group, elements, arrays or [])
    key, weights = choose_arrays(request, elements)
    return _element_source(request, group, key, weights, [])
