"""The places that a command writes to. A child deals with URLs, whose libraries would stay in memory."""

import argparse
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from uuid import uuid4

from pins_stream.base.errors import InputError, PinsError, StorageError
from pins_stream.cli import arguments
from pins_stream.cli.files import DESCRIPTOR_PATHS
from pins_stream.cli.supervision import Supervised
from pins_stream.runner.tasks import StoreTask
from pins_stream.storage.locations import is_url, join, remove_folder, resolve, shown

FOLDER_FLAGS = ("--out", "--checkpoint")
PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags for what one problem leaves."""
    output = parser.add_argument_group("output, each to a path or an object store's URL")
    output.add_argument("--out", metavar="DIR", help="write plan.npz, potentials.npz and result.json here")
    output.add_argument("--csv", metavar="FILE", help="write the plan as a table of source, target and mass")
    output.add_argument("--plot", metavar="FILE", help="draw the transport as a PNG, SVG, PDF or JPEG file")
    arguments.add_json_argument(output)


def check_outputs(args: argparse.Namespace) -> None:
    """Refuse now what would fail, or do harm, after the solve."""
    if args.plot and not args.plot.lower().endswith(PLOT_SUFFIXES):
        raise InputError(f"--plot {args.plot}: the name must end in one of {', '.join(PLOT_SUFFIXES)}")
    if args.plot and find_spec("matplotlib") is None:
        raise InputError("--plot needs the plot extra: pip install 'pins-stream[plot]'")
    given = (args.source, args.target, args.cost, args.source_weights, args.target_weights)
    check_places({"--out": args.out, "--csv": args.csv, "--plot": args.plot}, given)


@contextmanager
def staged(command: Supervised, *outputs: str | None) -> Iterator[list[str | None]]:
    """A local path for each output. What is written for a URL is sent however the block ends."""
    folder, uploads = os.path.join(command.scratch, "outputs"), {}
    paths: list[str | None] = []
    for output in outputs:
        path = output and output.removeprefix("file://")
        if path and is_url(url := resolve(path)):
            path = os.path.join(folder, f"{len(paths)}-{os.path.basename(shown(url))}")
            uploads[path] = url
        paths.append(path)
    if uploads:
        command.run(StoreTask(check=tuple(uploads.values())))
    try:
        yield paths
    finally:
        if written := {path: url for path, url in uploads.items() if os.path.exists(path)}:
            _send(command, written, folder)


def _send(command: Supervised, uploads: dict[str, str], folder: str) -> None:
    try:
        command.run(StoreTask(upload=uploads))
    except PinsError as error:
        kept = shutil.move(folder, tempfile.mkdtemp(prefix="pins-stream-unsent-"))
        raise StorageError(f"{error}. The outputs are kept in {kept}") from None


@contextmanager
def folder_in(store: str | None, command: Supervised) -> Iterator[str | None]:
    """This command's own place in a shared store, for the inputs and scratch that a cluster must read."""
    folder = store and join(resolve(store), f"pins-stream-{uuid4().hex}")
    if store and is_url(resolve(store)):
        command.run(StoreTask(check=(store,)))
    try:
        yield folder
    finally:
        with suppress(PinsError):  # leftovers must not cost the answer
            if folder and is_url(folder):
                command.run(StoreTask(remove=(folder,)))
            elif folder:
                remove_folder(folder)


def check_places(outputs: dict[str, str | None], given: Iterable[str | None]) -> None:
    """Refuse now any of these flags' paths that would fail after the solve, or overwrite an input."""
    inputs = {_identity(name) for name in given if name}
    for flag, name in outputs.items():
        if name and _identity(name) in inputs:
            raise InputError(f"{flag} {name} would overwrite an input")
        if name and not is_url(resolve(name)):
            _check_path(flag, name)


def _identity(name: str) -> str:
    return location if is_url(location := resolve(name)) else os.path.realpath(location)


def _check_path(flag: str, name: str) -> None:
    path = Path(_identity(name))
    if name.startswith(DESCRIPTOR_PATHS) or (
        flag not in FOLDER_FLAGS and path.exists() and not path.is_file()
    ):
        raise InputError(f"{flag} {name}: name an ordinary file, not a folder, a pipe or a device")
    folder = path if flag in FOLDER_FLAGS else path.parent
    existing = next(each for each in (folder, *folder.parents) if each.exists())
    if not existing.is_dir():
        raise InputError(f"{flag} {name}: {existing} is a file, not a folder")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{flag} {name}: cannot write in {existing}")
