"""`pins-stream solve`: read two files or a cost matrix, solve under a budget, and write what was asked."""

import argparse
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from pins_stream.cli import arguments
from pins_stream.cli.display import print_result
from pins_stream.cli.files import add_input_arguments, problem_fields
from pins_stream.cli.outputs import add_output_arguments, check_outputs, folder_in, staged
from pins_stream.cli.supervision import supervised
from pins_stream.runner.tasks import ExportTask, SolveTask
from pins_stream.storage.locations import whole_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SOURCE TARGET [options]\n       %(prog)s --cost MATRIX [options]"
    add_input_arguments(parser)
    arguments.add_solve_arguments(parser)
    resources = parser.add_argument_group("resources")
    arguments.add_budget_argument(resources)
    resources.add_argument("--scheduler", metavar="ADDRESS", help="run the cost scans on this Dask cluster")
    resources.add_argument("--store", metavar="URL", help="a scratch folder or URL that its workers can read")
    add_output_arguments(parser)
    arguments.add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options = arguments.solve_options(args)
    check_outputs(args)
    summary = None
    try:
        with (
            supervised(args) as command,
            folder_in(args.store, command) as shared,
            staged(command, args.out, args.csv, args.plot) as (out, csv, plot),
        ):
            problem = problem_fields(args, command.scratch, shared)
            out = out or (os.path.join(command.scratch, "result") if csv or plot else None)
            task = SolveTask(
                **problem, options=options | {"store": shared}, out=out, scheduler=args.scheduler
            )
            summary = command.run(task) | {"read_as": command.read_as}
            if out and (csv or plot):  # in a fresh child, so that Matplotlib and the solver never add up
                command.run(ExportTask(**problem, result=out, csv=csv, plot=plot))
            if out:
                _amend_saved_summary(Path(out, "result.json"), summary | {"peak_rss_bytes": command.peak})
    finally:
        if summary:  # a failed export does not lose the answer
            print_result(summary | {"peak_rss_bytes": command.peak}, args.json, args.memory_budget)
    return 0


def _amend_saved_summary(path: Path, summary: dict[str, Any]) -> None:
    """The peak is final only once everything is written. If this fails, the saved result is still whole."""
    with suppress(OSError), whole_file(path) as draft:
        draft.write_text(
            json.dumps(json.loads(path.read_bytes()) | summary, indent=1) + "\n", encoding="utf-8"
        )
