"""pins-stream beside POT, SciPy and any outside peer: time, peak RSS and value, as Markdown tables.

    python -m benchmarks.compare FOLDER --dotmark DIR [--tables NAME ...] [--peer GridOT=COMMAND]

FOLDER keeps the generated inputs and the measured rows. A peer's COMMAND solves between two CSV grids
named {source} and {target}, and prints JSON with `value` and `seconds`.
"""

import argparse
import csv
import math
import statistics
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks import compare_plots
from benchmarks.cases import Case
from benchmarks.measuring import Bench, Row
from benchmarks.problems import METRICS
from pins_stream.memory.sizes import GiB, MiB

PAPER_CLASSES = ("CauchyDensity", "GRFsmooth", "GRFmoderate")
BUDGETS = {32: 512, 64: 512, 128: 512, 256: 512, 512: 1024}
MILLION = 1 << 20
CAPS = (192, 200, 224, 256, 512, 1024, 2048, 4096)  # MiB
PHASES = {
    "scans": ("scan",),
    "factor": ("factor",),
    "CG": ("cg",),
    "Sinkhorn and search": ("sinkhorn", "search", "exp"),
    "crossover": ("push", "simplex"),
}

Table = Iterator[Iterable[object]]


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.{2 if value < 10 else 3}g}".rstrip(".")


def cell(row: Row) -> str:
    if "seconds" not in row:
        return f"{row['status']} at {figure(row['wall'])} s"
    return f"{figure(row['seconds'])} s, {row['peak'] / MiB:,.0f} MiB"


