"""The paper's four tables in Markdown, from saved runs. Its own figure follows ours in brackets."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from benchmarks import paper_printed as printed
from benchmarks.paper_runs import MATCHED_DECADES, SWEPT_CASE, Row, Rows, log_error

ABSENT, CAPPED = "not run", "†"
# A relative error below this is the reference's own rounding.
EXACT = 1e-12


def markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    return "\n".join("| " + " | ".join(line) + " |" for line in (header, ["---"] * len(header), *lines))


def _number(value: float) -> str:
    """Two significant digits, or a whole number."""
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def _relative(row: Row) -> float:
    return abs(row["value"] / row["optimum"] - 1)


def _error(row: Row | None, theirs: float) -> list[str]:
    """The paper's measure, and the true relative error."""
    if row is None:
        return [f"{ABSENT} ({theirs:.2f})", ""]
    return [
        f"{log_error(row):.2f}{CAPPED * row['capped']} ({theirs:.2f})",
        f"{_number(100 * _relative(row))}%",
    ]


def _seconds(row: Row | None, theirs: float) -> str:
    return f"{_number(row['seconds']) + CAPPED * row['capped'] if row else ABSENT} ({_number(theirs)})"


def _default(rows: Rows, case: str) -> str:
    if not (row := rows.get(case, "pins")):
        return ABSENT
    error = "exact" if _relative(row) < EXACT else f"{_relative(row):.0e}"
    return f"{error}, {_number(row['seconds'])} s"


def accuracy(rows: Rows) -> str:
    lines = []
    for case, (best, plateau) in printed.ACCURACY.items():
        errors = [*_error(rows.get(case, "pins-paper"), best), _error(rows.get(case, "newton"), plateau)[0]]
        lines.append([case, *errors, *_error(rows.get(case, "sinkhorn"), plateau), _default(rows, case)])
    return markdown(
        ["Case", "`pins-paper`", "relative", "`newton`", "`sinkhorn`", "relative", "`pins`"], lines
    )


def _untuned(fast: Row | None, slow: Row | None) -> str:
    """Where the baseline was capped, compare the times to the last outer step that it finished."""
    if not (fast and slow):
        return ABSENT
    if not slow["capped"]:
        unequal = abs(log_error(fast) - log_error(slow)) > MATCHED_DECADES
        return "errors differ" if unequal else _number(slow["seconds"] / fast["seconds"])
    if not (steps := len(slow["trace"]) - 1):
        return "no step finished"
    ratio = slow["trace"][steps - 1]["seconds"] / fast["trace"][steps - 1]["seconds"]
    return f"{_number(ratio)} to step {steps}"


def _tuned(row: Row | None) -> str:
    if not (row and row["matched"]):
        return "no match" if row else ABSENT
    return f"{_number(row['seconds'])} at T1 = {row['keywords']['max_sinkhorn']}"


def speed(rows: Rows) -> str:
    lines = []
    for case, (fast_seconds, slow_seconds, ratio) in printed.SPEED.items():
        fast, slow = (rows.get(case, method) for method in ("pins-paper", "sinkhorn-eppa"))
        times = _seconds(fast, fast_seconds), _seconds(slow, slow_seconds)
        steps = str(fast["stats"]["outer_steps"]) if fast else ""
        lines.append([case, steps, *times, f"{_untuned(fast, slow)} ({ratio})", _default(rows, case)])
    return markdown(["Case", "Steps", "`pins-paper`, s", "`sinkhorn-eppa`, s", "Speed-up", "`pins`"], lines)


def tuned_speed(rows: Rows) -> str:
    lines = []
    for case, (*_, ratio) in printed.SPEED.items():
        fast, slow = (rows.get(case, method, "tuned") for method in ("pins-paper", "sinkhorn-eppa"))
        matched = fast and slow and fast["matched"] and slow["matched"]
        ours = _number(slow["seconds"] / fast["seconds"]) if fast and slow and matched else ABSENT
        lines.append([case, _tuned(fast), _tuned(slow), f"{ours} ({ratio})", _default(rows, case)])
    return markdown(["Case", "`pins-paper`, s", "`sinkhorn-eppa`, s", "Speed-up", "`pins`"], lines)


def sweep(rows: Rows) -> str:
    lines, counted = [], {"pins-paper": "outer_steps", "sinkhorn": "sinkhorn_sweeps"}
    for eta, figures in printed.SWEEP.items():
        line = [f"{eta:g}"]
        for (method, count), (error, seconds, steps) in zip(counted.items(), figures, strict=True):
            row = rows.get(SWEPT_CASE, method, f"eta {eta}") or rows.get(SWEPT_CASE, method)
            row = row if row and row["keywords"]["eta"] == eta else None
            taken = f"{row['stats'][count]:,}" if row else ABSENT
            line += [*_error(row, error), _seconds(row, seconds), f"{taken} ({steps:,})"]
        lines.append([*line, _default(rows, SWEPT_CASE)])
    header = [
        "eta",
        "`pins-paper`",
        "relative",
        "s",
        "steps",
        "`sinkhorn`",
        "relative",
        "s",
        "sweeps",
        "`pins`",
    ]
    return markdown(header, lines)


def plateau(rows: Rows) -> str:
    lines = []
    for case, figures in printed.PLATEAU.items():
        line = [case.removeprefix("DOTmark ")]
        for method, (error, seconds) in zip(("sinkhorn", "pins-paper"), figures, strict=True):
            row = rows.get(case, method)
            line += [*_error(row, error), _seconds(row, seconds)]
        lines.append([*line, _default(rows, case)])
    return markdown(["Case", "`sinkhorn`", "relative", "s", "`pins-paper`", "relative", "s", "`pins`"], lines)


TABLES = {
    "Final accuracy": accuracy,
    "Speed-up with the paper's settings": speed,
    "Speed-up with both tuned": tuned_speed,
    "The eta sweep": sweep,
    "The DOTmark plateau": plateau,
}
