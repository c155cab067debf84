"""`pins-stream jobs`: list, show, cancel and delete a server's jobs."""

import argparse
import json
from datetime import datetime
from itertools import islice

from pins_stream.base.errors import InputError
from pins_stream.cli import arguments
from pins_stream.cli.display import print_rows, printable
from pins_stream.cli.remote import add_url_argument, print_summary, summary_of, waiting
from pins_stream.cli.serve import count
from pins_stream.client import Client, Json
from pins_stream.memory.sizes import format_size

ACTIONS = ("list", "show", "cancel", "delete")
STATES = ("queued", "running", "succeeded", "failed", "cancelled")
LISTED = 50
# The start of an id may stand for it, if it is too long to be a slip.
LEAST_PREFIX = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [list | show ID | cancel ID... | delete ID...] [options]"
    add = parser.add_argument
    add("action", nargs="?", choices=ACTIONS, default="list", help="what to do (default: list)")
    add("ids", nargs="*", metavar="ID", help="a job's id, or enough of its start to tell it from the others")
    add_url_argument(parser, parser)
    arguments.add_json_argument(parser)
    add = parser.add_argument_group("listing").add_argument
    add("--state", choices=STATES, help="only jobs in this state")
    add("--search", metavar="TEXT", help="only jobs with this in their id, their name or an input's name")
    add("--limit", type=count, default=LISTED, metavar="N", help=f"the newest N jobs (default: {LISTED})")


def run(args: argparse.Namespace) -> int:
    if args.action == "list" and args.ids:
        raise InputError("list takes no id: give --search, or use show")
    if args.action != "list" and (not args.ids or (args.action == "show" and len(args.ids) > 1)):
        raise InputError(f"{args.action} needs {'one id' if args.action == 'show' else 'an id'}")
    with Client(args.url) as client:
        jobs = [_find(client, text) for text in args.ids]
        if args.action == "list":
            _list(list(islice(client.jobs(args.state, args.search), args.limit)), args.json)
        elif args.action == "show":
            _show(jobs[0], args.json)
        else:
            _stop(client, {job["id"]: job for job in jobs}, args)
    return 0


def _find(client: Client, text: str) -> Json:
    found = [job for job in client.jobs(search=text) if job["id"].startswith(text)]
    if not found or len(text) < LEAST_PREFIX:
        raise InputError(f"there is no job {text!r}")
    if len(found) > 1:
        raise InputError(f"{len(found)} jobs have an id that starts with {text!r}: give more of it")
    return found[0]


def _stop(client: Client, jobs: dict[str, Json], args: argparse.Namespace) -> None:
    done = "cancelled" if args.action == "cancel" else "deleted"
    for job in jobs.values():
        (client.cancel if args.action == "cancel" else client.delete)(job)
        if not args.json:
            print(done, job["id"])
    if args.json:
        print(json.dumps({done: list(jobs)}))


def _list(jobs: list[Json], as_json: bool) -> None:
    if as_json:
        print(json.dumps({"items": jobs}))
        return
    rows = [("ID", "STATE", "CREATED", "TIME", "OUTCOME", "NAME")]
    for job in jobs:
        seconds = f"{job['seconds']:.1f} s"
        rows.append((job["id"], job["state"], _created(job), seconds, _outcome(job), _name(job)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(printable("  ".join(map(str.ljust, row, widths)).rstrip().replace("\n", " ")))


def _show(job: Json, as_json: bool) -> None:
    if as_json:
        print(json.dumps(job))
        return
    progress = job["progress"] if job["state"] == "running" else None
    rows = {
        "id": job["id"],
        "name": _name(job),
        "state": job["state"],
        "waiting": waiting(job),
        "stage": progress and f"{progress['stage']} {progress['detail']}".strip(),
        "created": _created(job),
        "budget": format_size(job["memory"]["budget_bytes"]),
        "inputs": "; ".join(dict.fromkeys(each["read_as"] for each in job["inputs"])),
        "warnings": " ".join(job.get("warnings", ())),
        "error": job["error"] and job["error"]["detail"],
    }
    print_rows({label: text for label, text in rows.items() if text})
    if job["result"]:
        print()
        print_summary(summary_of(job), as_json=False)


def _name(job: Json) -> str:
    names = [each["name"] for each in job["inputs"]]
    return job["name"] or ", ".join(names[:2]) + (f" and {len(names) - 2} more" if names[2:] else "")


def _created(job: Json) -> str:
    return datetime.fromisoformat(job["created_at"]).astimezone().strftime("%Y-%m-%d %H:%M")


def _outcome(job: Json) -> str:
    if result := job["result"]:
        return f"{result['pairs']:,} pairs" if "pairs" in result else f"{result['value']:.10g}"
    if place := job.get("waiting"):
        return f"number {place['position']}, for {place['cause']}"
    return job["error"]["code"] if job["error"] else "-"
