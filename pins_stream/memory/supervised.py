"""The child's half of `supervisor`: set the kernel's backstop, die with the parent, and send messages."""

import ctypes
import errno
import json
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from pins_stream.memory.sizes import MiB
from pins_stream.memory.usage import process_usage

Send = Callable[[dict[str, Any]], None]

# RLIMIT_DATA refuses a runaway allocation between two samples. It counts writable mappings whether
# touched or not (thread stacks, BLAS buffers, fresh arrays), so it must stand well above the budget.
BACKSTOP_FACTOR = 2
BACKSTOP_SLACK_BYTES = 256 * MiB
BACKSTOP_BYTES_PER_CORE = 64 * MiB

_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>


def serve(handler: Callable[[dict[str, Any], Send], dict[str, Any]]) -> NoReturn:
    """Answer the supervisor's request with `handler(request, send)`, then exit.

    `send` takes a dict with an "event" key, from any thread.
    """
    channel = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a stray print must not pass for a message
    lock = threading.Lock()

    def send(message: dict[str, Any]) -> None:
        with lock:
            print(json.dumps(message, default=_plain_number), file=channel, flush=True)

    order = json.loads(sys.stdin.readline())
    _die_with_parent(order["parent"])
    if order["budget"] is not None:
        _set_backstop(order["budget"])
    try:
        answer = handler(order["request"], send)
        send({"event": "finished", "answer": answer, "usage": process_usage()})
    except BaseException as error:
        if refusal := refused_allocation(error):
            send({"event": "out_of_memory", "detail": str(refusal) or "MemoryError"})
        traceback.print_exc()
        os._exit(1)
    os._exit(0)  # tearing the interpreter down would only cost time


def refused_allocation(error: BaseException | None) -> BaseException | None:
    """The error behind `error` that says memory ran out, if there is one."""
    while error is not None:
        if (
            isinstance(error, MemoryError)
            or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
            or (isinstance(error, RuntimeError) and "can't start new thread" in str(error))
            or (isinstance(error, ImportError | OSError) and "failed to map segment" in str(error))
        ):
            return error
        error = error.__cause__ or error.__context__
    return None


def _plain_number(scalar: Any) -> Any:
    return scalar.item()


def _die_with_parent(parent: int) -> None:
    """Linux signals us even while a kernel holds the GIL. Elsewhere, stdin closes when the parent goes."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)

    def wait_for_end_of_input() -> None:
        os.read(sys.stdin.fileno(), 1)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=wait_for_end_of_input, daemon=True).start()


def _set_backstop(budget: int) -> None:
    """Where the system lacks this limit or refuses it, as macOS does, sampling alone enforces the budget."""
    limit = BACKSTOP_FACTOR * budget + BACKSTOP_SLACK_BYTES + BACKSTOP_BYTES_PER_CORE * (os.cpu_count() or 1)
    with suppress(ImportError, AttributeError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if limit < (sys.maxsize if soft == resource.RLIM_INFINITY else soft):
            resource.setrlimit(resource.RLIMIT_DATA, (limit, hard))
