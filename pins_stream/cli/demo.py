"""`pins-stream demo`: start the service, and solve a generated pair of images through it."""

import argparse
import secrets
import tempfile
import time
from pathlib import Path

from pins_stream.cli import arguments
from pins_stream.cli.display import ProgressDisplay, print_result
from pins_stream.cli.remote import watch
from pins_stream.cli.serve import count, server
from pins_stream.client import Client
from pins_stream.memory.sizes import MiB, format_size
from pins_stream.runner import ensure_kernels

DEFAULT_SIDE = 256
DEFAULT_BUDGET = 512 * MiB
# DOTmark's images hold whole numbers with this mean.
MEAN_MASS = 100_000
# A Matérn field of smoothness 1 whose features span about a seventh of the image.
FIELD_RANGE = 0.15
SEEDS = {"source": 1, "target": 2}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = f"pixels along each side of the images (default: {DEFAULT_SIDE})"
    parser.add_argument("--size", type=count, default=DEFAULT_SIDE, metavar="N", help=text)
    arguments.add_budget_argument(parser, default=format_size(DEFAULT_BUDGET))
    arguments.add_json_argument(parser)


def write_random_field(path: Path, side: int, seed: int) -> None:
    """A DOTmark-like image: a Gaussian random field, shifted to be positive, as a headerless CSV."""
    import numpy as np

    period = 2 * side  # cropped afterwards, so that opposite edges are unrelated
    waves = 2 * np.pi * side * np.hypot(np.fft.fftfreq(period)[:, None], np.fft.rfftfreq(period))
    noise = np.fft.rfft2(np.random.default_rng(seed).standard_normal((period, period)))
    field = np.fft.irfft2(noise / (FIELD_RANGE**-2 + waves**2))[:side, :side]
    field -= field.min()
    np.savetxt(path, np.rint(field * MEAN_MASS / (field.mean() or 1)) + 1, fmt="%d", delimiter=",")


def run(args: argparse.Namespace) -> int:
    side, budget, token = args.size, args.memory_budget or DEFAULT_BUDGET, secrets.token_urlsafe()
    serving = server()
    with tempfile.TemporaryDirectory(prefix="pins-stream-") as scratch, ProgressDisplay(budget) as display:
        ensure_kernels(display.say)
        folder = Path(scratch)
        settings = serving.Settings(port=0, data_dir=folder / "data", token=token, log_level="error")
        with serving.serving(settings) as url, Client(url, token) as client:
            display.say(f"Started the service at {url}")
            display.say(
                f"Submitting a generated DOTmark-like {side} x {side} pair under {format_size(budget)}: "
                f"{side**2:,} points a side, whose cost matrix would take {format_size(8 * side**4)}"
            )
            images = {}
            for role, seed in SEEDS.items():
                write_random_field(path := folder / f"{role}.csv", side, seed)
                images[role] = client.upload(path, "grid")
            start = time.monotonic()
            job = client.submit(images["source"], images["target"], memory_budget=budget)
            summary = watch(client, job, display) | {"seconds": time.monotonic() - start}
    print_result(summary, args.json, budget)
    return 0
