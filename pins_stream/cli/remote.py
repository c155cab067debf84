"""What the commands that talk to a server share: uploading a problem's files, and showing its job."""

import argparse
import json
import warnings
from dataclasses import asdict
from typing import Any

from pins_stream.base.errors import InputWarning
from pins_stream.cli import arguments
from pins_stream.cli.display import ProgressDisplay, print_result, print_rows
from pins_stream.client import DEFAULT_URL, PATIENCE_SECONDS, Client, Json, ServiceError
from pins_stream.memory.sizes import format_size


def add_url_argument(parser: argparse.ArgumentParser, group: argparse._ActionsContainer) -> None:
    parser.epilog = "A server's bearer token is read from $PINS_STREAM_TOKEN."
    group.add_argument("--url", help=f"the server (default: $PINS_STREAM_URL, or {DEFAULT_URL})")


def settings(args: argparse.Namespace) -> Json:
    """The fields of a request that name no input."""
    return {**arguments.solve_options(args), "memory_budget": args.memory_budget}


def upload_problem(client: Client, problem: dict[str, Any], display: ProgressDisplay, request: Json) -> None:
    """Fill `request` as each upload succeeds, so that a caller can remove them if a later one fails."""
    for role in ("source_weights", "target_weights"):
        if problem.get(role):
            from pins_stream.readers.importing import read_weights

            request[role] = read_weights(problem[role])
    roles = [role for role in ("source", "target", "cost") if role in problem]
    for role, file in zip(roles, problem["imports"], strict=True):
        display.update("upload", detail=str(file.name))
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # the job has those that hold
            request[role] = client.upload(file.path, **asdict(file.options))
        display.say(f"Read {file.name} as {request[role]['read_as']}")


def delete_uploads(client: Client, request: Json) -> None:
    for role in request.keys() & {"source", "target", "cost"}:
        client.delete_dataset(request[role])


def say_warnings(document: Json, display: ProgressDisplay, said: set[str]) -> None:
    for warning in document.get("warnings", ()):
        if warning not in said:
            said.add(warning)
            display.say(f"Warning: {warning}")


def waiting(job: Json) -> str:
    place = job.get("waiting")
    return f"number {place['position']} in the queue: {place['detail']}" if place else ""


def watch(client: Client, job: Json, display: ProgressDisplay) -> dict[str, Any]:
    """Show a job until it ends, and return its summary. Raises its error if it fails."""
    display.budget = job["memory"]["budget_bytes"]
    said: set[str] = set()
    away = False

    def on_outage(error: ServiceError) -> None:
        nonlocal away
        if not away:
            display.say(f"Waiting up to {PATIENCE_SECONDS:.0f} s for the server to come back ({error})")
        away = True
        display.update("no server", rss=0)

    for latest in client.follow(job, on_outage):
        if away:
            display.say("The server is back.")
        away = False
        say_warnings(latest, display, said)
        if latest["finished_at"]:
            break
        memory = latest["memory"]
        progress = latest["progress"] or {"stage": "starting", "gap": None, "detail": ""}
        stage = "queued" if latest["state"] == "queued" else progress["stage"]
        display({"event": "workers", "rss_bytes": memory["worker_rss_bytes"]})
        display.update(stage, progress["gap"], memory["rss_bytes"], waiting(latest) or progress["detail"])
    return summary_of(client.wait(job))


def summary_of(job: Json) -> dict[str, Any]:
    """A succeeded job, as `solve` would sum it up."""
    read_as = {each["role"]: each["read_as"] for each in job["inputs"]}
    memory = {name: figure for name, figure in job["memory"].items() if name != "rss_bytes"}
    return (
        job["result"] | memory | {"job": job["id"], "read_as": read_as, "warnings": job.get("warnings", [])}
    )


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    """That of one problem, or of a table."""
    if "pairs" not in summary:
        print_result(summary, as_json, summary["budget_bytes"])
    elif as_json:
        print(json.dumps(summary))
    else:
        rows = {name: str(summary[name]) for name in ("status", "pairs", "failed")}
        print_rows(rows | {"peak RSS": format_size(summary["peak_rss_bytes"])})
