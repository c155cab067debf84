"""`pins-stream verify`: recheck a saved result against its inputs. Exits 1 if it does not hold."""

import argparse
import json

from pins_stream.cli import FAILED, arguments
from pins_stream.cli.display import print_rows
from pins_stream.cli.files import add_input_arguments, problem_fields
from pins_stream.cli.supervision import supervised
from pins_stream.memory.sizes import format_size
from pins_stream.runner.tasks import VerifyTask


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RESULT SOURCE TARGET [options]\n       %(prog)s RESULT --cost MATRIX [options]"
    parser.epilog = (
        "Give the inputs and the reading flags as for the solve. "
        "The metric, power, mass and max_cost come from the result."
    )
    parser.add_argument("result", metavar="RESULT", help="a folder that --out wrote")
    add_input_arguments(parser)
    arguments.add_budget_argument(parser)
    arguments.add_json_argument(parser)
    arguments.add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    with supervised(args) as command:
        verdict = command.run(VerifyTask(**problem_fields(args, command.scratch), result=args.result))
    failures = verdict["failures"]
    if args.json:
        extra = {"peak_rss_bytes": command.peak, "read_as": command.read_as}
        print(json.dumps({"verified": not failures, **verdict, **extra}))
    else:
        print_rows(
            {
                "verified": "NO" if failures else f"yes, {verdict['status']}",
                "pairs": f"{verdict['pairs']:,}",
                "value": _number(verdict["value"], ".15g"),
                "lower bound": _number(verdict["lower_bound"], ".15g"),
                "gap": _number(verdict["gap"], ".2g"),
                "problem": ", ".join(f"{k} {v}" for k, v in verdict["problem"].items() if v is not None),
                "peak RSS": format_size(command.peak),
            }
        )
        for failure in failures:
            print(f"failed: {failure}")
    return FAILED if failures else 0


def _number(value: float | None, form: str) -> str:
    return "not finite" if value is None else format(value, form)
