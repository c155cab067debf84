"""On a cluster's worker: run a task, with the values that the worker keeps for it."""

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from distributed import get_worker

from pins_stream.memory.usage import peak_rss
from pins_stream.parallel.executors import Kept

# Dask drops a worker's copy of a shared value whenever no task waits for it, as between two scans. So each
# worker holds it as a result of its own, which lasts until the driver lets go of it, or dies.
_kept: WeakValueDictionary[tuple[str, str], Kept] = WeakValueDictionary()


class Name(NamedTuple):
    """Stands for a kept value among a task's arguments."""

    key: str


class Call:
    """A function and its arguments, in a form that Dask does not look into."""

    def __init__(self, function: Callable[..., Any], arguments: list[Any]) -> None:
        self.function, self.arguments = function, arguments


class Outcome(NamedTuple):
    address: str
    peak_rss: int
    done: bool  # not if the worker lacks a value, as one does that has just joined
    result: Any = None


class _Held(Kept):
    def __sizeof__(self) -> int:
        return 0  # Dask has counted the value once, and must not spill this


def keep(key: str, value: Any) -> Kept:
    held = _kept[get_worker().address, key] = _Held(value)
    return held


def run(call: Call, sent: dict[str, Any]) -> Outcome:
    """`sent` has any kept values that came with the task."""
    address, arguments = get_worker().address, list(call.arguments)
    for place, name in enumerate(arguments):
        if isinstance(name, Name):
            if not (held := Kept(sent[name.key]) if name.key in sent else _kept.get((address, name.key))):
                return Outcome(address, peak_rss(), done=False)
            arguments[place] = held.value
    result = call.function(*arguments)
    return Outcome(address, peak_rss(), True, result)
