"""Send everyone to a clinic, as near as the clinics' capacities allow.

python examples/capacities.py [--towns N] [--picture FILE]
"""

import argparse

import numpy as np

import pins_stream as ps

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--towns", type=int, default=5000)
parser.add_argument("--picture", help="draw the map here; needs the plot extra")
args = parser.parse_args()

# Towns gather round a few cities, as (latitude, longitude). Clinics are spread evenly.
rng = np.random.default_rng(1)
corners = (44, 0), (52, 16)
cities = rng.uniform(*corners, (8, 2))
towns = rng.normal(rng.choice(cities, args.towns), (0.8, 1.2))
people = np.ceil(rng.lognormal(6, 1, args.towns))
clinics = rng.uniform(*corners, (30, 2))
capacities = np.full(len(clinics), np.ceil(1.2 * people.sum() / len(clinics)))

# With `mass`, weights are limits in their own units. "max" is all that the lighter side has: everyone.
result = ps.solve(towns, clinics, people, capacities, metric="great_circle", mass="max")
unlimited = ps.solve(towns, clinics, people, np.full(len(clinics), people.sum()), "great_circle", mass="max")
load = result.plan.sum(axis=0)
saving = -result.potentials[1]  # the kilometres that one more place at each clinic would save

print(f"{result.moved:,.0f} of {people.sum():,.0f} people placed: {result.status}")
print(f"mean journey {result.value / result.moved:.0f} km")
print(f"with no limits it would be {unlimited.value / result.moved:.0f} km")
print(f"{np.count_nonzero(load == capacities)} of {len(clinics)} clinics are full")
print(f"one more place at clinic {saving.argmax()} would save {saving.max():.0f} km")

if args.picture:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 5), layout="constrained")
    axes = figure.subplots()
    clinic_of = ps.assignment(result, strict=False)  # a few towns are split: take their main clinic
    axes.scatter(*towns.T[::-1], s=people / 100, c=clinic_of % 20, cmap="tab20", linewidths=0)
    for chosen, face, label in (
        (load == capacities, "black", "full"),
        (load < capacities, "white", "has room"),
    ):
        axes.scatter(*clinics[chosen].T[::-1], marker="s", c=face, edgecolors="black", label=label)
    axes.set(xlabel="longitude", ylabel="latitude", aspect=1.5, title="Towns, coloured by their clinic")
    axes.legend(title="clinic")
    figure.savefig(args.picture, dpi=100)
