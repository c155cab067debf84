"""The tables of `compare` on DOTmark, on memory and on size. Most of their rows run under a budget."""

import math
import statistics

from benchmarks import compare_plots
from benchmarks.cases import Case
from benchmarks.compare_report import Report, Table, cell, figure
from benchmarks.measuring import Row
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


class Tables(Report):
    def dotmark(self) -> Table:
        yield "class", "size", "ours", "whole command (s)", "grid peer", "its source", "peer / ours"
        for size, budget in BUDGETS.items():
            ratios = []
            kinds = [
                k for k in (PAPER_CLASSES if size == 512 else self.classes) if self._wanted(f"{k}:{size}")
            ]
            for kind in kinds:
                ours, known = self._ours(name := f"{kind}:{size}", budget), self.recorded.get(name)
                peer: Row = {"status": "none"}
                source = ""
                if known:
                    numbers = {
                        "seconds": float(known["gridot_seconds"]),
                        "peak": float(known["gridot_mib"]) * MiB,
                    }
                    peer, source = {"status": "solved", **numbers}, "recorded"
                    if self.bench.outside and peer["seconds"] < self.bench.peer_seconds:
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
            if ratios and size < 512:
                mean = statistics.geometric_mean(self._ours(f"{k}:{size}", budget)["seconds"] for k in kinds)
                spread = f"**{figure(statistics.geometric_mean(ratios))}** ({figure(min(ratios))} at least)"
                yield "**geometric mean**", size, f"{figure(mean)} s", "", "", source, spread

    def peers(self) -> Table:
        yield "problem", "ours", "peer", "its figures", "peer / ours"
        rivals = [(f"{kind}:64", "pot") for kind in PAPER_CLASSES] + [("GRFmoderate:64", "pot-lazy")]
        for name, solver in [*rivals, ("cloud2:16384", "pot"), ("matrix:20000", "scipy")]:
            if not self._wanted(name):
                continue
            ours, peer = self._ours(name, 512 if solver == "scipy" else None), self.bench.peer(name, solver)
            yield name, cell(ours), solver, cell(peer), self._ratio(name, ours, peer)

    def small(self) -> Table:
        yield "points", "dimensions", *METRICS
        for size, dim in ((100, 2), (1000, 2), (1000, 50)):
            if not self._wanted(f"cloud{dim}:{size}"):
                continue
            cells = []
            for name in (f"cloud{dim}:{size}:{metric}" for metric in METRICS):
                ours, pot = self._ours(name, None), self.bench.peer(name, "pot")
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
            if not self._wanted(name):
                continue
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
        rows: dict[str, list[Row]] = {kind: [] for kind in names}
        for size, *pair in zip(sizes, *names.values(), strict=True):
            if any(map(self._wanted, pair)):
                for measured, name in zip(rows.values(), pair, strict=True):
                    measured.append(self._ours(name, 4096))
                yield f"{size:,}", *(cell(measured[-1]) for measured in rows.values())
        if len(rows["grid"]) < len(sizes):
            return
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
            if not self._wanted(name):
                continue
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
        if not self._wanted(name):
            return
        peers = {solver: self.bench.peer(name, solver, CAPS[-1] * MiB) for solver in ("pot", "pot-lazy")}
        ours = [self.bench.ours(name, cap) for cap in CAPS]
        for cap, row in zip(CAPS, ours, strict=True):
            shown = "refused: below the floor" if row["status"] == "refused" else cell(self._ours(name, cap))
            yield cap, shown, *("out of memory" if p["peak"] > cap * MiB else cell(p) for p in peers.values())
        dense = self.bench.peer(name, "pot", mapped=2 * GiB)
        yield "`ulimit -v` of 2 GiB", cell(self._ours(name, 0, 2 * GiB)), dense["status"], "not run"
        if self.plots:
            compare_plots.caps(CAPS, ours, peers, Case.named(name).points, self.plots / "caps.png")
