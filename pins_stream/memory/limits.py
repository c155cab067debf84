"""The limits that someone else set: the machine's memory and cores, a container's, and `ulimit`."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from pins_stream.memory.sizes import MiB
from pins_stream.memory.usage import current_rss

# `ulimit -v` and `ulimit -d` count mappings, not resident pages. The libraries map this much that
# they never touch, and thread stacks, BLAS buffers and untouched arrays grow with the work.
UNTOUCHED_BYTES = 320 * MiB
UNTOUCHED_SHARE = 0.25

MEMBERSHIP, MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The files that hold a cgroup's limit and use, and the prefix of its totals in memory.stat. Above
# memory.high a process is not killed, but it is slowed almost to a halt.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
# The files that together hold a cgroup's quota of processor time, and its period.
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def available_memory() -> int:
    """The most that this process and its children can hold now, counting what it already holds.

    This is the default budget.
    """
    try:
        free = psutil.virtual_memory().available
    except OSError:  # Linux without /proc
        free = os.sysconf("SC_AVPHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    machine = free + current_rss()
    return min(machine, imposed_limit() or machine)


def imposed_limit() -> int | None:
    """The same under the container's limit and `ulimit` alone, or `None` if neither is set."""
    rooms = [*(room + current_rss() for room in cgroup_rooms()), *_ulimit_rooms()]
    return max(1, min(rooms)) if rooms else None


def usable_cores() -> int:
    """`PINS_STREAM_THREADS`, or else the cores that this process may run on and its quota pays for."""
    if chosen := os.environ.get("PINS_STREAM_THREADS", "").strip():
        return max(int(chosen), 1) if chosen.isdigit() else 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *cgroup_cores()])


def cgroup_rooms() -> Iterator[int]:
    """The bytes left under each limit of the cgroups that hold this process. Page cache counts as free."""
    for folder in _cgroups("memory"):
        for names in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # no such file here, or the limit is "max"
                yield _room(folder, *names)


def cgroup_cores() -> Iterator[int]:
    """The cores that each quota on this process amounts to, rounded up."""
    for folder in _cgroups("cpu"):
        for names in _QUOTA_FILES:
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0:
                    yield math.ceil(quota / period)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and its parents, in version 1 or 2."""
    try:
        lines = MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root, group = MOUNT / controller if controllers else MOUNT, Path(path.lstrip("/"))
            # A container may see its own group as the root, under a path that exists only on the host.
            yield from (root / folder for folder in (group, *group.parents))


def _room(folder: Path, limit_file: str, usage_file: str, prefix: str) -> int:
    limit, used = (int((folder / name).read_text()) for name in (limit_file, usage_file))
    stat = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    cache = sum(int(stat.get(f"{prefix}{state}_file", 0)) for state in ("active", "inactive"))
    return limit - max(0, used - cache)


def _ulimit_rooms() -> Iterator[int]:
    for kind in ("RLIMIT_AS", "RLIMIT_DATA"):
        with suppress(ImportError, AttributeError):  # this system has no such limit
            import resource

            limit = resource.getrlimit(getattr(resource, kind))[0]
            if limit != resource.RLIM_INFINITY:
                yield int(limit * (1 - UNTOUCHED_SHARE)) - UNTOUCHED_BYTES
