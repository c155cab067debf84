"""Carry cell types from a labelled sample to a new one, through the optimal plan between them.

python examples/cells.py [--cells N] [--budget SIZE] [--picture FILE]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import zarr

import pins_stream as ps

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--cells", type=int, default=30_000, help="in each sample")
parser.add_argument("--budget", default="256MiB", help="the memory that the solve may add")
parser.add_argument("--picture", help="draw both samples here; needs the plot extra")
args = parser.parse_args()

# Twelve types in 30 principal components. The new sample has the same mix, and a large batch effect.
rng = np.random.default_rng(0)
spread = np.arange(1, 31) ** -0.7
centres, mix = rng.normal(0, 3 * spread, (12, 30)), rng.dirichlet(np.full(12, 4.0))
known, truth = rng.choice(12, (2, args.cells), p=mix)
atlas = rng.normal(centres[known], spread).astype(np.float32)
sample = (1.2 * rng.normal(centres[truth], spread) + rng.normal(0, 4 * spread)).astype(np.float32)

with tempfile.TemporaryDirectory() as folder:
    stores = Path(folder, "atlas.zarr"), Path(folder, "sample.zarr")
    for store, cells in zip(stores, (atlas, sample), strict=True):
        zarr.create_array(store, data=cells, chunks=(4096, 30))
    result = ps.solve(*stores, memory_budget=args.budget)

# Each new cell takes the type that sends it the most mass.
labels = (result.plan.T @ np.eye(12)[known]).argmax(axis=1)
means = np.stack([atlas[known == kind].mean(axis=0) for kind in range(12)])
nearest = ((means**2).sum(axis=1) - 2 * sample @ means.T).argmin(axis=1)

print(f"{args.cells:,} cells a side: {result.status} in {result.seconds:.1f} s")
print(f"the costs would take {8 * args.cells**2 / 2**20:,.0f} MiB, and the budget was {args.budget}")
print(f"right type through the plan: {np.mean(labels == truth):.1%}")
print(f"right type by the nearest type's mean: {np.mean(nearest == truth):.1%}")

if args.picture:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = (atlas, known, "The atlas, with its types"), (sample, labels, "The new sample, as labelled")
    for axes, (cells, kinds, title) in zip(
        figure.subplots(1, 2, sharex=True, sharey=True), panels, strict=True
    ):
        axes.scatter(*cells[:, :2].T, s=2, c=kinds, cmap="Paired", linewidths=0)
        axes.set(xlabel="component 1", ylabel="component 2", title=title)
    figure.savefig(args.picture, dpi=80)
