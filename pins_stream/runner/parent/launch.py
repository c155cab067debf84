"""The parent's side: start a child for a task, and turn its answer into a value or an error."""

import atexit
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from pins_stream.base.errors import StorageError
from pins_stream.base.kernel_cache import kernels_ready
from pins_stream.memory import libraries
from pins_stream.memory.supervisor import Message, Start, Supervisor, start_cold
from pins_stream.memory.usage import current_rss
from pins_stream.runner.failures import error_from_json
from pins_stream.runner.floors import least_budget
from pins_stream.runner.tasks import CompileTask, Context, Task, task_to_json

COMPILING = "Compiling the kernels. This happens once, outside the memory budget, and can take a minute."


def run_task(
    task: Task,
    budget: int,
    on_event: Callable[[Message], None] | None = None,
    cancel: threading.Event | None = None,
    pass_fds: Sequence[int] = (),
    *,
    count_self: bool = False,
    start: Start = start_cold,
) -> dict[str, Any]:
    """Do `task` in a child whose process tree stays within `budget` bytes, and return its answer.

    With `count_self`, the budget covers this process too. The child inherits `pass_fds` and dies with
    the calling thread. `on_event` is called in this thread with dicts whose "event" is:

    - started: pid. A solve that first imports a large file, or compiles, starts a second child.
    - rss: rss_bytes, peak_rss_bytes
    - read: role, read_as. A second child says it again.
    - planned: floor_bytes, projected_bytes
    - progress: stage, step, gap, detail
    - checkpoint, resumed: step
    - workers: rss_bytes, a dict by address
    - notice: message, a sentence for the user

    Raises `InputError`, `BudgetError`, `BudgetExceededError`, `StorageError`, `Cancelled` or `Crashed`.
    """
    listener = on_event or (lambda event: None)
    if count_self:
        libraries.trim()
    # A budget too small for any problem still gets the inputs read, to name the floor of this one.
    enforced = max(budget, least_budget(task))
    supervisor = Supervisor(enforced, listener, cancel, count_self=count_self, start=start)

    def attempt(may_restart: bool) -> dict[str, Any]:
        context = Context(budget, current_rss() if count_self else 0, supervisor.peak, may_restart)
        return _ask(supervisor, task, context, pass_fds)

    answer = attempt(may_restart=True)
    if answer.get("restart"):
        ensure_kernels(lambda message: listener({"event": "notice", "message": message}), cancel)
        answer = attempt(may_restart=False)
    return answer | {"peak_rss_bytes": supervisor.peak} if "peak_rss_bytes" in answer else answer


def ensure_kernels(
    notify: Callable[[str], None] | None = None,
    cancel: threading.Event | None = None,
    *,
    must_last: bool = False,
) -> None:
    """Compile the kernels unless they are cached, in another process and outside any budget.

    `notify` is told first, in a sentence. Concurrent callers wait for one compilation. If the cache cannot
    be written, one that ends with this process takes its place, or with `must_last` that is an error.
    """
    if kernels_ready():
        return
    tell = notify or (lambda message: None)
    tell(COMPILING)
    supervisor = Supervisor(None, lambda event: None, cancel)
    try:
        _ask(supervisor, CompileTask(), Context())
    except StorageError as error:
        if must_last:
            raise
        tell(
            f"The kernels will not be kept ({error}). Set PINS_STREAM_CACHE to a folder that can be written."
        )
        os.environ["PINS_STREAM_CACHE"] = folder = tempfile.mkdtemp(prefix="pins-stream-kernels-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        _ask(supervisor, CompileTask(), Context())


def _ask(
    supervisor: Supervisor, task: Task, context: Context, pass_fds: Sequence[int] = ()
) -> dict[str, Any]:
    request = {"task": task_to_json(task), "context": asdict(context)}
    answer = supervisor.run("pins_stream.runner.child.main", request, pass_fds)
    if "error" in answer:
        raise error_from_json(answer["error"])
    return answer
