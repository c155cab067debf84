"""Progress on stderr, and a result on stdout."""

import json
import os
import sys
import time
from itertools import accumulate
from typing import Any, Self, TextIO

from pins_stream.base.redaction import redacted
from pins_stream.memory.sizes import format_size

# A terminal's line is redrawn at most this often; a log gets a line for each stage, and then this often.
REDRAW_SECONDS = 0.1
LOG_SECONDS = 10.0
BAR_CELLS = 8
# For a terminal that does not know its width, as in some containers.
DEFAULT_COLUMNS = 80
# Room for the cursor and for the ^C that a terminal echoes. A line that wrapped could not be cleared.
ECHO_COLUMNS = 3
_CLEAR_LINE = "\r\x1b[K"


class ProgressDisplay:
    """Call it with `run_task`'s events. A terminal gets one live line, anything else plain lines.

    Use it as a context manager, so that the live line is cleared however the work ends.
    """

    def __init__(self, budget: int | None = None, stream: TextIO | None = None) -> None:
        self.budget = budget
        self._stream = stream or sys.stderr
        self._live = self._stream.isatty() and os.environ.get("TERM") != "dumb"
        self._start = time.monotonic()
        self._due = 0.0
        self._stage, self._detail = "reading", ""
        self._gap: float | None = None
        self._rss = 0
        self._workers: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()

    def clear(self) -> None:
        """Take the live line away, until the next update."""
        if self._live:
            self._write(_CLEAR_LINE)

    def __call__(self, event: dict[str, Any]) -> None:
        match event["event"]:
            case "progress":
                self.update(event["stage"], event.get("gap"), detail=event.get("detail", ""))
            case "rss":
                self.update(rss=event["rss_bytes"])
            case "workers":
                self._workers = event["rss_bytes"]
            case "planned":
                self.update("prepare")
            case "notice":
                self.say(event["message"])
            case "resumed":
                self.say("Resuming from a checkpoint.")

    def update(
        self, stage: str | None = None, gap: float | None = None, rss: int | None = None, detail: str = ""
    ) -> None:
        """Show what changed. `None` keeps the last value."""
        if stage is not None:
            if stage != self._stage:
                self._due = 0.0
            self._stage, self._detail = stage, detail
        self._gap = self._gap if gap is None else gap
        self._rss = self._rss if rss is None else rss
        now = time.monotonic()
        if now < self._due or not (self._live or stage):
            return
        self._due = now + (REDRAW_SECONDS if self._live else LOG_SECONDS)
        if self._live:
            columns = os.get_terminal_size(self._stream.fileno()).columns or DEFAULT_COLUMNS
            self._write(_CLEAR_LINE + self._line(columns - ECHO_COLUMNS))
        else:
            self._write(self._line() + "\n")

    def say(self, message: str) -> None:
        """Print a line that stays."""
        self._write(_CLEAR_LINE * self._live + printable(message) + "\n")

    def _line(self, width: int = sys.maxsize) -> str:
        """As many whole parts as fit, since a number cut short would mislead."""
        memory = f"RSS {format_size(self._rss)}" if self._rss else "RSS -"
        if self.budget:
            memory += f" of {format_size(self.budget)}"
        if self.budget and self._live:
            filled = min(BAR_CELLS, round(BAR_CELLS * self._rss / self.budget))
            memory += f" [{'#' * filled:.<{BAR_CELLS}}]"
        parts = [
            f"{time.monotonic() - self._start:5.1f} s",
            f"{self._stage:<9}",
            "gap -      " if self._gap is None else f"gap {self._gap:.1e}",
            memory,
            f"workers {format_size(sum(self._workers.values()))}" if self._workers else "",
            self._detail,
        ]
        lines = accumulate(map(printable, filter(None, parts)), "{}  {}".format)
        return max((line for line in lines if len(line) <= width), default="")

    def _write(self, text: str) -> None:
        print(text, end="", file=self._stream, flush=True)


def printable(text: str) -> str:
    """Escape control characters, so that a file's name or header cannot drive the terminal. Hide secrets."""
    return "".join(
        char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in redacted(text)
    )


def print_rows(rows: dict[str, str]) -> None:
    """Labels and values in two columns."""
    width = max(map(len, rows))
    for label, value in rows.items():
        print(f"{label:<{width}}  {printable(value)}")


def print_result(summary: dict[str, Any], as_json: bool, budget: int | None = None) -> None:
    """A result's summary, for a program or for a person."""
    if summary.get("rescaled"):
        source, target = summary["totals"]
        print(
            f"The weights total {source:.6g} and {target:.6g}, so each side was scaled to sum to 1. "
            "To keep their units and move only what fits, give --mass max.",
            file=sys.stderr,
        )
    if as_json:
        print(json.dumps(summary))
        return
    rows = {
        "status": summary["status"],
        "value": f"{summary['value']:.15g}",
        "lower bound": f"{summary['lower_bound']:.15g}",
        "gap": f"{summary['gap']:.2g}",
        "time": f"{summary['seconds']:.1f} s",
        "peak RSS": format_size(summary["peak_rss_bytes"]) + (f" of {format_size(budget)}" if budget else ""),
    }
    if summary.get("mass") is not None:
        partial = {"moved": "moved", "cost of moves": "value_linear", "price": "price"}
        rows |= {label: f"{summary[key]:.15g}" for label, key in partial.items()}
    if workers := summary.get("worker_rss_bytes"):
        rows["workers' RSS"] = ", ".join(map(format_size, workers.values()))
    print_rows(rows)
