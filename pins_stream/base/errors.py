"""The errors that pins-stream raises on purpose. Each message names its cause."""

import sys
import warnings
from collections.abc import Iterable, Sequence

from pins_stream.base.redaction import redacted


class PinsError(Exception):
    """The base of all of them. No message holds a URL's password or query."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(redacted(each) if isinstance(each, str) else each for each in arguments))


class InputError(PinsError, ValueError):
    """An argument or a file cannot be used as given."""


class ColumnError(InputError):
    """A table's columns have to be chosen. `header` names each of them, or is "" for one with no name."""

    def __init__(self, message: str = "", header: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.header = list(header)


class InfeasibleError(InputError):
    """The forbidden pairs leave no plan with the given weights."""

    def __init__(self, message: str = "", share: float | None = None) -> None:
        super().__init__(message)
        self.share = share  # of the mass that has no route, where that is known


class BudgetError(PinsError, ValueError):
    """The memory budget is below the floor. `required_bytes` is a budget that would do."""

    def __init__(self, message: str, required_bytes: int = 0) -> None:
        super().__init__(message)
        self.required_bytes = required_bytes


class BudgetExceededError(PinsError):
    """A supervised process outgrew its budget and was stopped."""


class StorageError(PinsError, OSError):
    """A store could not be written, or is damaged."""


class InputWarning(UserWarning):
    """Something in an input was skipped or guessed, and that could change the answer."""


def warn(messages: Iterable[str]) -> None:
    """Issue each as an `InputWarning`, from the line that called this package."""
    for message in messages:
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("pins_stream."):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, InputWarning, stacklevel=level)
