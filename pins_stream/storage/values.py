"""The values that each kind of dataset may hold, and errors that say where a bad one is."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from pins_stream.base.errors import InputError

Index = tuple[int, ...]

_NOUNS = {"points": "coordinate", "grid": "mass", "matrix": "cost", "weights": "weight"}


def check_values(kind: str, values: np.ndarray, place: Callable[[Index], str], hint: str = "") -> None:
    """Refuse the first value that a `kind`, or "weights", may not hold. `place` names an index."""
    if kind == "matrix":
        good = values > -np.inf  # +inf forbids a pair
    else:
        good = np.isfinite(values) if kind == "points" else (values >= 0) & (values < np.inf)
    if good.all():
        return
    index = tuple(map(int, np.unravel_index(np.argmin(good), values.shape)))
    value = values[index]
    fault = (
        "NaN or missing"
        if np.isnan(value)
        else f"{'infinite' if np.isinf(value) else 'negative'} ({value:g})"
    )
    raise InputError(f"{place(index)}: the {_NOUNS[kind]} is {fault}{hint}")


def name_place(
    name: str, origin: Sequence[int], lines: Sequence[int] | None = None, labels: Sequence[str] = ()
) -> Callable[[Index], str]:
    """Names an index in a block: by its line in a text file, and otherwise by its index in the whole."""

    def place(index: Index) -> str:
        whole = [at + start for at, start in zip(index, [*origin, *[0] * len(index)], strict=False)]
        column = f", column {labels[index[1]]}" if labels and len(index) == 2 else ""
        if lines is not None:
            return f"{name}, line {lines[index[0]]}{column}"
        return f"{name}, row index {whole[0]}{column}" if column else f"{name}, index {whole}"

    return place


def require_mass(name: str, kind: str, found: bool) -> None:
    if not found:
        raise InputError(f"{name} has no mass: every {_NOUNS[kind]} is zero")
