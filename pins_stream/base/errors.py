"""The errors that pins-stream raises on purpose. Each message names its cause."""

from pins_stream.base.redaction import redacted


class PinsError(Exception):
    """The base of all of them. No message holds a URL's password or query."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(redacted(each) if isinstance(each, str) else each for each in arguments))


class InputError(PinsError, ValueError):
    """An argument or a file cannot be used as given."""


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
