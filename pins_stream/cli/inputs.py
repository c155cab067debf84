"""The problem as `solve` and `verify` take it: two files, or a cost matrix."""

import argparse
import os
from typing import Any

from pins_stream.base.errors import InputError
from pins_stream.cli.arguments import read_options
from pins_stream.runner import ImportTask


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """SOURCE and TARGET or --cost, and the weights files."""
    add = parser.add_argument
    add("source", nargs="?", metavar="SOURCE", help="a table, an image, an array or an imported dataset")
    add("target", nargs="?", metavar="TARGET", help="the same for the other side")
    add("--cost", metavar="MATRIX", help="a cost matrix instead; Zarr and .npy are read in place")
    add("--source-weights", metavar="FILE", help="a weight for each source point, or each row of the matrix")
    add("--target-weights", metavar="FILE", help="a weight for each target point, or each column")


def problem_fields(args: argparse.Namespace, scratch: str) -> dict[str, Any]:
    """The fields of a `ProblemTask`. Files that need storing go into the folder `scratch`."""
    if args.cost is None:
        if args.target is None:
            raise InputError("give two files, SOURCE and TARGET, or a matrix with --cost")
        options = {
            role: read_options(args, weights_file=getattr(args, f"{role}_weights"))
            for role in ("source", "target")
        }
        weights = {}
    else:
        if args.source is not None:
            raise InputError("give SOURCE and TARGET or --cost, not both")
        for flag, value in (("--as", args.kind), ("--metric", getattr(args, "metric", None))):
            if value is not None:
                raise InputError(f"{flag} does not apply to --cost: the matrix already holds the costs")
        options = {"cost": read_options(args, kind="matrix")}
        weights = {"source_weights": args.source_weights, "target_weights": args.target_weights}
    places = {role: os.path.join(scratch, f"{role}.zarr") for role in options}
    imports = tuple(ImportTask(getattr(args, role), places[role], options[role]) for role in options)
    return {**places, **weights, "imports": imports}
