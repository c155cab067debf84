"""How much memory a process holds now, and the most it has held."""

import ctypes
import sys
from contextlib import suppress
from typing import NamedTuple

import psutil


class Usage(NamedTuple):
    """Resident bytes: now, and at the high-water mark."""

    current: int
    peak: int


def process_usage(pid: int | None = None) -> Usage:
    """The usage of a process, this one by default. Zeros once it has ended.

    Linux's `VmHWM` starts afresh at exec, whereas `ru_maxrss` is inherited from the parent. Other
    systems keep no mark for another process, so its peak is its current value.
    """
    with suppress(OSError), open(f"/proc/{pid or 'self'}/status", "rb") as status:
        kib = {line[:5]: int(line.split()[1]) for line in status if line[:5] in (b"VmRSS", b"VmHWM")}
        return Usage(1024 * kib.get(b"VmRSS", 0), 1024 * kib.get(b"VmHWM", 0))
    mark = _own_mark() if pid is None else 0
    with suppress(OSError, psutil.Error):
        memory = psutil.Process(pid).memory_info()
        return Usage(memory.rss, max(memory.rss, mark, getattr(memory, "peak_wset", 0)))
    return Usage(mark, mark)


def _own_mark() -> int:
    try:
        import resource
    except ImportError:  # Windows, where psutil has the peak
        return 0
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def current_rss() -> int:
    """This process's resident bytes."""
    return process_usage().current


def peak_rss() -> int:
    """The most resident bytes that this process has held."""
    return process_usage().peak


def release_freed() -> None:
    """Give the heap's free pages back, where that is possible. Arrays that keep changing size leave holes."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # not glibc
            ctypes.CDLL(None).malloc_trim(0)
