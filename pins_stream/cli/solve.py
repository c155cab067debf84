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
from pins_stream.cli.outputs import check_places, folder_in
from pins_stream.cli.supervision import supervised
from pins_stream.runner.tasks import ExportTask, SolveTask

PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SOURCE TARGET [options]\n       %(prog)s --cost MATRIX [options]"
    add_input_arguments(parser)
    arguments.add_solve_arguments(parser)
    resources = parser.add_argument_group("resources")
    arguments.add_budget_argument(resources)
    resources.add_argument("--scheduler", metavar="ADDRESS", help="run the cost scans on this Dask cluster")
    resources.add_argument("--store", metavar="URL", help="a scratch folder or URL that its workers can read")
    output = parser.add_argument_group("output")
    output.add_argument("--out", metavar="DIR", help="write plan.npz, potentials.npz and result.json here")
    output.add_argument("--csv", metavar="FILE", help="write the plan as a table of source, target and mass")
    output.add_argument("--plot", metavar="FILE", help="draw the transport as a PNG, SVG, PDF or JPEG file")
    arguments.add_json_argument(output)
    arguments.add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options = arguments.solve_options(args)
    _check_outputs(args)
    exports = args.csv or args.plot
    summary = None
    try:
        with folder_in(args.store) as shared, supervised(args) as command:
            problem = problem_fields(args, command.scratch, shared)
            out = args.out or (os.path.join(command.scratch, "result") if exports else None)
            task = SolveTask(
                **problem, options=options | {"store": shared}, out=out, scheduler=args.scheduler
            )
            summary = command.run(task) | {"read_as": command.read_as}
            if out and exports:  # in a fresh child, so that Matplotlib and the solver never add up
                command.run(ExportTask(**problem, result=out, csv=args.csv, plot=args.plot))
            summary["peak_rss_bytes"] = command.peak
            if args.out:
                _amend_saved_summary(Path(args.out, "result.json"), summary)
    finally:
        if summary:  # a failed export does not lose the answer
            print_result(summary, args.json, args.memory_budget)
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
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with suppress(OSError):
        with draft.open("w", encoding="utf-8") as file:
            print(json.dumps(json.loads(path.read_bytes()) | summary, indent=1), file=file, flush=True)
            os.fsync(file.fileno())
        draft.replace(path)
    draft.unlink(missing_ok=True)
