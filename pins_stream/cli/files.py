"""The problem as `solve` and `verify` take it: two files, or a cost matrix."""

import argparse
import os
import shutil
import stat
from typing import Any

from pins_stream.base.errors import InputError
from pins_stream.cli.arguments import read_options
from pins_stream.runner import ImportTask
from pins_stream.storage.locations import join, writing

# Paths that mean something else in another process.
DESCRIPTOR_PATHS = ("/dev/std", "/dev/fd/", "/proc/self/")


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """SOURCE and TARGET or --cost, and the weights files."""
    add = parser.add_argument
    add("source", nargs="?", metavar="SOURCE", help="a table, an image, an array or an imported dataset")
    add("target", nargs="?", metavar="TARGET", help="the same for the other side")
    add("--cost", metavar="MATRIX", help="a cost matrix instead; Zarr and .npy are read in place")
    add("--source-weights", metavar="FILE", help="a weight for each source point, or each row of the matrix")
    add("--target-weights", metavar="FILE", help="a weight for each target point, or each column")


def problem_fields(args: argparse.Namespace, scratch: str, shared: str | None = None) -> dict[str, Any]:
    """The fields of a `ProblemTask`. Files are stored in the folder or URL `shared`, or else in `scratch`."""
    weights = {role: _reachable(args, role, scratch) for role in ("source_weights", "target_weights")}
    if args.cost is None:
        if args.target is None:
            raise InputError("give two files, SOURCE and TARGET, or a matrix with --cost")
        sides = ("source", "target")
        options = {role: read_options(args, weights_file=weights.pop(f"{role}_weights")) for role in sides}
    else:
        if args.source is not None:
            raise InputError("give SOURCE and TARGET or --cost, not both")
        for flag, value in (("--as", args.kind), ("--metric", getattr(args, "metric", None))):
            if value is not None:
                raise InputError(f"{flag} does not apply to --cost: the matrix already holds the costs")
        options = {"cost": read_options(args, kind="matrix")}
    places = {role: join(shared or scratch, f"{role}.zarr") for role in options}
    imports = tuple(
        ImportTask(_reachable(args, role, scratch), places[role], options[role], name=getattr(args, role))
        for role in options
    )
    return {**places, **weights, "imports": imports}


def _reachable(args: argparse.Namespace, role: str, scratch: str) -> Any:
    path = getattr(args, role)
    return path and reachable(path, os.path.join(scratch, role))


def reachable(path: str, copy: str) -> str:
    """The path, or a `copy` of its file if it is a pipe or one of our descriptors, which a child lacks."""
    if not (path.startswith(DESCRIPTOR_PATHS) or _is_pipe(path)):
        return path
    try:
        stream = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    with stream, writing(copy), open(copy, "wb") as file:
        shutil.copyfileobj(stream, file)
    return copy


def _is_pipe(path: str) -> bool:
    return os.path.exists(path) and stat.S_ISFIFO(os.stat(path).st_mode)
