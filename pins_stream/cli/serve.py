"""`pins-stream serve`: run the job service."""

import argparse
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from pins_stream.base.errors import InputError
from pins_stream.cli.arguments import size

_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_LOG_LEVELS = ("debug", "info", "warning", "error")


def duration(text: str) -> float:
    if text == "forever":
        return math.inf
    if (match := re.fullmatch(r"(\d+\.?\d*)([smhd]?)", text)) and float(match[1]) > 0:
        return float(match[1]) * _UNIT_SECONDS[match[2] or "s"]
    raise argparse.ArgumentTypeError(f"{text!r} is not a duration such as 90s, 12h, 7d or forever")


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def log_level(text: str) -> str:
    if text not in _LOG_LEVELS:
        raise argparse.ArgumentTypeError(f"choose from {', '.join(_LOG_LEVELS)}")
    return text


class _Flag(NamedTuple):
    name: str
    parse: Callable[[str], Any]
    metavar: str
    help: str
    repeats: bool = False

    @property
    def setting(self) -> str:
        return self.name.replace("-", "_") + "s" * self.repeats


_GROUPS = {
    "access": (
        _Flag("host", str, "ADDRESS", "listen here; all but loopback needs a token (default: 127.0.0.1)"),
        _Flag("port", int, "PORT", "0 takes a free one, which the log names (default: 8000)"),
        _Flag("token", str, "TOKEN", "the bearer token; other users can see a flag, so prefer its variable"),
        _Flag("token-file", Path, "FILE", "read the token from this file"),
        _Flag("allowed-host", str, "NAME", "a name that clients reach this server by", repeats=True),
        _Flag("store-root", Path, "DIR", "let requests name stores under this folder", repeats=True),
    ),
    "data": (
        _Flag("data-dir", Path, "DIR", "where jobs, datasets and results are kept (default: pins-data)"),
        _Flag("retention", duration, "TIME", "keep ended jobs and unused datasets this long (default: 7d)"),
        _Flag("log-level", log_level, "LEVEL", f"{', '.join(_LOG_LEVELS)} (default: info)"),
    ),
    "limits": (
        _Flag("capacity", size, "SIZE", "for all running jobs' budgets (default: what the machine leaves)"),
        _Flag(
            "max-running", count, "N", "jobs at once, and one more if short (default: one a core, at least 2)"
        ),
        _Flag("max-time", duration, "TIME", "a job's running time, such as 90s or 2h (default: forever)"),
        _Flag("max-queue", count, "N", "waiting jobs (default: 1000)"),
        _Flag("max-tries", count, "N", "crashes after which a job fails (default: 3)"),
        _Flag("max-upload", size, "SIZE", "the largest upload (default: 8GiB)"),
        _Flag("upload-budget", size, "SIZE", "the memory for parsing one upload (default: up to 512MiB)"),
    ),
    "cluster": (
        _Flag("scheduler", str, "ADDRESS", "run the cost scans on this Dask cluster"),
        _Flag("store", str, "URL", "a folder or URL that its workers can read, for inputs and scratch"),
    ),
}


def server() -> ModuleType:
    """The one way from the command line to the server, which sits above it and loads FastAPI."""
    from pins_server import serving

    return serving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Each flag can come from the environment: --data-dir is PINS_STREAM_DATA_DIR. Flags that can be "
        "repeated are PINS_STREAM_ALLOWED_HOSTS and PINS_STREAM_STORE_ROOTS there, separated by commas."
    )
    for title, flags in _GROUPS.items():
        add = parser.add_argument_group(title).add_argument
        for flag in flags:
            action = "append" if flag.repeats else "store"
            add(
                f"--{flag.name}",
                dest=flag.setting,
                action=action,
                type=flag.parse,
                metavar=flag.metavar,
                help=flag.help,
            )


def _from_environment(flag: _Flag) -> Any:
    variable = f"PINS_STREAM_{flag.setting.upper()}"
    if not (text := os.environ.get(variable, "").strip()):
        return None
    try:
        return (
            [flag.parse(part.strip()) for part in text.split(",") if part]
            if flag.repeats
            else flag.parse(text)
        )
    except (argparse.ArgumentTypeError, ValueError) as error:
        raise InputError(f"{variable}: {error}") from None


def run(args: argparse.Namespace) -> int:
    given: dict[str, Any] = {}
    for flag in (flag for flags in _GROUPS.values() for flag in flags):
        value = getattr(args, flag.setting)
        if (value := _from_environment(flag) if value is None else value) is not None:
            given[flag.setting] = tuple(value) if flag.repeats else value
    if (path := given.pop("token_file", None)) and args.token is None:
        try:
            given["token"] = Path(path).read_text(errors="replace").strip()
        except OSError as error:
            raise InputError(f"cannot read the token file {path}: {error.strerror}") from error
    serving = server()
    serving.serve(serving.Settings(**given))
    return 0
