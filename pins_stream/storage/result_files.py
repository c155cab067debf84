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
from pins_stream.base.result import Result
from pins_stream.storage.locations import Location, draft_folder, replacing, sync, writing
from pins_stream.storage.metadata import check_version, parse_node

PLAN, POTENTIALS, SUMMARY = "plan.npz", "potentials.npz", "result.json"
LIMITS = ("limit_a", "limit_b")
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
    folder = Path(folder)
    if not folder.exists():
        with replacing(folder) as draft:
            _write(result, draft, extra or {})
        return
    if not folder.is_dir():
        raise InputError(f"cannot write a result into {folder}: it is a file, not a folder")
    with writing(folder), draft_folder(folder, "result") as draft:
        _write(result, draft, extra or {})
        for path in draft.iterdir():
            sync(path)
        (folder / SUMMARY).unlink(missing_ok=True)
        (folder / PLAN).unlink(missing_ok=True)
        for name in (PLAN, POTENTIALS, SUMMARY):
            if (draft / name).exists():
                (draft / name).replace(folder / name)
        sync(folder)


def load_result(folder: Location) -> Result:
    """Read a folder that `--out` or `save_result` wrote."""
    folder = Path(folder)
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder} is not a saved result: it has no {SUMMARY}")
    name = SUMMARY
    try:
        summary = parse_node((folder / SUMMARY).read_bytes(), str(folder / SUMMARY))
        if (version := summary.get("format_version", PLAIN_VERSION)) != VERSION:
            check_version(version, str(folder / SUMMARY))
        name = POTENTIALS
        with np.load(folder / POTENTIALS) as arrays:
            f, g = arrays["f"], arrays["g"]
            limits = None if summary.get("mass") is None else tuple(arrays[side] for side in LIMITS)
        name, plan = PLAN, None
        if summary.get("has_plan", True):
            plan = sparse.csr_array(sparse.load_npz(folder / PLAN))
            plan.check_format()
            if plan.shape != (len(f), len(g)):
                raise ValueError(f"its shape is {plan.shape}, but the potentials' is {len(f), len(g)}")
        name = SUMMARY
        known = {field.name: summary[field.name] for field in fields(Result) if field.name in summary}
        totals = tuple(summary.get("totals", Result.totals))
        return Result(**{**known, "plan": plan, "potentials": (f, g), "totals": totals, "limits": limits})
    except StorageError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise StorageError(f"{folder / name} is missing or damaged: {error}") from error
