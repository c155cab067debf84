"""Match the cells detected in two frames, when some have vanished and others are new.

python examples/outliers.py [--cells N] [--picture FILE]
"""

import argparse

import numpy as np

import pins_stream as ps

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--cells", type=int, default=400)
parser.add_argument("--picture", help="draw the matching here; needs the plot extra")
args = parser.parse_args()

# Cells lie about 1 apart and drift by about 0.2. Those on the left vanish, and a clump appears on the right.
rng = np.random.default_rng(0)
side = np.sqrt(args.cells)
before = rng.uniform(0, side, (args.cells, 2))
survivors = np.flatnonzero(before[:, 0] > 0.15 * side)
newcomers = rng.normal((1.25 * side, side / 2), side / 15, (args.cells // 10, 2))
after = np.vstack([rng.normal(before[survivors] + 0.1, 0.08), newcomers])

# No pair further apart than 0.6 is worth matching. The cost is the squared distance.
result = ps.solve(before, after, max_cost=0.6**2)
match = ps.assignment(result)  # -1 for a cell that is left out
forced = ps.assignment(ps.solve(before, after, mass="max"))


def share_right(found):
    return np.mean(found[survivors] == np.arange(len(survivors)))


print(f"{result.moved:.0f} pairs among {len(before)} and {len(after)} cells: {result.status}")
print(f"{share_right(match):.0%} of the survivors found, against {share_right(forced):.0%} without max_cost")

if args.picture:
    ps.plot(result, before, after, args.picture)
