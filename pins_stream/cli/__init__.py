"""The `pins-stream` command: its list of subcommands, and errors turned into exit codes.

Each subcommand is a module with `add_arguments(parser)` and `run(args) -> int`. Only the chosen one is
imported, and none may import NumPy: this process stays alive beside the solve and counts in its budget.
"""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from types import FrameType
from typing import NoReturn

from pins_stream import __version__
from pins_stream.base.errors import BudgetError, BudgetExceededError, InputError, PinsError
from pins_stream.cli.display import printable

# Each command's module in this package, and its line in the help.
COMMANDS = {
    "solve": ("solve", "solve a transport problem under a memory budget"),
    "pairwise": ("pairwise", "solve every pair among many files, and write the table of values"),
    "import": ("import_", "convert a file to a stored dataset, to reuse it without parsing"),
    "verify": ("verify", "recheck a saved result against every pair of its inputs"),
    "estimate": ("estimate", "give a problem's floor and projected peak memory without solving it"),
    "serve": ("serve", "run the job service, with its web page"),
    "submit": ("submit", "upload a problem to a server, follow its job and download the result"),
    "jobs": ("jobs", "list, show, cancel or delete a server's jobs"),
    "demo": ("demo", "start the service and solve a generated DOTmark-like pair through it"),
    "color-transfer": ("color_transfer", "repaint one photograph in the colours of another"),
    "warmup": ("warmup", "compile the kernels now instead of before the first solve"),
}

FAILED, BAD_INPUT, OVER_BUDGET = 1, 2, 3
# By the shell's custom, a command that a signal ends exits with this plus the signal's number.
SIGNALLED = 128


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    words = sys.argv[1:] if argv is None else list(argv)
    args = _parser(words[0] if words else None).parse_args(words)
    for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _exit_in_order)
    try:
        code = args.run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("pins-stream: interrupted", file=sys.stderr)
        return SIGNALLED + signal.SIGINT
    except BrokenPipeError:  # the reader left, as `head` does; stop Python's own flush from complaining
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return SIGNALLED + signal.SIGPIPE
    except (PinsError, OSError) as error:
        print(f"pins-stream: error: {printable(str(error))}", file=sys.stderr)
        if isinstance(error, BudgetError | BudgetExceededError):
            return OVER_BUDGET
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    return code


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pins-stream",
        description="Exact optimal transport for problems whose cost matrix does not fit in memory.",
        epilog="Exit codes: 0 done, 2 bad input, 3 memory budget, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module_name, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name == chosen:
            module = import_module(f"{__name__}.{module_name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _exit_in_order(number: int, frame: FrameType | None) -> NoReturn:
    """Unwind, so that children are ended and temporary folders removed."""
    raise SystemExit(SIGNALLED + number)
