"""The two figures of `compare`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.measuring import Row
from pins_stream.memory.sizes import MiB

# Exponents are fitted to this many of the largest sizes; below them, start-up is most of both figures.
FITTED = 4


def scaling(sizes: list[int], rows: dict[str, list[Row]], path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, key, unit, label in zip(
        figure.subplots(1, 2), ("seconds", "peak"), (1, MiB), ("time (s)", "peak RSS (MiB)"), strict=True
    ):
        for kind, measured in rows.items():
            values = np.array([row.get(key, np.nan) / unit for row in measured])
            exponent = np.polyfit(np.log(sizes[-FITTED:]), np.log(values[-FITTED:]), 1)[0]
            axes.loglog(sizes, values, "o-", label=f"{kind}: $n^{{{exponent:.2f}}}$")
        axes.set(xlabel="points a side, n", ylabel=label)
        axes.grid(alpha=0.3)
        axes.legend(title=f"fitted from n = {sizes[-FITTED]:,}")
    figure.savefig(path, dpi=100)


def caps(limits: Sequence[int], ours: list[Row], peers: dict[str, Row], points: int, path: Path) -> None:
    figure = Figure(figsize=(8, 2.6), layout="constrained")
    axes = figure.subplots()
    outcomes = {"pins-stream": [row["status"] for row in ours]} | {
        name: ["out of memory" if row["peak"] > cap * MiB else row["status"] for cap in limits]
        for name, row in peers.items()
    }
    marks = {
        ("optimal", "solved"): ("o", "tab:green", "solved"),
        ("time cap",): ("s", "tab:orange", "fits, unfinished at the time cap"),
        ("refused", "out of memory"): ("x", "tab:red", "refused or out of memory"),
    }
    for statuses, (marker, colour, label) in marks.items():
        found = [
            (k, y) for y, row in enumerate(outcomes.values()) for k, s in enumerate(row) if s in statuses
        ]
        axes.scatter([k for k, _ in found], [y for _, y in found], 70, colour, marker=marker, label=label)
    axes.set_xticks(range(len(limits)), map(str, limits))
    axes.set_yticks(range(len(outcomes)), outcomes)
    axes.set(xlabel=f"cap on RSS (MiB), n = {points:,}", ylim=(len(outcomes) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=len(marks), frameon=False)
    figure.savefig(path, dpi=100)
