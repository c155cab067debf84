"""The tools for a plan, under the module name that programs import. They live in `results`."""

from pins_stream.problem.coercion import grid_points
from pins_stream.results.export import export_csv
from pins_stream.results.maps import (
    Gradient,
    assignment,
    barycentric_map,
    gradient,
    interpolate,
    wasserstein_distance,
)

__all__ = [
    "Gradient",
    "assignment",
    "barycentric_map",
    "export_csv",
    "gradient",
    "grid_points",
    "interpolate",
    "wasserstein_distance",
]
