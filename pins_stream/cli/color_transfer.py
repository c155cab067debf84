"""`pins-stream color-transfer`: repaint one photograph in the colours of another, under a memory budget."""

import argparse
from pathlib import Path

from pins_stream.base.errors import InputError
from pins_stream.cli import arguments
from pins_stream.cli.display import print_result
from pins_stream.cli.supervision import supervised
from pins_stream.runner.tasks import ColorTask

PAPER_COLORS = 256
SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")


def _palette_size(text: str) -> int | None:
    if text == "all":
        return None
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"give a positive whole number or 'all', not {text!r}")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help="the image to repaint")
    add("target", metavar="TARGET", help="the image whose colours it gets")
    add("out", metavar="OUT", help="where to write it, as PNG, JPEG or TIFF")
    text = f"the size of each palette, or 'all' for every distinct colour (default: {PAPER_COLORS})"
    add("--colors", type=_palette_size, default=PAPER_COLORS, metavar="N", help=text)
    arguments.add_budget_argument(parser)
    arguments.add_json_argument(parser)
    arguments.add_solve_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options, out = arguments.solve_options(args), Path(args.out)
    if args.mass is not None or args.max_cost is not None:
        raise InputError("--mass and --max-cost do not apply here: every pixel needs a new colour")
    if out.suffix.lower() not in SUFFIXES:
        raise InputError(f"OUT must end in one of {', '.join(SUFFIXES)}, unlike {args.out}")
    if out.resolve() in (Path(args.source).resolve(), Path(args.target).resolve()):
        raise InputError(f"writing {args.out} would overwrite an input")
    for name in (args.source, args.target, args.out):  # an input is read more than once, so not a pipe
        if Path(name).exists() and not Path(name).is_file():
            raise InputError(f"{name} is not a regular file")
    with supervised(args) as command:
        summary = command.run(
            ColorTask(args.source, args.target, out=args.out, colors=args.colors, options=options)
        )
    print_result(summary | {"read_as": command.read_as, "rescaled": False}, args.json, args.memory_budget)
    return 0
