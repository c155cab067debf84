"""Ending a scan part way. Its tasks call `check` between tiles, in whichever thread they run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_reasons: ContextVar[tuple[Callable[[], bool], ...]] = ContextVar("reasons", default=())


class Interrupted(Exception):
    """A scan was given up. Its geometry is as good as before."""


@contextmanager
def stopping_when(reason: Callable[[], bool]) -> Iterator[None]:
    """Within this, scans raise `Interrupted` soon after `reason()` holds."""
    token = _reasons.set((*_reasons.get(), reason))
    try:
        yield
    finally:
        _reasons.reset(token)


def check() -> None:
    if any(reason() for reason in _reasons.get()):
        raise Interrupted
