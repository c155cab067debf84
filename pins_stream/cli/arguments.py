"""Flags that several commands share, and their values as keywords."""

import argparse
from dataclasses import fields
from typing import Any, cast

from pins_stream.base.errors import InputError
from pins_stream.base.options import PORTABLE, Choice, Options, checked
from pins_stream.memory.sizes import parse_size
from pins_stream.storage.read_options import ReadOptions


def size(text: str) -> int:
    """An argparse type for `512MiB`, `2GB` or a number of bytes."""
    try:
        return parse_size(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_budget_argument(parser: argparse._ActionsContainer, default: str = "the memory available") -> None:
    """--memory-budget, in bytes or `None`."""
    text = f"the most memory to use, such as 512MiB or 2GB (default: {default})"
    parser.add_argument("--memory-budget", type=size, metavar="SIZE", help=text)


def add_json_argument(parser: argparse._ActionsContainer) -> None:
    """--json."""
    parser.add_argument("--json", action="store_true", help="print one JSON object on stdout")


def add_solve_arguments(parser: argparse.ArgumentParser) -> None:
    """A flag for each option that can leave Python, which `solve_options` collects."""
    add = parser.add_argument_group("solving").add_argument
    for name, option in PORTABLE.items():
        flag, text = "--" + name.replace("_", "-"), option.help
        if isinstance(option, Choice):
            text += f": {', '.join(option.choices)} (default: {option.default})"
        add(flag, type=option.parse, metavar=option.metavar, help=text)


def solve_options(args: argparse.Namespace) -> Options:
    """The solving flags that were given, checked, as the options of a task or the fields of a job."""
    given = {name: value for name in PORTABLE if (value := getattr(args, name)) is not None}
    checked(given)
    return cast(Options, given)


def add_read_arguments(parser: argparse.ArgumentParser, kinds: tuple[str, ...] = ("points", "grid")) -> None:
    """A flag for each field of `ReadOptions`, which `read_options` collects."""
    add = parser.add_argument_group("reading files").add_argument
    add("--as", dest="kind", choices=kinds, help="what a file holds, where it could be more than one")
    for option in fields(ReadOptions):
        flag, text = "--" + option.name.replace("_", "-"), option.metadata["help"]
        if option.type == "bool | None":
            add(flag, action=argparse.BooleanOptionalAction, help=text)
        elif option.name not in ("kind", "weights_file"):
            metavar = option.name.rpartition("_")[2].upper()
            add(flag, type=int if option.type == "int | None" else str, metavar=metavar, help=text)


def read_options(args: argparse.Namespace, **overrides: Any) -> ReadOptions:
    """The reading flags. A weights file belongs to one input, so it comes as `weights_file=...`."""
    given = {option.name: getattr(args, option.name, None) for option in fields(ReadOptions)}
    return ReadOptions(**given | overrides)
