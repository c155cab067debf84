"""`pins-stream submit`: upload a problem to a server, follow its job, and download the result."""

import argparse
import json
import os
import shlex
import shutil
import tempfile
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from pins_stream.base.errors import BudgetError, InputError, PinsError
from pins_stream.cli import arguments, remote
from pins_stream.cli.display import ProgressDisplay
from pins_stream.cli.files import add_input_arguments, problem_fields
from pins_stream.cli.outputs import add_output_arguments, check_outputs
from pins_stream.client import Client, Json, ServiceError
from pins_stream.memory.limits import available_memory
from pins_stream.runner import run_task
from pins_stream.runner.tasks import ExportTask
from pins_stream.storage import table_files
from pins_stream.storage.locations import join, local_copy, resolve, whole_file

OUTPUTS = ("out", "csv", "plot")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (SOURCE TARGET | --cost MATRIX | --job ID) [options]"
    add_input_arguments(parser)
    arguments.add_solve_arguments(parser)
    job = parser.add_argument_group("job")
    remote.add_url_argument(parser, job)
    arguments.add_budget_argument(job, default="the server chooses")
    job.add_argument("--name", help="a label for the server's lists")
    job.add_argument("--detach", action="store_true", help="print the job's id instead of following it")
    job.add_argument("--job", metavar="ID", help="follow an earlier job; SOURCE and TARGET are for --plot")
    add_output_arguments(parser)
    arguments.add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.job and (args.source or args.cost) and not args.plot:
        raise InputError("--job follows an earlier job, so it takes no files, unless --plot is to draw them")
    wanted = [f"--{flag}" for flag in OUTPUTS if getattr(args, flag)]
    if args.detach and wanted:
        raise InputError(f"--detach downloads nothing: give {wanted[0]} later, with --job")
    check_outputs(args)
    with Client(args.url) as client, tempfile.TemporaryDirectory(prefix="pins-stream-") as scratch:
        problem = {} if args.job and not args.source else problem_fields(args, scratch)
        with ProgressDisplay(args.memory_budget) as display:
            job = client.job(args.job) if args.job else _submit(client, problem, args, display)
            if args.detach:
                remote.say_warnings(job, display, set())
            summary = None if args.detach else _follow(client, job, args, display)
        if summary is None:
            print(json.dumps(job) if args.json else job["id"])
            return 0
        try:
            if wanted:
                client.download(job, folder := resolve(args.out or os.path.join(scratch, "result")))
                _export(folder, problem, args, is_table="pairs" in summary)
        finally:  # a failed download does not lose the answer
            remote.print_summary(summary, args.json)
    return 0


def _submit(
    client: Client, problem: dict[str, Any], args: argparse.Namespace, display: ProgressDisplay
) -> Json:
    request = {"name": args.name, **remote.settings(args)}
    try:
        remote.upload_problem(client, problem, display, request)
        return client.submit(**request)
    except (InputError, BudgetError):
        with suppress(PinsError):
            remote.delete_uploads(client, request)
        raise


def _follow(client: Client, job: Json, args: argparse.Namespace, display: ProgressDisplay) -> Json:
    again = f"Follow it again with: {_command_to_follow(job, args)}"
    try:
        display.say(f"Job {job['id']}")
        return remote.watch(client, job, display)
    except KeyboardInterrupt:
        display.say(f"The job goes on. {again}")
        raise
    except ServiceError as error:
        if error.unreachable:
            display.say(f"The job is kept. {again}")
        raise


def _command_to_follow(job: Json, args: argparse.Namespace) -> str:
    """With all that this command was still to do. A plot needs the files, read in the same way."""
    files, flags = [], {name: getattr(args, name) for name in ("url", *OUTPUTS)} | {"json": args.json or None}
    if args.plot and args.source:
        files, reading = [args.source, args.target], asdict(arguments.read_options(args))
        flags |= {"as": reading.pop("kind"), **reading}
    words = ["pins-stream", "submit", *files, "--job", job["id"]]
    for name, value in flags.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif value is not None:
            words += [f"--{flag}", str(value)]
    return shlex.join(words)


def _export(folder: str, problem: dict[str, Any], args: argparse.Namespace, is_table: bool) -> None:
    if is_table and args.csv:
        with local_copy(join(folder, table_files.CSV)) as table, whole_file(args.csv) as draft:
            shutil.copyfile(table, draft)
    if is_table and args.plot:
        raise InputError("--plot draws a plan, and a table keeps none: the web page has its heat map")
    if not is_table and (args.csv or args.plot):
        run_task(ExportTask(**problem, result=folder, csv=args.csv, plot=args.plot), available_memory())
