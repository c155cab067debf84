"""DOTmark through a real server under a memory budget: values, time, and peak RSS from both sides.

python -m benchmarks.dotmark_service --dotmark DIR [--size 256] [--budget 512MiB]

DIR holds CLASS/dataSIZE_1001.csv and _1002.csv, and optima.csv with the columns class, size, optimum.
A class that optima.csv leaves out is checked against every pair by `pins-stream verify`.
"""

import argparse
import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.server_process import ServerProcess, sampling
from pins_stream.cli.arguments import size
from pins_stream.memory.sizes import MiB

RELATIVE_TOLERANCE = 1e-9
# Listing the server's children takes a few milliseconds of a core that the job could use.
SAMPLE_SECONDS = 0.05


def read_optima(folder: Path, side: int) -> dict[str, float]:
    with (folder / "optima.csv").open() as file:
        return {
            row["class"]: float(row["optimum"]) for row in csv.DictReader(file) if int(row["size"]) == side
        }


def verified(files: list[Path], result: Path) -> bool:
    command = [sys.executable, "-m", "pins_stream", "verify", str(result), *map(str, files), "--as", "grid"]
    return subprocess.run(command, stdout=subprocess.DEVNULL).returncode == 0


def run_class(server: ServerProcess, files: list[Path], budget: int, optimum: float | None) -> bool:
    """Print a row, and say whether the answer and the memory are right."""
    client, name = server.client, files[0].parent.name
    start = time.monotonic()
    source, target = (client.upload(file, "grid") for file in files)
    uploaded = time.monotonic()
    with sampling(server.children_rss, SAMPLE_SECONDS) as outside:
        *_, job = client.follow(client.submit(source, target, memory_budget=budget))
    seconds = time.monotonic() - uploaded
    if not job["result"]:
        print(f"| {name} | {job['state']}: {job['error']['detail']} |", flush=True)
        return False

    result, memory = job["result"], job["memory"]
    if optimum is None:
        client.download(job, folder := server.data.parent / "result")
        right = verified(files, folder)
        error = "certified" if right else "NOT certified"
    else:
        right = abs(result["value"] - optimum) <= RELATIVE_TOLERANCE * optimum
        error = f"{abs(result['value'] - optimum) / optimum:.0e}"
    peaks = (memory["projected_bytes"], memory["peak_rss_bytes"], max(outside))
    print(
        f"| {name} | {result['status']} | {result['value']:.12g} | {error} | {uploaded - start:.1f} | "
        f"{seconds:.1f} | {' | '.join(f'{peak / MiB:.0f}' for peak in peaks)} |",
        flush=True,
    )
    return right and result["status"] == "optimal" and max(peaks) <= budget


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--dotmark", type=Path, required=True, metavar="DIR")
    parser.add_argument("--size", type=int, default=256, help="pixels a side")
    parser.add_argument("--budget", type=size, default=512 * MiB)
    parser.add_argument("--classes", nargs="+", metavar="CLASS", help="default: all that have this size")
    args = parser.parse_args()
    first, second = (f"data{args.size}_{image}.csv" for image in (1001, 1002))
    classes = args.classes or sorted(path.parent.name for path in args.dotmark.glob(f"*/{first}"))
    if not classes:
        parser.error(f"{args.dotmark} has no CLASS/{first}")
    optima = read_optima(args.dotmark, args.size)

    print(f"DOTmark {args.size}, 1001 to 1002, under {args.budget / MiB:.0f} MiB\n")
    print(
        "| class | status | value | relative error | uploads (s) | submit to result (s) | projected (MiB) | "
        "peak, reported (MiB) | peak, sampled outside (MiB) |\n|---|---|--:|--:|--:|--:|--:|--:|--:|"
    )
    with tempfile.TemporaryDirectory() as folder, ServerProcess(Path(folder)) as server:
        pairs = {name: [args.dotmark / name / file for file in (first, second)] for name in classes}
        outcomes = [run_class(server, files, args.budget, optima.get(name)) for name, files in pairs.items()]
        print(f"\nThe server's own process holds {server.rss() / MiB:.0f} MiB beside the job.")
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
