"""The paper's convergence plots: each iterate's error against CPU time."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.paper_printed import ACCURACY
from benchmarks.paper_runs import Rows

STYLES = {"pins-paper": "C0-", "sinkhorn-eppa": "C1-", "newton": "C2-", "sinkhorn": "C3:"}


def _panel(axes: Axes, rows: Rows, case: str) -> None:
    for method, style in STYLES.items():
        if row := rows.get(case, method):
            seconds, costs = (np.array([each[key] for each in row["trace"]]) for key in ("seconds", "cost"))
            errors = np.abs(costs - row["optimum"])
            (line,) = axes.loglog(seconds, errors, style, label=method, linewidth=2 if ":" in style else 1.3)
            axes.plot(seconds[-1], errors[-1], "x" if row["capped"] else ".", color=line.get_color())
    if row := rows.get(case, "pins"):
        axes.axvline(row["seconds"], color="black", linewidth=1, label="pins is exact")
    for level, label in zip(ACCURACY[case], ("the paper's final errors", None), strict=True):
        axes.axhline(10**level, color="grey", linewidth=0.7, linestyle="--", label=label)
    axes.set(title=case, xlabel="CPU seconds", xscale="log", yscale="log")


def draw(rows: Rows, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for family in ("Synthetic", "MNIST"):
        cases = [case for case in ACCURACY if case.startswith(family)]
        figure = Figure(figsize=(11, 3.2), layout="constrained")
        panels = figure.subplots(1, len(cases), sharey=True)
        for axes, case in zip(panels, cases, strict=True):
            _panel(axes, rows, case)
        panels[0].set_ylabel("absolute error of the cost")
        figure.legend(
            *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
        )
        figure.savefig(folder / f"paper-{family.lower()}.png", dpi=90)
