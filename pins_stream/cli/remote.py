"""What the commands that talk to a server share: uploading a problem's files, and showing its job."""

import argparse
import tempfile
from dataclasses import asdict
from typing import Any

from pins_stream.cli import arguments
from pins_stream.cli.display import ProgressDisplay
from pins_stream.cli.files import problem_fields
from pins_stream.client import Client, Json


def upload_problem(client: Client, args: argparse.Namespace, display: ProgressDisplay, request: Json) -> None:
    """Fill `request` as each upload succeeds, so that a caller can remove them if a later one fails."""
    request |= {**arguments.solve_options(args), "memory_budget": args.memory_budget}
    with tempfile.TemporaryDirectory(prefix="pins-stream-") as scratch:
        problem = problem_fields(args, scratch)
        for role in ("source_weights", "target_weights"):
            if problem.get(role):
                from pins_stream.readers.importing import read_weights

                request[role] = read_weights(problem[role])
        roles = [role for role in ("source", "target", "cost") if role in problem]
        for role, file in zip(roles, problem["imports"], strict=True):
            display.update("upload", detail=str(file.name))
            request[role] = client.upload(file.path, **asdict(file.options))
            display.say(f"Read {file.name} as {request[role]['read_as']}")


def delete_uploads(client: Client, request: Json) -> None:
    for role in request.keys() & {"source", "target", "cost"}:
        client.delete_dataset(request[role])


def watch(client: Client, job: Json, display: ProgressDisplay) -> dict[str, Any]:
    """Show a job until it ends, and return its summary. Raises its error if it fails."""
    display.budget = job["memory"]["budget_bytes"]
    for latest in client.follow(job):
        if latest["finished_at"]:
            break
        memory = latest["memory"]
        progress = latest["progress"] or {"stage": "starting", "gap": None, "detail": ""}
        stage = "queued" if latest["state"] == "queued" else progress["stage"]
        display({"event": "workers", "rss_bytes": memory["worker_rss_bytes"]})
        display.update(stage, progress["gap"], memory["rss_bytes"], progress["detail"])
    job = client.wait(job)
    read_as = {each["role"]: each["read_as"] for each in job["inputs"]}
    memory = {name: figure for name, figure in job["memory"].items() if name != "rss_bytes"}
    return job["result"] | memory | {"job": job["id"], "read_as": read_as}
