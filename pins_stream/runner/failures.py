"""Carry an error from the child to the parent, keeping its type."""

from typing import Any

from pins_stream.base.errors import (
    BudgetError,
    ColumnError,
    InfeasibleError,
    InputError,
    PinsError,
    StorageError,
)

# Subclasses come before their bases: an error travels as the first type that it is an instance of.
_TYPES = {
    kind.__name__: kind
    for kind in (InfeasibleError, ColumnError, InputError, BudgetError, StorageError, PinsError)
}


def error_to_json(error: PinsError) -> dict[str, Any]:
    """The error's type and the arguments that make it again."""
    name = next(name for name, kind in _TYPES.items() if isinstance(error, kind))
    figure = [getattr(error, field) for field in ("required_bytes", "header") if hasattr(error, field)]
    return {"type": name, "arguments": [str(error), *figure]}


def error_from_json(data: dict[str, Any]) -> PinsError:
    """The inverse of `error_to_json`."""
    return _TYPES[data["type"]](*data["arguments"])
