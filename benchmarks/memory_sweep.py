"""At exactly the floor that its refusal names, a command ends optimal, within its projection and in time.

Each case runs three times: to be refused, at the floor, and with no budget. The times are the solver's.
"""

import argparse
import json
import math
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from uuid import uuid4

from benchmarks.surroundings import freshly_read, loopback_s3
from benchmarks.sweep_cases import Case, Folders, all_cases, write_inputs
from pins_stream.memory.sizes import MiB, parse_size

MOST_SLOWDOWN = 3
# Only a bound on a hang.
CASE_SECONDS = 900
NO_REAL_DATA = Folders()
COLUMNS = ("#", "case", "status", "s", "x unbounded", "peak MiB", "projected MiB", "budget MiB", "holds")


class Commands:
    """`pins-stream solve` on one case's files, which go to S3 if `variables` name an endpoint."""

    def __init__(self, words: list[str | Path], out: Path, variables: Mapping[str, str]) -> None:
        self._environment = {**os.environ, **variables}
        place = _uploader(variables) if "AWS_ENDPOINT_URL" in variables else str
        self._words = [place(word) if isinstance(word, Path) else word for word in words]
        self._words += ["--json", "--out", str(out)]

    def floor(self) -> int:
        said = self._run("--memory-budget", "1MiB").stderr
        if not (figure := re.search(r"needs ([\d.]+ \w+)", said)):
            raise RuntimeError(said[-300:])
        return parse_size(figure[1])

    def solve(self, *flags: str) -> dict[str, Any]:
        done = self._run(*flags)
        if done.returncode:
            raise RuntimeError(done.stderr[-300:])
        return json.loads(done.stdout)

    def _run(self, *flags: str) -> subprocess.CompletedProcess[str]:
        line = [sys.executable, "-m", "pins_stream", "solve", *self._words, *flags]
        return subprocess.run(
            line, env=self._environment, capture_output=True, text=True, timeout=CASE_SECONDS
        )


def _uploader(variables: Mapping[str, str]) -> Any:
    from s3fs import S3FileSystem

    key, secret = variables["AWS_ACCESS_KEY_ID"], variables["AWS_SECRET_ACCESS_KEY"]
    files = S3FileSystem(key=key, secret=secret, endpoint_url=variables["AWS_ENDPOINT_URL"])
    files.makedirs("sweep", exist_ok=True)
    for earlier in files.ls("sweep", refresh=True):
        files.rm(earlier, recursive=True)

    def upload(path: Path) -> str:
        files.put(str(path), url := f"s3://sweep/{uuid4().hex}/{path.name}", recursive=path.is_dir())
        return url

    return upload


def run(
    case: Case,
    seed: int,
    folder: Path,
    variables: Mapping[str, str] | None = None,
    real: Folders = NO_REAL_DATA,
    compare: bool = False,
) -> dict[str, Any]:
    """The summary of the solve under its budget and, to `compare`, under "unbounded" of that with none."""
    commands = Commands(
        [*write_inputs(case, seed, folder, real), *case.flags], folder / "out", variables or {}
    )
    result = commands.solve("--memory-budget", str(int(case.room * commands.floor())))
    return result | ({"unbounded": commands.solve()} if compare else {})


def holds(case: Case, result: dict[str, Any]) -> bool:
    ordered = result["peak_rss_bytes"] <= result["projected_bytes"] <= result["budget_bytes"]
    may_stop = bool({"--rtol", "--max-outer"} & set(case.flags))
    free = result.get("unbounded", result)
    agrees = math.isclose(result["value"], free["value"], rel_tol=1e-9, abs_tol=1e-12)
    soon = result["seconds"] <= MOST_SLOWDOWN * free["seconds"]
    return ordered and (may_stop or (result["status"] == "optimal" and agrees and soon))


def _cells(result: dict[str, Any]) -> list[str]:
    ratio = f"{result['seconds'] / result['unbounded']['seconds']:.1f}" if "unbounded" in result else ""
    sizes = (f"{result[f'{key}_bytes'] / MiB:.0f}" for key in ("peak_rss", "projected", "budget"))
    return [result["status"], f"{result['seconds']:.1f}", ratio, *sizes]


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--share", default="1/1", metavar="K/N", help="run only the Kth of every N cases")
    add("--only", default="", metavar="PATTERN", help="run only the cases whose names match")
    add("--dotmark", type=Path, metavar="DIR", help="the DOTmark images, in a folder for each class")
    add("--data", type=Path, metavar="DIR", help="the folder of towns.npz and cytometry.npz")
    add("--fresh", action="store_true", help="use libraries that were just read into the page cache")
    add("--s3", action="store_true", help="read the inputs from an S3 server on loopback")
    add("--untimed", action="store_true", help="check memory alone, without the unbounded run")
    return parser.parse_args()


def main() -> int:
    args = _parse()
    first, step = map(int, args.share.split("/"))
    real = Folders(args.dotmark, args.data)
    asked = [
        each for each in list(enumerate(all_cases()))[first - 1 :: step] if re.search(args.only, str(each[1]))
    ]
    chosen = [(seed, case) for seed, case in asked if real.suffice(case)]
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|")
    failures = 0
    with ExitStack() as stack:
        variables = stack.enter_context(freshly_read()) if args.fresh else {}
        variables |= stack.enter_context(loopback_s3()) if args.s3 else {}
        for seed, case in chosen:
            with tempfile.TemporaryDirectory() as folder:
                try:
                    result = run(case, seed, Path(folder), variables, real, compare=not args.untimed)
                    cells, held = _cells(result), holds(case, result)
                except (RuntimeError, subprocess.TimeoutExpired) as error:
                    cells, held = [str(error).strip().rpartition("\n")[2], *[""] * 5], False
            print(f"| {seed} | {case} | {' | '.join(cells)} | {'yes' if held else 'NO'} |", flush=True)
            failures += not held
    print(f"\n{failures} of {len(chosen)} cases failed; {len(asked) - len(chosen)} more lacked their data")
    return int(failures > 0 or not chosen)


if __name__ == "__main__":
    sys.exit(main())
