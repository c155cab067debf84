"""Tell shapes apart by their transport distances: a table of all pairs, and each shape's nearest neighbour.

python examples/distance_table.py [--each N] [--picture FILE]
"""

import argparse

import numpy as np

import pins_stream as ps

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--each", type=int, default=15, help="samples of each shape")
parser.add_argument("--picture", help="draw the table here; needs the plot extra")
args = parser.parse_args()

# Each shape is a curve, from t in [0, 1] to complex numbers.
SHAPES = {
    "ring": lambda t: np.exp(2j * np.pi * t),
    "eight": lambda t: np.cos(2 * np.pi * t) + 0.5j * np.sin(4 * np.pi * t),
    "spiral": lambda t: t * np.exp(4j * np.pi * t),
    "wave": lambda t: 2 * t - 1 + 0.8j * np.sin(2 * np.pi * t),
}
rng = np.random.default_rng(0)


def sample(curve):
    """A noisy cloud along the curve, of its own size and a little turned."""
    z = curve(rng.random(rng.integers(150, 250))) * np.exp(1j * rng.normal(0, 0.1))
    return rng.normal(np.column_stack([z.real, z.imag]), 0.04)


clouds = {f"{name} {k}": sample(curve) for name, curve in SHAPES.items() for k in range(args.each)}
table = ps.pairwise(clouds)
distances = np.sqrt(table.values)  # W2, since the cost is the squared distance

shapes = np.array([name.split()[0] for name in table.rows])
nearest = np.argsort(distances, axis=1)[:, 1]  # the first is the cloud itself
share_right = np.mean(shapes[nearest] == shapes)
print(f"{table.pairs:,} pairs, {table.status} to a gap of {table.gap:.0e}")
print(f"{share_right:.0%} of the clouds are nearest to one of their own shape")

if args.picture:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplot_mosaic([[name, "table"] for name in SHAPES], width_ratios=[1, 4])
    for name in SHAPES:
        axes[name].scatter(*clouds[f"{name} 0"].T, s=2)
        axes[name].set(aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), xticks=[], yticks=[])
    figure.colorbar(axes["table"].imshow(distances), label="W2", shrink=0.8)
    middles = (np.arange(len(SHAPES)) + 0.5) * args.each - 0.5
    axes["table"].set(xticks=middles, xticklabels=list(SHAPES), yticks=middles, yticklabels=list(SHAPES))
    figure.savefig(args.picture, dpi=90)
