"""The runs behind the paper's tables, each saved as a row of a JSON file as soon as it ends."""

from __future__ import annotations

import csv
import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import ot
from scipy.spatial.distance import cdist

from pins_stream import instances
from pins_stream.solver import run as solver_run

Row = dict[str, Any]

SYNTHETIC_SIZES = (50, 100, 200, 400)
MNIST_TILES = (1, 2, 4, 8)
DOTMARK_SIZES = (32, 64, 128)
DOTMARK_CLASSES = ("CauchyDensity", "GRFsmooth", "GRFmoderate")
SWEPT_CASE, SWEPT_ETAS = "Synthetic 400", (1e-1, 1e-3, 1e-4)  # and the case's own 1e-2

# Above so many pairs a reference from POT takes gigabytes, and an outer loop at a fixed eta takes hours.
LARGE_PAIRS = 1 << 25
# Both methods climb these values of T1, with T2 at the paper's half of it, until they match in accuracy.
LADDER = tuple(2**k for k in range(1, 16))
MATCHED_DECADES = 0.01
# A run shorter than this is timed as the best of three.
SHORT_SECONDS = 0.5
# A bound may cross the reference optimum by this share, for their rounding.
SLACK = 1e-9


class Case:
    def __init__(
        self, name: str, eta: float, make: Callable[[], instances.Instance], known: float | None = None
    ):
        self.name, self.eta, self._make, self._known = name, eta, make, known

    @cached_property
    def instance(self) -> instances.Instance:
        return self._make()

    @property
    def pairs(self) -> int:
        return len(self.instance.a) * len(self.instance.b)

    @cached_property
    def reference(self) -> tuple[float, str]:
        """The optimum, and where it comes from."""
        if self._known is not None:
            return self._known, "optima.csv"
        a, b, costs, x, y, metric = self.instance
        if self.pairs > LARGE_PAIRS:
            return self.instance.solve().lower_bound, "certificate"
        return float(ot.emd2(a, b, cdist(x, y, metric) if costs is None else costs, numItermax=10**9)), "POT"


def cases(mnist: Path | None, dotmark: Path | None) -> Iterator[Case]:
    for n in SYNTHETIC_SIZES:
        yield Case(f"Synthetic {n}", 1e-2, partial(instances.random_assignment, n))
    if mnist:
        for tiles in MNIST_TILES:
            yield Case(f"MNIST {tiles}", 1e-1, partial(instances.tiled_mnist, mnist, tiles))
    if dotmark:
        listed = dotmark / "optima.csv"
        lines = csv.DictReader(listed.read_text().splitlines() if listed.exists() else [])
        optima = {(line["class"], int(line["size"])): float(line["optimum"]) for line in lines}
        for size in DOTMARK_SIZES:
            for name in DOTMARK_CLASSES:
                known = optima[name, size] / (2 * (size - 1) ** 2) if (name, size) in optima else None
                yield Case(
                    f"DOTmark {size} {name}", 1e-2, partial(instances.dotmark, dotmark, name, size), known
                )


def log_error(row: Row) -> float:
    """The paper's measure: log10 of the absolute error, on costs in [0, 1]."""
    error = abs(row["value"] - row["optimum"])
    return math.log10(error) if error else -math.inf


def is_wrong(row: Row) -> bool:
    optimum = row["optimum"]
    bracketed = row["lower_bound"] <= optimum * (1 + SLACK) and row["value"] >= optimum * (1 - SLACK)
    return not bracketed or (row["method"] == "pins" and row["status"] != "optimal")


class Rows:
    """A run replaces the saved row of the same case, method and variant, and leaves the others."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.saved: dict[str, Row] = json.loads(path.read_text()) if path.exists() else {}

    def get(self, case: str, method: str, variant: str = "") -> Row | None:
        return self.saved.get(f"{case}|{method}|{variant}")

    def put(self, row: Row, variant: str = "") -> None:
        self.saved[f"{row['case']}|{row['method']}|{variant}"] = row
        draft = self.path.with_name(self.path.name + ".draft")
        draft.write_text(json.dumps(self.saved))
        draft.replace(self.path)


def measure(case: Case, method: str, cap: float | None, **keywords: Any) -> Row:
    """One solve, timed in CPU seconds. The solver's clock is too, so its cap and its trace are."""
    instance, (optimum, source) = case.instance, case.reference
    times: list[float] = []
    with mock.patch.object(solver_run, "time", SimpleNamespace(perf_counter=time.process_time)):
        while not times or (len(times) < 3 and min(times) < SHORT_SECONDS):
            start = time.process_time()
            result = instance.solve(method=method, time_limit=cap, **keywords)
            times.append(time.process_time() - start)
    traced = [] if method == "pins" else result.trace
    row = {
        **result.summary(),
        "case": case.name,
        "keywords": keywords,
        "optimum": optimum,
        "reference": source,
        "seconds": min(times),
        "capped": bool(cap and traced and traced[-1]["seconds"] >= cap),
        "trace": traced,
    }
    print(f"{case.name}, {method} {keywords}: {log_error(row):.2f} in {min(times):.3g} s", file=sys.stderr)
    return row


def _tuned(case: Case, method: str, cap: float, goal: Row) -> Row:
    """The first rung of the ladder that is as accurate as `goal` after as many outer steps."""
    for sweeps in LADDER:
        caps = {"max_sinkhorn": sweeps} | ({"max_newton": sweeps // 2} if method == "pins-paper" else {})
        row = measure(case, method, cap, eta=case.eta, max_outer=goal["stats"]["outer_steps"], **caps)
        row["matched"] = log_error(row) <= log_error(goal) + MATCHED_DECADES
        if row["matched"] or row["capped"]:
            break
    return row


def run_case(case: Case, methods: list[str], rows: Rows, baseline_cap: float, paper_cap: float) -> None:
    """Every chosen run that one of the paper's tables has for this case."""
    large, on_dotmark = case.pairs > LARGE_PAIRS, case.name.startswith("DOTmark")
    caps = {"sinkhorn": baseline_cap, "newton": baseline_cap, "pins-paper": paper_cap}
    if "pins" in methods:
        rows.put(measure(case, "pins", None))
    if on_dotmark:
        wanted = [] if large else ["sinkhorn", "pins-paper"]
    else:
        wanted = ["sinkhorn", "newton"] + ([] if large else ["pins-paper"])
    for method in filter(methods.__contains__, wanted):
        rows.put(measure(case, method, caps[method], eta=case.eta))
        if case.name == SWEPT_CASE and method != "newton":
            for eta in SWEPT_ETAS:
                rows.put(measure(case, method, caps[method], eta=eta), f"eta {eta}")
    if on_dotmark or not (goal := rows.get(case.name, "pins-paper")):
        return
    if "sinkhorn-eppa" in methods:
        steps = goal["stats"]["outer_steps"]
        rows.put(measure(case, "sinkhorn-eppa", baseline_cap, eta=case.eta, max_outer=steps))
    for method in filter(methods.__contains__, ("pins-paper", "sinkhorn-eppa")):
        rows.put(_tuned(case, method, baseline_cap, goal), "tuned")
