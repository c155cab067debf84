"""What the tables of `compare` share: which rows to run, the checks on their results, and their cells."""

import csv
import math
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from benchmarks.cases import Case
from benchmarks.kinds import FROM_FILES
from benchmarks.measuring import Bench, Row
from pins_stream.memory.sizes import MiB

Table = Iterator[Iterable[object]]


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.{2 if value < 10 else 3}g}".rstrip(".")


def cell(row: Row) -> str:
    if "seconds" not in row:
        return f"{row['status']} at {figure(row['wall'])} s"
    return f"{figure(row['seconds'])} s, {row['peak'] / MiB:,.0f} MiB"


class Report:
    """A subclass has a method for each table, headings first. `wrong` gathers results that failed a check."""

    def __init__(self, bench: Bench, patterns: list[str], plots: Path | None) -> None:
        self.bench, self.patterns, self.plots = bench, patterns, plots
        self.wrong: list[str] = []
        self.recorded: dict[str, dict[str, str]] = {}
        if bench.dotmark:
            with (bench.dotmark / "optima.csv").open() as file:
                self.recorded = {f"{row['class']}:{row['size']}": row for row in csv.DictReader(file)}
        self.classes = sorted({name.split(":")[0] for name in self.recorded})

    def _wanted(self, name: str) -> bool:
        """Whether a case is asked for, and its data is at hand."""
        case = Case.named(name)
        if (case.is_dotmark and not self.bench.dotmark) or (case.kind in FROM_FILES and not self.bench.data):
            return False
        return any(fnmatchcase(name, pattern) for pattern in self.patterns)

    def _ours(self, name: str, budget: int | None, mapped: int | None = None) -> Row:
        """By the command line under `budget` MiB, or as a library call if that is `None`."""
        row = self.bench.library(name) if budget is None else self.bench.ours(name, budget, mapped=mapped)
        if row["status"] != "optimal" or (budget and row["peak"] > budget * MiB):
            self.wrong.append(f"{name}: {row['status']} at {row['peak']} bytes")
        elif name in self.recorded:
            self._agree(name, row, {"value": float(self.recorded[name]["optimum"])})
        return row

    def _agree(self, name: str, row: Row, other: Row) -> None:
        """A peer that rounds its costs states the `error` that this may cause."""
        ours, error = row.get("value", math.nan), other.get("error", 0.0)
        if "value" in other and not math.isclose(ours, other["value"], rel_tol=1e-9, abs_tol=error):
            self.wrong.append(f"{name}: {row.get('value')} against {other['value']}")

    def _ratio(self, name: str, ours: Row, peer: Row) -> str:
        self._agree(name, ours, peer)
        if "seconds" not in ours or peer["status"] not in ("solved", "optimal", "time cap"):
            return ""
        if "seconds" not in peer:
            return f"over {figure(peer['wall'] / ours['seconds'])}"
        return figure(peer["seconds"] / ours["seconds"])
