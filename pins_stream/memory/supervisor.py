"""Run a Python module in a child process whose tree is held to a memory budget.

This is the parent's half; `supervised` is the child's. The parent sends one JSON request, then relays
the child's JSON messages, samples the tree's RSS and kills it on a breach. What the work is, and how
it is fitted to the budget, is left to others.
"""

import json
import os
import select
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, Any, Protocol

import psutil

from pins_stream.base.errors import BudgetExceededError, PinsError
from pins_stream.base.jit import COMPILER_ON
from pins_stream.base.processes import start_module
from pins_stream.memory.sizes import MiB, format_size
from pins_stream.memory.usage import Usage, process_usage

Message = dict[str, Any]

# A process can touch about 50 MiB of new pages in this time. A shorter spike still shows in its
# high-water mark, which is what the budget is compared with.
SAMPLE_SECONDS = 0.025
# How often listeners hear the RSS, and the child's descendants are listed, which reads all of /proc.
REPORT_SECONDS = 0.25
# Enough of a dead child's output to hold the end of a traceback.
OUTPUT_TAIL_BYTES = 4096
PIPE_READ_BYTES = 1 << 16

# These are read once, when the C library and NumPy load, so they cannot be set from inside the child.
CHILD_ENVIRONMENT = {
    # Every arena keeps its own free pages and reserves 64 MiB of address space.
    "MALLOC_ARENA_MAX": "2",
    # Fixed thresholds make large arrays go back to the system when freed, but let chunk buffers be reused.
    "MALLOC_MMAP_THRESHOLD_": str(4 * MiB),
    "MALLOC_TRIM_THRESHOLD_": str(8 * MiB),
    # The parallelism is Dask's. A BLAS pool under each of its threads would only add buffers.
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    # Arrow's own allocators reserve a gigabyte at once, which the backstop would refuse.
    "ARROW_DEFAULT_MEMORY_POOL": "system",
}

# What libraries print as they die, when an allocation is refused and they cannot raise MemoryError.
_REFUSED_ALLOCATION = ("bad_alloc", "out of memory", "cannot allocate memory", "memory allocation")


class Cancelled(PinsError):
    """The caller asked for the work to stop."""


class Crashed(PinsError):
    """The child ended without an answer, or with an error that we did not raise on purpose."""


class Child(Protocol):
    """As much of `subprocess.Popen` as supervising takes."""

    pid: int
    returncode: Any
    stdin: IO[bytes] | None
    stdout: IO[bytes] | None
    stderr: IO[bytes] | None

    def wait(self) -> int: ...
    def __enter__(self) -> object: ...
    def __exit__(self, kind: Any, error: Any, traceback: Any, /) -> None: ...


Start = Callable[[str, Sequence[int]], Child]


def start_cold(module: str, pass_fds: Sequence[int]) -> Child:
    """Run `module` in a new interpreter, as the leader of a session, with a pipe for each stream."""
    if not hasattr(os, "killpg"):
        raise PinsError("commands and jobs need a POSIX system; here, use the Python functions")
    return start_module(
        module,
        CHILD_ENVIRONMENT | COMPILER_ON,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
        pass_fds=pass_fds,
        start_new_session=True,  # so that Ctrl-C reaches only us, and one signal ends the tree
    )


