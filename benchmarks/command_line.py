"""How long the command line takes to start and to solve a tiny problem, and the peak RSS that it reports."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pins_stream.memory.sizes import format_size

HELP_TARGET_SECONDS = 0.3
SOLVE_TARGET_SECONDS = 2.0
# Three points, and the same moved by (3, 4).
SOURCE, TARGET, VALUE = "x,y\n0,0\n1,0\n0,1\n", "x,y\n3,4\n4,4\n3,5\n", 25.0


def timed(repeats: int, *words: str | Path) -> tuple[float, str]:
    """The median seconds of a command, and its output."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        ran = subprocess.run([sys.executable, "-m", "pins_stream", *words], capture_output=True, check=True)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), ran.stdout.decode()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    timed(1, "warmup")
    help_seconds, _ = timed(repeats, "--help")
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "source.csv"), Path(folder, "target.csv")
        source.write_text(SOURCE)
        target.write_text(TARGET)
        solve_seconds, output = timed(repeats, "solve", source, target, "--json")
    result = json.loads(output)
    peak = format_size(result["peak_rss_bytes"])
    print("| command | median time | target | peak RSS |\n|---|---|---|---|")
    print(f"| `--help` | {help_seconds:.2f} s | {HELP_TARGET_SECONDS:g} s | |")
    print(f"| `solve`, 3 against 3 points | {solve_seconds:.2f} s | {SOLVE_TARGET_SECONDS:g} s | {peak} |")
    return int(result["status"] != "optimal" or abs(result["value"] - VALUE) > 1e-9 * VALUE)


if __name__ == "__main__":
    raise SystemExit(main())
