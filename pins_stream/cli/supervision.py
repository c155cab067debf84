"""Run a command's tasks under its budget, with a scratch folder and a progress display."""

import argparse
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pins_stream.base.errors import BudgetError
from pins_stream.cli.display import ProgressDisplay
from pins_stream.memory.limits import available_memory, imposed_limit
from pins_stream.memory.sizes import format_size
from pins_stream.runner import run_task
from pins_stream.runner.tasks import Task

# How each input was read is said for so many.
MOST_READINGS = 20


class Supervised:
    """The tasks of one command. The budget covers this process and the child together."""

    def __init__(self, args: argparse.Namespace, budget: int, scratch: str, display: ProgressDisplay) -> None:
        self.budget = budget
        self.scratch = scratch
        self.peak = 0
        self.read_as: dict[str, str] = {}  # by role: source, target, cost, ...
        self._args = args
        self._said: set[str] = set()
        self._display = display

    def run(self, task: Task) -> dict[str, Any]:
        """The task's answer."""
        try:
            return run_task(task, self.budget, self._hear, count_self=True)
        except BudgetError as error:
            if self.budget == self._args.memory_budget:
                raise
            why = "that budget is all that the machine, its container or ulimit leaves"
            raise BudgetError(f"{error} ({why})", error.required_bytes) from None

    def clear_line(self) -> None:
        """Before printing on stdout."""
        self._display.clear()

    def _hear(self, event: dict[str, Any]) -> None:
        self.peak = max(self.peak, event.get("peak_rss_bytes", 0))
        if event["event"] == "read" and event["role"] not in self.read_as:
            self.read_as[event["role"]] = event["read_as"]
            name = event["name"] if "name" in event else getattr(self._args, event["role"])
            if len(self.read_as) <= MOST_READINGS:
                self._display.say(f"Read {name} as {event['read_as']}")
            elif len(self.read_as) == MOST_READINGS + 1:
                self._display.say("Reading the rest. With --json, read_as says how each was read.")
        if event["event"] == "notice":  # a child that is started again repeats itself
            if event["message"] in self._said:
                return
            self._said.add(event["message"])
            event = event | {"message": "Warning: " * event.get("warning", False) + event["message"]}
        self._display(event)


@contextmanager
def supervised(args: argparse.Namespace) -> Iterator[Supervised]:
    """Everything is cleared away when the block ends, however it does."""
    asked = args.memory_budget
    budget = min(asked, imposed_limit() or asked) if asked else available_memory()
    with tempfile.TemporaryDirectory(prefix="pins-stream-") as scratch, ProgressDisplay(budget) as display:
        if asked and budget < asked:
            display.say(f"Using a budget of {format_size(budget)}: the container or ulimit allows no more.")
        yield Supervised(args, budget, scratch, display)
