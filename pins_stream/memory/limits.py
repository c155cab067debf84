"""The limits that someone else set: the machine's memory, a container's, and `ulimit`."""

import resource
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

# The files that hold a cgroup's limit and use, and the prefix of its totals in memory.stat.
_CGROUP_V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
_CGROUP_V2 = ("memory.max", "memory.current", "")


def available_memory() -> int:
    """The most that this process and its children can hold now, counting what it already holds.

    This is the default budget.
    """
    machine = psutil.virtual_memory().available + current_rss()
    return min(machine, imposed_limit() or machine)


def imposed_limit() -> int | None:
    """The same under the container's limit and `ulimit` alone, or `None` if neither is set."""
    rooms = [room + current_rss() for room in cgroup_rooms()]
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            rooms.append(int(limit * (1 - UNTOUCHED_SHARE)) - UNTOUCHED_BYTES)
    return max(1, min(rooms)) if rooms else None


def cgroup_rooms(
    membership: Path = Path("/proc/self/cgroup"), mount: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """The bytes left under each limited cgroup that holds this process. Page cache counts as free."""
    try:
        lines = membership.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, names = (mount / "memory", _CGROUP_V1) if controllers else (mount, _CGROUP_V2)
        group = Path(path.lstrip("/"))
        # A container may see its own group as the root, under a path that exists only on the host.
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such group here, or the limit is "max"
                yield _room(root / folder, *names)


def _room(folder: Path, limit_file: str, usage_file: str, prefix: str) -> int:
    limit, used = (int((folder / name).read_text()) for name in (limit_file, usage_file))
    stat = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    cache = sum(int(stat.get(f"{prefix}{state}_file", 0)) for state in ("active", "inactive"))
    return limit - max(0, used - cache)
