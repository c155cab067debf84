"""A result as three files: plan.npz, potentials.npz and result.json."""

from __future__ import annotations

import json
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pins_stream.base.errors import InputError, StorageError
from pins_stream.base.options import DECLARED
from pins_stream.base.result import Result
from pins_stream.storage.locations import Location, join, local_copy, read_bytes, resolve, shown, whole_files
from pins_stream.storage.metadata import check_version, parse_node

PLAN, POTENTIALS, SUMMARY = "plan.npz", "potentials.npz", "result.json"
LIMITS = ("limit_a", "limit_b")
FIGURES = ("value", "lower_bound", "gap", "value_linear", "moved", "price")
PROBLEM = ("power", "mass", "max_cost")
# A reader of version 1 would take a result with a `mass` or a `power` for that of another problem.
PLAIN_VERSION, VERSION = 1, 2


def _write(result: Result, folder: Path, extra: dict[str, Any]) -> None:
    has_plan = sparse.issparse(result.plan)
    if has_plan:
        sparse.save_npz(folder / PLAN, result.plan, compressed=False)
    factors = result.plan.factors() if hasattr(result.plan, "factors") else {}
    limits: dict[str, Any] = dict(zip(LIMITS, result.limits or (), strict=False))
    np.savez(folder / POTENTIALS, f=result.potentials[0], g=result.potentials[1], **factors, **limits)
    version = PLAIN_VERSION if result.mass is None and result.power is None else VERSION
    summary = {**result.summary(), **extra, "format_version": version, "has_plan": has_plan}
    text = json.dumps({**summary, "trace": result.trace}, indent=1, default=lambda scalar: scalar.item())
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8")


def save_result(result: Result, folder: Location, extra: dict[str, Any] | None = None) -> None:
    """Write a result, with `extra` added to result.json. Other files in the folder are left alone.

    A failed write leaves an earlier result whole, and a folder with result.json in it is complete.
    A plan that is an operator, too dense to store, is saved as its factors, in potentials.npz.
    """
    with whole_files(folder, (PLAN, POTENTIALS, SUMMARY)) as draft:
        _write(result, draft, extra or {})


def load_result(folder: Location) -> Result:
    """Read a folder that `--out` or `save_result` wrote."""
    place, name = resolve(folder), SUMMARY
    try:
        summary = _read_summary(place)
        name = POTENTIALS
        with local_copy(join(place, POTENTIALS)) as file, np.load(file) as arrays:
            f, g = arrays["f"], arrays["g"]
            limits = None if summary.get("mass") is None else tuple(arrays[side] for side in LIMITS)
        name, plan = PLAN, None
        if summary.get("has_plan", True):
            with local_copy(join(place, PLAN)) as file:
                plan = sparse.csr_array(sparse.load_npz(file))
            plan.check_format()
            if plan.shape != (*f.shape, *g.shape):
                raise ValueError(f"its shape is {plan.shape}, but the potentials' is {*f.shape, *g.shape}")
        name = SUMMARY
        known = {field.name: summary[field.name] for field in fields(Result) if field.name in summary}
        totals = tuple(summary.get("totals", Result.totals))
        return Result(**{**known, "plan": plan, "potentials": (f, g), "totals": totals, "limits": limits})
    except (StorageError, InputError):
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise StorageError(f"{shown(join(place, name))} is missing or damaged: {error}") from error


def _read_summary(folder: str) -> dict[str, Any]:
    path = join(folder, SUMMARY)
    try:
        summary = parse_node(read_bytes(path), shown(path))
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{shown(folder)} is not a saved result: it has no {SUMMARY}") from None
    check_version(summary.get("format_version", PLAIN_VERSION), shown(path), VERSION)
    for name in FIGURES:
        if type(summary.get(name, 0)) not in (int, float):
            raise ValueError(f"its {name} is no number")
    for name in PROBLEM:
        if summary.get(name) is not None:
            try:
                DECLARED[name].check(name, summary[name])
            except InputError as error:
                raise ValueError(str(error)) from None
    return summary
