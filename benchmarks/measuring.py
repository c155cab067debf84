"""Run each solver in its own process under a time cap, and remember what was measured."""

import hashlib
import io
import json
import os
import resource
import shlex
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import psutil

from benchmarks.cases import Case
from pins_stream.memory.sizes import MiB
from pins_stream.memory.usage import process_usage

Row = dict[str, Any]

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "pins_stream"]
SAMPLE_SECONDS = 0.05
BUDGET_EXIT = 3


def watch(
    command: list[str],
    seconds: float,
    resident: int | None = None,
    mapped: int | None = None,
    tree: Path = ROOT,
) -> Row:
    """The JSON that a command prints, with its wall time, its tree's peak RSS and how it ended.

    It is ended after `seconds`, or once its RSS passes `resident`. `mapped` is its `ulimit -v`, and
    `tree` holds the library that it imports.
    """

    def limit() -> None:
        if mapped:
            resource.setrlimit(resource.RLIMIT_AS, (mapped, mapped))

    start, peak, ended = time.perf_counter(), 0, ""
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        child = subprocess.Popen(
            command,
            stdout=out,
            stderr=errors,
            preexec_fn=limit,
            start_new_session=True,
            cwd=tree,
            env=_environment(tree),
        )
        while not ended:
            with suppress(subprocess.TimeoutExpired):
                child.wait(SAMPLE_SECONDS)
                break
            with suppress(psutil.Error):
                own = process_usage(child.pid)
                others = (process_usage(p.pid).peak for p in psutil.Process(child.pid).children())
                peak = max(peak, own.peak, own.current + sum(others))
            late, large = time.perf_counter() - start > seconds, resident and peak > resident
            ended = "out of memory" if large else "time cap" if late else ""
        if ended:
            os.killpg(child.pid, signal.SIGKILL)
        row: Row = {"code": child.wait(), "wall": time.perf_counter() - start, "peak": peak}
        out.seek(0)
        errors.seek(0)
        if not (ended or row["code"]):
            return row | {"status": "solved"} | json.loads(out.read())
        said = errors.read().decode(errors="replace")
    starved = "MemoryError" in said or "bad_alloc" in said
    failure = (
        "refused" if row["code"] == BUDGET_EXIT else "out of memory" if starved else f"failed: {said[-200:]}"
    )
    return row | {"status": ended or failure}


def checked_out(commit: str, folder: Path) -> Path:
    """A folder in which `python -m` finds that commit's library, and the present benchmarks."""
    git = ["git", "-C", str(ROOT)]
    name = subprocess.check_output([*git, "rev-parse", "--short", "--verify", commit], text=True).strip()
    if not (tree := folder / f"commit-{name}").exists():
        archive = subprocess.check_output([*git, "archive", name, "pins_stream"])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(tree, filter="data")
    shutil.copytree(ROOT / "benchmarks", tree / "benchmarks", dirs_exist_ok=True)
    return tree


@cache
def _ready(tree: Path) -> str:
    """Compile the library in `tree`, outside any time cap, and return a digest of its source."""
    subprocess.run([*COMMAND, "warmup"], cwd=tree, env=_environment(tree), check=True, capture_output=True)
    source = b"".join(path.read_bytes() for path in sorted((tree / "pins_stream").rglob("*.py")))
    return hashlib.sha256(source).hexdigest()[:8]


def _environment(tree: Path) -> dict[str, str] | None:
    own = {"PYTHONPATH": str(tree), "PINS_STREAM_CACHE": str(tree / "kernels")}
    return None if tree == ROOT else os.environ | own


@dataclass
class Bench:
    """Rows are kept in `folder`, so tables share them and an interrupted run carries on.

    Ours are kept by the library's source, so they are measured again when that changes. Paths are absolute.
    """

    folder: Path
    dotmark: Path | None
    data: Path | None  # for the real kinds
    seconds: float
    peer_seconds: float  # the cap of peers and of the earlier commit
    outside: dict[str, str]  # peers for grids, by name: a command with {source} and {target}
    earlier: Path | None  # from `checked_out`

    def _remembered(self, *key: object) -> tuple[Path, Row | None]:
        path = self.folder / ("row-" + "-".join(map(str, key)).replace(":", "_") + ".json")
        return path, json.loads(path.read_text()) if path.exists() else None

    def _measured(self, path: Path, row: Row | None, seconds: float, run: Callable[[float], Row]) -> Row:
        """The row as it was kept, unless it failed or was cut short by a smaller cap."""
        cut = row is not None and row["status"] == "time cap" and row["wall"] < seconds
        if row is None or cut or row["status"].startswith("failed"):
            row = run(seconds)
            path.write_text(json.dumps(row))
        return row

    def _files(self, case: Case) -> list[str]:
        if case.form == "kind":
            return [case.kind, str(case.size), *([str(self.data)] if self.data else [])]
        return [str(path) for path in case.files(self.folder, self.dotmark)]

    def _inputs(self, case: Case) -> list[str]:
        files = self._files(case)
        return ["--cost", *files] if case.form == "matrix" else [*files, "--as", case.form]

    def ours(
        self, name: str, budget: int, rtol: float | None = None, mapped: int | None = None, tree: Path = ROOT
    ) -> Row:
        """A solve from the command line under `budget` MiB, or under the default if that is 0."""
        path, row = self._remembered(name, "pins", _ready(tree), budget, rtol, mapped)

        def run(seconds: float) -> Row:
            case, flags = Case.named(name), ["--json", "--out", str(path.with_suffix(".out"))]
            flags += ["--metric", case.metric] * (case.form != "matrix") + ["--rtol", str(rtol)] * bool(rtol)
            flags += ["--memory-budget", str(budget * MiB)] * bool(budget)
            row = watch([*COMMAND, "solve", *self._inputs(case), *flags], seconds, mapped=mapped, tree=tree)
            return row | {"peak": max(row["peak"], row.get("peak_rss_bytes", 0)), "out": flags[2]}

        return self._measured(path, row, self.seconds if tree == ROOT else self.peer_seconds, run)

    def library(self, name: str, tree: Path = ROOT) -> Row:
        """A library call with no budget, its kernels loaded."""
        path, row = self._remembered(name, "library", _ready(tree))
        run = partial(watch, self._command(name, "library"), tree=tree)
        return self._measured(path, row, self.seconds if tree == ROOT else self.peer_seconds, run)

    def peer(self, name: str, solver: str, resident: int | None = None, mapped: int | None = None) -> Row:
        path, row = self._remembered(name, solver, resident, mapped)
        run = partial(watch, self._command(name, solver), resident=resident, mapped=mapped)
        return self._measured(path, row, self.peer_seconds, run)

    def _command(self, name: str, solver: str) -> list[str]:
        case = Case.named(name)
        files = self._files(case)
        if solver in self.outside:
            return [
                word.format(source=files[0], target=files[1]) for word in shlex.split(self.outside[solver])
            ]
        return [sys.executable, "-m", "benchmarks.reference", solver, case.form, case.metric, *files]

    def verified(self, name: str, row: Row) -> bool:
        """Whether `pins-stream verify` accepts our saved result, by visiting every pair."""
        path, verdict = self._remembered(Path(row["out"]).stem, "verified")
        if verdict is None:
            command = [*COMMAND, "verify", row["out"], *self._inputs(Case.named(name))]
            verdict = {"code": subprocess.run(command, capture_output=True).returncode}
            path.write_text(json.dumps(verdict))
        return not verdict["code"]