class Tables:
    """Each method is one table, headings first. `wrong` gathers the results that failed a check."""

    def __init__(self, bench: Bench, plots: Path | None) -> None:
        self.bench, self.plots = bench, plots
        self.wrong: list[str] = []
        with (bench.dotmark / "optima.csv").open() as file:
            self.recorded = {f"{row['class']}:{row['size']}": row for row in csv.DictReader(file)}
        self.classes = sorted({name.split(":")[0] for name in self.recorded})

    def _ours(self, name: str, budget: int, mapped: int | None = None) -> Row:
        row = self.bench.ours(name, budget, mapped=mapped)
        if row["status"] != "optimal" or row["peak"] > (budget * MiB or math.inf):
            self.wrong.append(f"{name}: {row['status']} at {row['peak']} bytes")
        elif name in self.recorded:
            self._agree(name, row, {"value": float(self.recorded[name]["optimum"])})
        return row

    def _agree(self, name: str, row: Row, other: Row) -> None:
        if "value" in other and not math.isclose(row.get("value", math.nan), other["value"], rel_tol=1e-9):
            self.wrong.append(f"{name}: {row.get('value')} against {other['value']}")

    def _ratio(self, name: str, ours: Row, peer: Row) -> str:
        self._agree(name, ours, peer)
        if "seconds" not in ours or peer["status"] not in ("solved", "time cap"):
            return ""
        if "seconds" not in peer:
            return f"over {figure(peer['wall'] / ours['seconds'])}"
        return figure(peer["seconds"] / ours["seconds"])

    def dotmark(self) -> Table:
        yield "class", "size", "ours", "whole command (s)", "grid peer", "its source", "peer / ours"
        for size, budget in BUDGETS.items():
            ratios = []
            for kind in PAPER_CLASSES if size == 512 else self.classes:
                ours, known = self._ours(name := f"{kind}:{size}", budget), self.recorded.get(name)
                peer: Row = {"status": "none"}
                source = ""
                if known:
                    numbers = {
                        "seconds": float(known["gridot_seconds"]),
                        "peak": float(known["gridot_mib"]) * MiB,
                    }
                    peer, source = {"status": "solved", **numbers}, "recorded"
                    if self.bench.outside and peer["seconds"] < self.bench.seconds:
                        peer, source = self.bench.peer(name, next(iter(self.bench.outside))), "this run"
                    ratios.append(peer.get("seconds", math.nan) / ours.get("seconds", math.nan))
                if size >= 256:
                    shown = cell(peer) if known else ""
                    yield (
                        kind,
                        size,
                        cell(ours),
                        figure(ours["wall"]),
                        shown,
                        source,
                        self._ratio(name, ours, peer),
                    )
                self._agree(name, ours, peer)
            if size < 512:
                mean = statistics.geometric_mean(
                    self._ours(f"{k}:{size}", budget)["seconds"] for k in self.classes
                )
                spread = f"**{figure(statistics.geometric_mean(ratios))}** ({figure(min(ratios))} at least)"
                yield "**geometric mean**", size, f"{figure(mean)} s", "", "", source, spread

    def peers(self) -> Table:
        yield "problem", "ours", "peer", "its figures", "peer / ours"
        rivals = [(f"{kind}:64", "pot") for kind in PAPER_CLASSES] + [("GRFmoderate:64", "pot-lazy")]
        for name, solver in [*rivals, ("cloud2:16384", "pot"), ("matrix:20000", "scipy")]:
            ours = self._ours(name, 512) if solver == "scipy" else self.bench.peer(name, "library")
            peer = self.bench.peer(name, solver)
            yield name, cell(ours), solver, cell(peer), self._ratio(name, ours, peer)

    def small(self) -> Table:
        yield "points", "dimensions", *METRICS
        for size, dim in ((100, 2), (1000, 2), (1000, 50)):
            cells = []
            for name in (f"cloud{dim}:{size}:{metric}" for metric in METRICS):
                ours, pot = (self.bench.peer(name, solver) for solver in ("library", "pot"))
                self._agree(name, ours, pot)
                cells.append(" / ".join(figure(1000 * row["seconds"]) for row in (ours, pot)))
            yield size, dim, *cells

    def out_of_core(self) -> Table:
        yield "problem", "budget (MiB)", "ours", "whole command (s)", "target (s)", "checked by"
        work = [("matrix:20000", 512, 90), ("cloud8192:8192", 384, 300)]
        clouds = ("cloud2:65536", "cloud3:65536", "cloud50:16384", "cloud50:16384:cosine")
        work += [(name, 512, 60) for name in clouds]
        work += [
            (f"{kind}:128:{norm}", 512, 60) for norm in ("euclidean", "cityblock") for kind in PAPER_CLASSES
        ]
        for size, budget, target in ((256, 320, 60), (256, 256, 60), (512, 1024, 150)):
            work += [(f"{kind}:{size}", budget, target) for kind in PAPER_CLASSES]
        for name, budget, target in work:
            row, known = self._ours(name, budget), name in self.recorded
            if not (known or self.bench.verified(name, row)):
                self.wrong.append(f"{name}: not verified")
            yield (
                name,
                budget,
                cell(row),
                figure(row["wall"]),
                target,
                "known optimum" if known else "every pair",
            )

    def scaling(self) -> Table:
        yield "points a side", "grid", "2-D clouds"
        sizes = [4**power for power in range(5, 11)]
        names = {
            "grid": [f"field:{math.isqrt(n)}" for n in sizes],
            "2-D clouds": [f"cloud2:{n}" for n in sizes],
        }
        rows = {kind: [self._ours(name, 4096) for name in each] for kind, each in names.items()}
        for size, *pair in zip(sizes, *rows.values(), strict=True):
            yield f"{size:,}", *map(cell, pair)
        loose = [self.bench.ours(each[-1], 4096, rtol=1e-4) for each in names.values()]
        self.wrong += [f"rtol: {row['status']}" for row in loose if not row.get("gap", 1) <= 1e-4]
        yield f"{MILLION:,}, `rtol=1e-4`", *(f"{cell(row)}, {row['status']}" for row in loose)
        if self.plots:
            compare_plots.scaling(sizes, rows, self.plots / "scaling.png")

    def phases(self) -> Table:
        yield "problem", *PHASES, "other", "scans made", "pivots"
        work = {
            "GRFmoderate:256": 512,
            "CauchyDensity:512": 1024,
            "field:1024": 4096,
            f"cloud2:{MILLION}": 4096,
        }
        for name, budget in (work | {"matrix:20000": 512}).items():
            row = self._ours(name, budget)
            stats = row.get("stats", {})
            shares = [
                sum(stats.get(f"{p}_seconds", 0) for p in parts) / row["seconds"] for parts in PHASES.values()
            ]
            counts = (f"{stats.get(key, 0):,.0f}" for key in ("scan_calls", "pivots"))
            yield name, *(f"{share:.0%}" for share in [*shares, 1 - sum(shares)]), *counts

    def caps(self) -> Table:
        """A peer is told of no cap, so one run under the largest gives its peak for all of them."""
        name = "GRFmoderate:128"
        yield "cap on RSS (MiB)", "ours", "POT dense", "POT lazy"
        peers = {solver: self.bench.peer(name, solver, CAPS[-1] * MiB) for solver in ("pot", "pot-lazy")}
        ours = [self.bench.ours(name, cap) for cap in CAPS]
        for cap, row in zip(CAPS, ours, strict=True):
            shown = "refused: below the floor" if row["status"] == "refused" else cell(self._ours(name, cap))
            yield cap, shown, *("out of memory" if p["peak"] > cap * MiB else cell(p) for p in peers.values())
        dense = self.bench.peer(name, "pot", mapped=2 * GiB)
        yield "`ulimit -v` of 2 GiB", cell(self._ours(name, 0, 2 * GiB)), dense["status"], "not run"
        if self.plots:
            compare_plots.caps(CAPS, ours, peers, Case.named(name).points, self.plots / "caps.png")


NAMES = ("dotmark", "peers", "small", "out_of_core", "scaling", "phases", "caps")


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--dotmark", type=Path, required=True, metavar="DIR")
    parser.add_argument("--tables", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--peer", action="append", default=[], metavar="NAME=COMMAND")
    parser.add_argument("--seconds", type=float, default=600, help="the time cap of each process")
    parser.add_argument("--plots", type=Path, metavar="DIR")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    outside = dict(peer.split("=", 1) for peer in args.peer)
    tables = Tables(Bench(args.folder, args.dotmark, args.seconds, outside), args.plots)
    for name in args.tables:
        print(f"\n## {name}\n")
        for index, row in enumerate(getattr(tables, name)()):
            cells = [str(item) for item in row]
            print(
                "| " + " | ".join(cells) + " |" + ("\n" + "|---" * len(cells) + "|") * (index == 0),
                flush=True,
            )
    for complaint in tables.wrong:
        print("WRONG", complaint)
    return int(bool(tables.wrong))


if __name__ == "__main__":
    sys.exit(main())
