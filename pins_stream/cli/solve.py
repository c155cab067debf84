"""`pins-stream solve`: read two files or a cost matrix, solve under a budget, and write what was asked."""

import argparse
import json
import os
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pins_stream.base.errors import InputError
from pins_stream.cli import arguments
from pins_stream.cli.display import print_result
from pins_stream.cli.files import add_input_arguments, problem_fields
from pins_stream.cli.outputs import check_places, folder_in, staged
from pins_stream.cli.supervision import supervised
from pins_stream.runner.tasks import ExportTask, SolveTask
from pins_stream.storage.locations import whole_file

PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SOURCE TARGET [options]\n       %(prog)s --cost MATRIX [options]"
    add_input_arguments(parser)
    arguments.add_solve_arguments(parser)
    resources = parser.add_argument_group("resources")
    arguments.add_budget_argument(resources)
    resources.add_argument("--scheduler", metavar="ADDRESS", help="run the cost scans on this Dask cluster")
    resources.add_argument("--store", metavar="URL", help="a scratch folder or URL that its workers can read")
    output = parser.add_argument_group("output, each to a path or an object store's URL")
    output.add_argument("--out", metavar="DIR", help="write plan.npz, potentials.npz and result.json here")
    output.add_argument("--csv", metavar="FILE", help="write the plan as a table of source, target and mass")
    output.add_argument("--plot", metavar="FILE", help="draw the transport as a PNG, SVG, PDF or JPEG file")
    arguments.add_json_argument(output)
    arguments.add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options = arguments.solve_options(args)
    _check_outputs(args)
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


def _check_outputs(args: argparse.Namespace) -> None:
    """Refuse now what would fail, or do harm, after the solve."""
    if args.plot and not args.plot.lower().endswith(PLOT_SUFFIXES):
        raise InputError(f"--plot {args.plot}: the name must end in one of {', '.join(PLOT_SUFFIXES)}")
    if args.plot and find_spec("matplotlib") is None:
        raise InputError("--plot needs the plot extra: pip install 'pins-stream[plot]'")
    given = (args.source, args.target, args.cost, args.source_weights, args.target_weights)
    check_places({"--out": args.out, "--csv": args.csv, "--plot": args.plot}, given)


def _amend_saved_summary(path: Path, summary: dict[str, Any]) -> None:
    """The peak is final only once everything is written. If this fails, the saved result is still whole."""
    with suppress(OSError), whole_file(path) as draft:
        draft.write_text(
            json.dumps(json.loads(path.read_bytes()) | summary, indent=1) + "\n", encoding="utf-8"
        )
