"""Try a remote request a bounded number of times, and turn its last failure into one of our errors."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

from pins_stream.base.errors import PinsError, StorageError

T = TypeVar("T")

# The pause before each further try. None starts once the tries so far have taken `PATIENCE_SECONDS`.
PAUSES = (0.1, 0.3, 1.0, 3.0)
PATIENCE_SECONDS = 30

# These are answers, not failures of the store.
_ANSWERS = (FileNotFoundError, IsADirectoryError, NotADirectoryError, MemoryError, PinsError)


class RemoteError(StorageError):
    """A server failed or refused. That is no fault of the data that it holds."""


class Refused(RemoteError):
    """A server understood the request and would not do it, so asking again is no use."""


def retried(action: str, request: Callable[[], T]) -> T:
    """The value of `request()`. `action` completes "cannot ...", as in "read s3://bucket/key".

    A library's own exception is not chained to ours, since its text may hold a signed URL.
    """
    deadline, pauses = time.monotonic() + PATIENCE_SECONDS, list(PAUSES)
    while True:
        try:
            return request()
        except _ANSWERS:
            raise
        except Exception as error:  # each file system has its own
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            if _is_final(error):
                raise Refused(f"cannot {action}: {cause}") from None
            if not pauses or time.monotonic() > deadline:
                tries = len(PAUSES) - len(pauses) + 1
                raise RemoteError(f"cannot {action}: {cause} (tried {tries} times)") from None
        time.sleep(pauses.pop(0))


def _is_final(error: Exception) -> bool:
    malformed = getattr(error, "errno", None) == errno.EINVAL
    return malformed or isinstance(error, PermissionError | NotImplementedError | ValueError)
