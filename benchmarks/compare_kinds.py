"""The tables of `compare` on the kinds of input that users bring, beside peers and an earlier commit."""

import numpy as np

from benchmarks import kinds
from benchmarks.compare_report import Report, Table, cell, figure

# Each case with its target in seconds, if it has one.
LARGE = {
    "uniform:65536": None,
    "clusters:65536": 6,
    "moons:65536": 6,
    "heavy-tails:16384": 1.5,
    "w1:65536": 15,
    "towns": 5,
    "towns-w1": 15,
    "photos": 12,
    "cytometry": None,
    "six-d:16384": None,
    "cells:16384": None,
    "embeddings:16384": None,
    "function:16384": None,
    "GRFmoderate:256:euclidean": 20,
    "field:1024": 30,
    "uniform:1048576": 100,
}
PAIRS = (
    "CauchyDensity+GRFrough",
    "ClassicImages+LogGRF",
    "GRFsmooth+WhiteNoise",
    "LogitGRF+Shapes",
    "ClassicImages+ClassicImages.transpose",
    "GRFmoderate+GRFmoderate.flip",
    "Shapes+Shapes.transpose",
)
DENSE_POINTS = 4096  # few enough for POT's matrix
# The sizes that an exponent is fitted to. A kind whose scans visit every pair stops sooner.
SIZES, EVERY_PAIR_SIZES = (4096, 16_384, 65_536), (1024, 4096, 16_384)
EVERY_PAIR = ("six-d", "cells", "embeddings", "function", "cytometry")


class KindTables(Report):
    def kinds(self) -> Table:
        return self.beside(dict.fromkeys(LARGE, ""))

    def pot(self) -> Table:
        names = [f"{kind}:{DENSE_POINTS}" for kind in (*kinds.GENERATED, *kinds.REAL) if kind != "sparse"]
        return self.beside(dict.fromkeys(names, "pot"))

    def flows(self) -> Table:
        names = [f"{kind}:256:{norm}" for kind in self.classes for norm in ("cityblock", "chebyshev")]
        return self.beside({"sparse:100000": "ortools"} | dict.fromkeys(names, "lemon"))

    def pairs(self) -> Table:
        peer = next(iter(self.bench.outside), "")
        return self.beside({f"{pair}:256": peer for pair in PAIRS}, budget=512)

    def beside(self, peers: dict[str, str], budget: int | None = None) -> Table:
        """A row for each case, beside its peer if it has one. With no `budget`, ours are library calls."""
        bench, with_peers = self.bench, any(peers.values())
        headings = ["problem", "ours", "scans", "pivots", *["target (s)"] * (not with_peers)]
        headings += ["earlier", "earlier / ours"] * bool(bench.earlier)
        yield *headings, *["peer", "its figures", "peer / ours"] * with_peers
        for name in filter(self._wanted, peers):
            ours = self._ours(name, budget)
            counts = (f"{ours.get('stats', {}).get(key, 0):,.0f}" for key in ("scan_calls", "pivots"))
            cells = [name, cell(ours), *counts, *[LARGE.get(name) or ""] * (not with_peers)]
            if tree := bench.earlier:
                earlier = bench.library(name, tree) if budget is None else bench.ours(name, budget, tree=tree)
                cells += [cell(earlier), self._ratio(name, ours, earlier)]
            if peers[name]:
                peer = bench.peer(name, peers[name])
                cells += [peers[name], cell(peer), self._ratio(name, ours, peer)]
            yield cells

    def exponents(self) -> Table:
        """A side of real data stops growing at the size of its set."""
        yield "kind", "points a side", "seconds", "fitted exponent"
        for kind in (*kinds.GENERATED, *kinds.REAL):
            sizes = [
                n for n in (EVERY_PAIR_SIZES if kind in EVERY_PAIR else SIZES) if self._wanted(f"{kind}:{n}")
            ]
            if len(sizes) > 1:
                rows = [self._ours(f"{kind}:{n}", None) for n in sizes]
                seconds = [row.get("seconds", np.nan) for row in rows]
                exponent = np.polyfit(np.log(sizes), np.log(seconds), 1)[0]
                yield (
                    kind,
                    "; ".join(f"{n:,}" for n in sizes),
                    "; ".join(map(figure, seconds)),
                    f"{exponent:.2f}",
                )
