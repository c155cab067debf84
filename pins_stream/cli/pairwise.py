"""`pins-stream pairwise`: the table of values between files, under one budget."""

import argparse
import csv
import json
import os
import shutil
import sys
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

from pins_stream.base.errors import InputError, PinsError
from pins_stream.cli import arguments
from pins_stream.cli.display import print_rows, printable
from pins_stream.cli.files import reachable
from pins_stream.cli.outputs import check_places, folder_in, staged
from pins_stream.cli.supervision import supervised
from pins_stream.memory.sizes import format_size
from pins_stream.runner.tasks import ImportTask, TableTask
from pins_stream.storage import table_files
from pins_stream.storage.locations import is_url, join, resolve, shown, whole_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a table, an image, an array or an imported dataset")
    add("--others", nargs="+", metavar="FILE", help="the table's columns (default: the same files)")
    arguments.add_solve_arguments(parser)
    add = (resources := parser.add_argument_group("resources")).add_argument
    arguments.add_budget_argument(resources)
    add("--scheduler", metavar="ADDRESS", help="solve the pairs on this Dask cluster")
    add("--store", metavar="URL", help="a scratch folder or URL that its workers can read")
    add("--checkpoint", metavar="DIR", help="keep finished pairs here, and resume from those that are")
    add = (output := parser.add_argument_group("output")).add_argument
    add("--csv", metavar="FILE", help="write the table here (default: on stdout, unless --out or --json)")
    add("--out", metavar="DIR", help="write table.csv, table.npz with the bounds, and table.json here")
    arguments.add_json_argument(output)
    arguments.add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options, others = arguments.solve_options(args), args.others or []
    outputs = {"--out": args.out, "--csv": args.csv, "--checkpoint": args.checkpoint}
    check_places(outputs, [*args.files, *others])
    if args.checkpoint and is_url(args.checkpoint):
        raise InputError("--checkpoint must be a local folder, since pairs are appended to it as they finish")
    with (
        supervised(args) as command,
        folder_in(args.store, command) as shared,
        staged(command, args.out, args.csv) as (out, copy),
    ):
        imports, out = _imports(args, command.scratch, shared), out or os.path.join(command.scratch, "table")
        task = TableTask(
            items=tuple(imports[path].dest for path in args.files),
            others=tuple(imports[path].dest for path in others) or None,
            item_names=tuple(map(shown, args.files)),
            other_names=tuple(map(shown, others)),
            imports=tuple(imports.values()),
            out=resolve(out),
            options=options | {"store": shared},
            checkpoint_path=args.checkpoint and resolve(args.checkpoint),
            scheduler=args.scheduler,
        )
        summary: dict[str, Any] = command.run(task) | {"read_as": command.read_as}
        command.clear_line()
        _deliver(Path(out, table_files.CSV), copy, summary, args)
    for failure in summary["failures"]:
        print(printable(failure["message"]), file=sys.stderr)
    if summary["failed"]:
        raise PinsError(
            f"{summary['failed']:,} of {summary['pairs']:,} pairs failed, and their cells are empty"
        )
    return 0


def _imports(args: argparse.Namespace, scratch: str, shared: str | None) -> dict[str, ImportTask]:
    """One for each file, however often it is named."""
    return {
        path: ImportTask(
            reachable(path, os.path.join(scratch, str(k))),
            join(shared or scratch, f"{k}.zarr"),
            arguments.read_options(args),
            name=path,
        )
        for k, path in enumerate(dict.fromkeys([*args.files, *(args.others or ())]))
    }


def _deliver(table: Path, copy: str | None, summary: dict[str, Any], args: argparse.Namespace) -> None:
    if copy:
        try:
            with whole_file(copy) as draft:
                shutil.copyfile(table, draft)
        except PinsError:
            _print_table(table)  # so that it is not lost
            raise
    if args.json:
        with open(table, encoding="utf-8", newline="") as file:
            lines = islice(csv.reader(file), 1, None)
            _print_json(summary, ([float(cell) if cell else None for cell in line[1:]] for line in lines))
    elif args.csv or args.out:
        rows = {
            "status": summary["status"],
            "pairs": f"{summary['pairs']:,}",
            "largest gap": f"{summary['gap']:.2g}",
            "time": f"{summary['seconds']:.1f} s",
            "peak RSS": format_size(summary["peak_rss_bytes"]),
        }
        print_rows(rows)
    else:
        _print_table(table)


def _print_table(path: Path) -> None:
    with open(path, encoding="utf-8", newline="") as file:
        sys.stdout.writelines(map(printable, file) if sys.stdout.isatty() else file)


def _print_json(summary: dict[str, Any], values: Iterable[list[float | None]]) -> None:
    """The values go out row by row, since this process counts in the budget too."""
    print(json.dumps(summary).removesuffix("}"), ', "values": [', sep="", end="")
    for k, row in enumerate(values):
        print(", " * bool(k), json.dumps(row), sep="", end="")
    print("]}")
