"""`pins-stream import`: convert a file once into a dataset that every other command opens in place."""

import argparse
import json
from pathlib import Path

from pins_stream.base.errors import InputError
from pins_stream.cli import arguments
from pins_stream.cli.display import ProgressDisplay, print_rows
from pins_stream.cli.supervision import supervised
from pins_stream.memory.sizes import format_size
from pins_stream.runner import ImportTask
from pins_stream.storage.locations import is_url, resolve, shown, sweep_drafts
from pins_stream.storage.read_options import KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a table, an array, an image or a point cloud, by path or URL")
    add("dest", nargs="?", metavar="DEST", help="a folder or URL (default: FILE's name with .zarr, here)")
    add("--weights", dest="weights_file", metavar="FILE", help="a file with one weight for each point")
    arguments.add_budget_argument(parser)
    arguments.add_json_argument(parser)
    arguments.add_read_arguments(parser, KINDS)


def run(args: argparse.Namespace) -> int:
    dest = args.dest or f"{Path(shown(args.file).removesuffix('.gz')).stem.removesuffix('.zarr')}.zarr"
    if resolve(dest) == resolve(args.file):
        raise InputError(f"importing {args.file} would overwrite it: give another DEST")
    try:
        with supervised(args) as command:
            info = command.run(ImportTask(args.file, dest, arguments.read_options(args)))
    finally:
        if not is_url(dest):  # a child that was stopped could not clear up after itself
            folder = Path(dest).resolve()
            sweep_drafts(folder.parent, folder.name)
    for warning in info["warnings"]:
        ProgressDisplay().say(f"Warning: {warning}")
    if args.json:
        print(json.dumps({**info, "dataset": dest, "peak_rss_bytes": command.peak}))
    else:
        print_rows({"dataset": dest, "read as": info["read_as"], "peak RSS": format_size(command.peak)})
    return 0
