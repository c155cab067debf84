"""Exact optimal transport for problems whose cost matrix does not fit in memory.

The names in `__all__` are the public surface. They load on first use, so that the command line and
the job supervisor start without NumPy or Numba.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "solve": "api",
    "solve_grid": "api",
    "solve_matrix": "api",
    "emd": "pot",
    "emd2": "pot",
    "assignment": "plans",
    "barycentric_map": "plans",
    "export_csv": "plans",
    "gradient": "plans",
    "grid_points": "plans",
    "interpolate": "plans",
    "wasserstein_distance": "plans",
    "plot": "plots",
    "load_result": "storage.results",
    "save_result": "storage.results",
    "load": "storage.loading",
    "Dataset": "storage.datasets",
    "Client": "client",
    "ServiceError": "client",
    "Result": "base.result",
    "Progress": "base.options",
    "PinsError": "base.errors",
    "InputError": "base.errors",
    "InfeasibleError": "base.errors",
    "BudgetError": "base.errors",
    "StorageError": "base.errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
