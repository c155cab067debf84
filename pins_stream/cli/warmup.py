"""`pins-stream warmup`: fill the kernel cache, as when building an image."""

import argparse
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The cache is the folder $PINS_STREAM_CACHE, or pins-stream in the user's cache folder."


def run(args: argparse.Namespace) -> int:
    from pins_stream.runner import ensure_kernels

    ensure_kernels(lambda message: print(message, file=sys.stderr), must_last=True)
    print("The kernels are ready.")
    return 0
