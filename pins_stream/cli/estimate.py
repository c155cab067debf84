"""`pins-stream estimate`: a problem's floor and projected peak, without solving it."""

import argparse
import json
import tempfile
from contextlib import suppress
from typing import Any

from pins_stream.base.errors import BudgetError, InputError, PinsError
from pins_stream.base.options import checked
from pins_stream.cli import OVER_BUDGET, arguments
from pins_stream.cli.display import ProgressDisplay, print_rows
from pins_stream.cli.files import add_input_arguments, problem_fields
from pins_stream.cli.remote import delete_uploads, say_warnings, settings, upload_problem
from pins_stream.cli.serve import count
from pins_stream.cli.supervision import supervised
from pins_stream.client import Client
from pins_stream.memory.projection import Shape
from pins_stream.memory.sizes import format_size
from pins_stream.problem.definition import Problem, named
from pins_stream.problem.imagined import imagined
from pins_stream.runner import ImportTask
from pins_stream.runner.floors import plan_solve
from pins_stream.storage.datasets import DatasetInfo, dataset_info, is_dataset


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (SOURCE TARGET | --cost MATRIX | --shape M N [DIM]) [options]"
    parser.epilog = f"Exits with {OVER_BUDGET} if the problem does not fit the budget."
    add_input_arguments(parser)
    text = "no files: M sources and N targets in DIM dimensions, or without DIM an M x N cost matrix"
    parser.add_argument("--shape", nargs="+", type=count, metavar="N", help=text)
    arguments.add_budget_argument(parser, default="no limit")
    parser.add_argument("--url", help="ask this server, whose capacity then counts too")
    arguments.add_json_argument(parser)
    arguments.add_solve_arguments(parser)
    arguments.add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.shape and (args.source or args.cost or len(args.shape) not in (2, 3)):
        raise InputError("--shape takes M N or M N DIM, and goes with no files")
    estimate = _ask_server(args) if args.url else _project(_shape(args), args)
    if args.json:
        print(json.dumps(estimate))
    else:
        sizes = {
            label: format_size(figure)
            for label in ("floor", "projected", "budget", "capacity")
            if (figure := estimate.get(f"{label}_bytes")) is not None
        }
        verdict = {"fits": "yes" if estimate["fits"] else "no"} if "budget" in sizes else {}
        print_rows({"size": " x ".join(f"{side:,}" for side in estimate["shape"]), **sizes, **verdict})
    return 0 if estimate["fits"] else OVER_BUDGET


def _project(shape: Shape, args: argparse.Namespace) -> dict[str, Any]:
    files = [args.source, args.target, args.cost, args.source_weights, args.target_weights]
    budget, projected = args.memory_budget, None
    with suppress(BudgetError):
        projected = plan_solve(shape, budget, locations=files).projected
    return {
        "shape": [shape.m, shape.n],
        "floor_bytes": plan_solve(shape, None, locations=files).floor,
        "budget_bytes": budget,
        "projected_bytes": projected,
        "fits": projected is not None,
    }


def _shape(args: argparse.Namespace) -> Shape:
    options = checked(arguments.solve_options(args))
    problem = Problem(named(*(imagined(*args.shape) if args.shape else _read(args))), options)
    say_warnings({"warnings": problem.warnings}, ProgressDisplay(), set())
    return problem.shape


def _read(args: argparse.Namespace) -> list[DatasetInfo]:
    # The budget in question may be too small even to read under, and that deserves an answer too.
    with supervised(argparse.Namespace(**vars(args) | {"memory_budget": None})) as command:

        def describe(file: ImportTask) -> DatasetInfo:
            if is_dataset(file.path) or (args.cost and file.path.rstrip("/").endswith((".zarr", ".npy"))):
                return dataset_info(file.path)
            command.run(file)
            return dataset_info(file.dest)

        files = problem_fields(args, command.scratch)["imports"]
        inputs = [describe(file) for file in files]
    for file, info in zip(files, inputs, strict=True):
        ProgressDisplay().say(f"Read {file.name} as {info.read_as}")
    return inputs


def _ask_server(args: argparse.Namespace) -> dict[str, Any]:
    request = settings(args) | {"shape": args.shape}
    with Client(args.url) as client, ProgressDisplay() as display:
        try:
            if not args.shape:
                with tempfile.TemporaryDirectory(prefix="pins-stream-") as scratch:
                    upload_problem(client, problem_fields(args, scratch), display, request)
            estimate = client.estimate(**request)
        finally:
            with suppress(PinsError):
                delete_uploads(client, request)
        say_warnings(estimate, display, set())
    return {name: figure for name, figure in estimate.items() if name != "warnings"}
