"""`pins-stream submit`: upload a problem to a server, follow its job, and download the result."""

import argparse
import json
from contextlib import suppress
from pathlib import Path

from pins_stream.base.errors import BudgetError, InputError, PinsError
from pins_stream.cli import arguments
from pins_stream.cli.display import ProgressDisplay, print_result
from pins_stream.cli.files import add_input_arguments
from pins_stream.cli.remote import delete_uploads, upload_problem, watch
from pins_stream.client import DEFAULT_URL, Client, Json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (SOURCE TARGET | --cost MATRIX | --job ID) [options]"
    parser.epilog = "A server's bearer token is read from $PINS_STREAM_TOKEN."
    add_input_arguments(parser)
    arguments.add_solve_arguments(parser)
    job = parser.add_argument_group("job")
    job.add_argument("--url", help=f"the server (default: $PINS_STREAM_URL, or {DEFAULT_URL})")
    arguments.add_budget_argument(job, default="the server chooses")
    job.add_argument("--name", help="a label for the server's lists")
    job.add_argument("--detach", action="store_true", help="print the job's id instead of following it")
    job.add_argument("--job", metavar="ID", help="follow a job that was submitted earlier")
    output = parser.add_argument_group("output")
    output.add_argument("--out", metavar="DIR", help="download plan.npz, potentials.npz and result.json here")
    arguments.add_json_argument(output)
    arguments.add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.job and (args.source or args.cost):
        raise InputError("--job follows an earlier job, so it takes no files")
    if args.detach and args.out:
        raise InputError("--detach downloads nothing: give --out later, with --job")
    if args.out and Path(args.out).is_file():
        raise InputError(f"--out {args.out} is a file, not a folder")
    with Client(args.url) as client:
        with ProgressDisplay(args.memory_budget) as display:
            job = client.job(args.job) if args.job else _submit(client, args, display)
            summary = None if args.detach else _follow(client, job, display)
        if summary is None:
            print(json.dumps(job) if args.json else job["id"])
            return 0
        try:
            if args.out:
                client.download(job, args.out)
        finally:  # a failed download does not lose the answer
            print_result(summary, args.json, summary["budget_bytes"])
    return 0


def _submit(client: Client, args: argparse.Namespace, display: ProgressDisplay) -> Json:
    request = {"name": args.name}
    try:
        upload_problem(client, args, display, request)
        return client.submit(**request)
    except (InputError, BudgetError):
        with suppress(PinsError):
            delete_uploads(client, request)
        raise


def _follow(client: Client, job: Json, display: ProgressDisplay) -> Json:
    display.say(f"Job {job['id']}")
    try:
        return watch(client, job, display)
    except KeyboardInterrupt:
        display.say(f"The job goes on. Follow it again with: pins-stream submit --job {job['id']}")
        raise
