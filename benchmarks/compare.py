"""pins-stream beside its peers and an earlier commit: time, peak RSS and value, as Markdown tables.

    python -m benchmarks.compare FOLDER [--dotmark DIR] [--data DIR] [--tables NAME ...] [--rows PATTERN ...]

FOLDER keeps the generated inputs and the measured rows, so delete its `row-*` files to measure again.
Rows whose data was not given are left out. A peer's COMMAND solves between two CSV grids named {source}
and {target}, and prints JSON with `value` and `seconds`.
"""

import argparse
import sys
from pathlib import Path

from benchmarks.compare_kinds import KindTables
from benchmarks.compare_report import Table
from benchmarks.compare_tables import Tables
from benchmarks.measuring import Bench, checked_out

NAMES = ("kinds", "pot", "flows", "pairs", "exponents")
NAMES_OF_BUDGETS = ("dotmark", "peers", "small", "out_of_core", "scaling", "phases", "caps")


class Everything(KindTables, Tables):
    """All of the tables, with one list of what went wrong."""


def _absolute(text: str) -> Path:
    return Path(text).resolve()


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, names = parser.add_argument, NAMES + NAMES_OF_BUDGETS
    add("folder", type=_absolute)
    add("--dotmark", type=_absolute, metavar="DIR", help="DOTmark's classes, and optima.csv")
    add("--data", type=_absolute, metavar="DIR", help="towns.npz and cytometry.npz")
    add("--tables", nargs="+", choices=names, default=names)
    add("--rows", nargs="+", default=["*"], metavar="PATTERN", help="only such cases, as in 'Shapes:256*'")
    add("--cases", nargs="+", metavar="CASE", help="these cases, as library calls, in place of the tables")
    add("--against", default="", choices=("pot", "pot-lazy", "lemon", "ortools"), help="the peer of --cases")
    add("--earlier", metavar="COMMIT", help="run this commit too, with a kernel cache of its own")
    add("--peer", action="append", default=[], metavar="NAME=COMMAND")
    add("--seconds", type=float, default=600, help="the time cap of each process")
    add("--peer-seconds", type=float, help="another cap for peers and the earlier commit")
    add("--plots", type=Path, metavar="DIR")
    return parser.parse_args()


def _show(title: str, table: Table) -> None:
    print(f"\n## {title}\n")
    for index, row in enumerate(table):
        cells = [str(item) for item in row]
        print("| " + " | ".join(cells) + " |" + ("\n" + "|---" * len(cells) + "|") * (index == 0), flush=True)


def main() -> int:
    args = _arguments()
    args.folder.mkdir(parents=True, exist_ok=True)
    outside = dict(peer.split("=", 1) for peer in args.peer)
    earlier = checked_out(args.earlier, args.folder) if args.earlier else None
    caps = args.seconds, args.peer_seconds or args.seconds
    tables = Everything(
        Bench(args.folder, args.dotmark, args.data, *caps, outside, earlier), args.rows, args.plots
    )
    if args.cases:
        _show("cases", tables.beside(dict.fromkeys(args.cases, args.against)))
    else:
        for name in args.tables:
            _show(name, getattr(tables, name)())
    for complaint in tables.wrong:
        print("WRONG", complaint)
    return int(bool(tables.wrong))


if __name__ == "__main__":
    sys.exit(main())