class Supervisor:
    """Runs children one after another under one budget, and keeps the peak over all of them.

    `budget=None` watches without a limit. With `count_self`, this process is part of the tree.
    """

    def __init__(
        self,
        budget: int | None,
        on_event: Callable[[Message], None],
        cancel: threading.Event | None = None,
        *,
        count_self: bool = False,
        start: Start = start_cold,
    ) -> None:
        self.budget = budget
        self.on_event = on_event
        self.cancel = cancel or threading.Event()
        self.count_self = count_self
        self.start = start
        self.peak = 0

    def run(self, module: str, request: Message, pass_fds: Sequence[int] = ()) -> Message:
        """Run `module`, which calls `supervised.serve`, and return what its handler returned."""
        child = self.start(module, pass_fds)
        with child:
            try:
                assert child.stdin is not None
                line = json.dumps({"parent": os.getpid(), "budget": self.budget, "request": request})
                with suppress(BrokenPipeError):  # it died at once, which `_watch` reports
                    child.stdin.write(line.encode() + b"\n")
                self.on_event({"event": "started", "pid": child.pid})
                return self._watch(child)
            finally:
                _end_tree(child)

    def _watch(self, child: Child) -> Message:
        pipes, tree = _Pipes(child), _Tree(child.pid)
        next_report = 0.0
        while True:
            if self.cancel.is_set():
                raise Cancelled("cancelled")
            messages = pipes.read(SAMPLE_SECONDS)
            rss = self._record(tree.usage())
            for message in messages:
                if message["event"] == "finished":
                    self._report(self._record(Usage(*message["usage"])))
                    return message["answer"]
                if message["event"] == "out_of_memory":
                    raise self._breach(f"an allocation was refused ({message['detail']})")
                self.on_event(message)
            if pipes.ended:
                raise self._cause_of_death(child, pipes.output)
            if time.monotonic() >= next_report:
                next_report = time.monotonic() + REPORT_SECONDS
                tree.refresh()
                self._report(rss)

    def _record(self, usage: Usage) -> int:
        """Fold a sample into the peak, raise on a breach, and return the whole tree's RSS."""
        own = process_usage().current if self.count_self else 0
        self.peak = max(self.peak, usage.peak + own)
        if self.budget is not None and self.peak > self.budget:
            self._report(usage.current + own)
            raise self._breach(f"it reached {format_size(self.peak)}")
        return usage.current + own

    def _report(self, rss: int) -> None:
        self.on_event({"event": "rss", "rss_bytes": rss, "peak_rss_bytes": self.peak})

    def _breach(self, how: str) -> BudgetExceededError:
        limit = f"its memory budget of {format_size(self.budget)}" if self.budget else "the memory available"
        return BudgetExceededError(f"the process outgrew {limit} and was stopped: {how}")

    def _cause_of_death(self, child: Child, output: bytes) -> PinsError:
        last_words = output.decode(errors="replace").strip()
        if any(sign in last_words.lower() for sign in _REFUSED_ALLOCATION):
            return self._breach(f"an allocation was refused ({last_words.splitlines()[-1]})")
        code = _end_tree(child)
        how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        if code == -signal.SIGKILL:
            how += ", which is also how the system ends a process when the machine runs out of memory"
        return Crashed(f"the worker process {how}" + (f". Its last output:\n{last_words}" if output else ""))


def _end_tree(child: Child) -> int:
    """Kill what is left of the child's process group, and return the child's exit code."""
    if child.returncode is None:  # once it is reaped, its id may pass to another process
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)
    return child.wait()


class _Pipes:
    """The child's messages (its stdout) and the tail of everything else that it prints (its stderr)."""

    def __init__(self, child: Child) -> None:
        assert child.stdout is not None and child.stderr is not None
        self._messages = child.stdout.fileno()
        self._poll = select.poll()
        self._poll.register(child.stdout, select.POLLIN)
        self._poll.register(child.stderr, select.POLLIN)
        self._partial = b""
        self.output = b""
        self.ended = False

    def read(self, timeout: float) -> list[Message]:
        """The whole messages that arrive within `timeout` seconds."""
        for descriptor, _ in self._poll.poll(1000 * timeout):
            data = os.read(descriptor, PIPE_READ_BYTES)
            if not data:
                self._poll.unregister(descriptor)
            if descriptor == self._messages:
                self._partial += data
                self.ended = not data
            else:
                self.output = (self.output + data)[-OUTPUT_TAIL_BYTES:]
        *lines, self._partial = self._partial.split(b"\n")
        return [json.loads(line) for line in lines]


class _Tree:
    """A process and its descendants."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._listed: set[int] = set()
        self._counted: set[int] = set()

    def refresh(self) -> None:
        """List the descendants. Each counts from its second listing: until exec it shows its parent's RSS."""
        with suppress(OSError, psutil.Error):
            listed = {process.pid for process in psutil.Process(self._pid).children(recursive=True)}
            self._counted, self._listed = listed & self._listed, listed

    def usage(self) -> Usage:
        """The tree's RSS, and its peak as far as this sample shows it."""
        root = process_usage(self._pid)
        rest = sum(process_usage(pid).current for pid in self._counted)
        return Usage(root.current + rest, max(root.peak, root.current + rest))
