"""Run each solver in its own process under a time cap, and remember what was measured."""

import json
import os
import resource
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from benchmarks.cases import Case
from pins_stream.memory.sizes import MiB
from pins_stream.memory.usage import process_usage

Row = dict[str, Any]

COMMAND = [sys.executable, "-m", "pins_stream"]
SAMPLE_SECONDS = 0.05
BUDGET_EXIT = 3


def watch(command: list[str], seconds: float, resident: int | None = None, mapped: int | None = None) -> Row:
    """The JSON that a command prints, with its wall time, its tree's peak RSS and how it ended.

    It is ended after `seconds`, or once its RSS passes `resident`. `mapped` is its `ulimit -v`.
    """

    def limit() -> None:
        if mapped:
            resource.setrlimit(resource.RLIMIT_AS, (mapped, mapped))

    start, peak, ended = time.perf_counter(), 0, ""
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        child = subprocess.Popen(command, stdout=out, stderr=errors, preexec_fn=limit, start_new_session=True)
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


@dataclass
class Bench:
    """Rows are kept in `folder`, so tables share them and an interrupted run carries on."""

    folder: Path
    dotmark: Path
    seconds: float
    outside: dict[str, str]  # peers for grids, by name: a command with {source} and {target}

    def _remembered(self, *key: object) -> tuple[Path, Row | None]:
        path = self.folder / ("row-" + "-".join(map(str, key)).replace(":", "_") + ".json")
        return path, json.loads(path.read_text()) if path.exists() else None

    def _inputs(self, case: Case) -> list[str]:
        files = [str(path) for path in case.files(self.folder, self.dotmark)]
        return ["--cost", *files] if case.form == "matrix" else [*files, "--as", case.form]

    def ours(self, name: str, budget: int, rtol: float | None = None, mapped: int | None = None) -> Row:
        """A solve from the command line under `budget` MiB, or under the default if that is 0."""
        path, row = self._remembered(name, "pins", budget, rtol, mapped)
        if row is None:
            case, flags = Case.named(name), ["--json", "--out", str(path.with_suffix(".out"))]
            flags += ["--metric", case.metric] * (case.form != "matrix") + ["--rtol", str(rtol)] * bool(rtol)
            flags += ["--memory-budget", str(budget * MiB)] * bool(budget)
            row = watch([*COMMAND, "solve", *self._inputs(case), *flags], self.seconds, mapped=mapped)
            row |= {"peak": max(row["peak"], row.get("peak_rss_bytes", 0)), "out": flags[2]}
            path.write_text(json.dumps(row))
        return row

    def peer(self, name: str, solver: str, resident: int | None = None, mapped: int | None = None) -> Row:
        path, row = self._remembered(name, solver, resident, mapped)
        if row is None:
            case = Case.named(name)
            files = [str(file) for file in case.files(self.folder, self.dotmark)]
            command = [sys.executable, "-m", "benchmarks.reference", solver, case.form, case.metric, *files]
            if solver in self.outside:
                words = shlex.split(self.outside[solver])
                command = [word.format(source=files[0], target=files[1]) for word in words]
            row = watch(command, self.seconds, resident, mapped)
            path.write_text(json.dumps(row))
        return row

    def verified(self, name: str, row: Row) -> bool:
        """Whether `pins-stream verify` accepts our saved result, by visiting every pair."""
        path, verdict = self._remembered(Path(row["out"]).stem, "verified")
        if verdict is None:
            command = [*COMMAND, "verify", row["out"], *self._inputs(Case.named(name))]
            verdict = {"code": subprocess.run(command, capture_output=True).returncode}
            path.write_text(json.dumps(verdict))
        return not verdict["code"]
