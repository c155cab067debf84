"""Conditions to run commands under, each as the environment variables that bring it about."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

LARGE_LIBRARIES = ("llvmlite", "numba", "numpy", "scipy")


@contextmanager
def loopback_s3() -> Iterator[dict[str, str]]:
    """An empty S3 server on this machine. The keys are dummies, and no other source of keys is asked."""
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    try:
        yield {
            "AWS_ENDPOINT_URL": url,
            "AWS_ENDPOINT_URL_S3": url,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy-SECRET",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }
    finally:
        server.stop()


@contextmanager
def freshly_read(packages: tuple[str, ...] = LARGE_LIBRARIES) -> Iterator[dict[str, str]]:
    """Copies of packages whose libraries lie in the page cache as after a copy or an image's pull."""
    with tempfile.TemporaryDirectory(prefix="pins-libraries-") as folder:
        for package in packages:
            spec = find_spec(package)
            assert spec and spec.origin
            installed = Path(spec.origin).parent
            for part in filter(Path.exists, (installed, installed.with_suffix(".libs"))):
                shutil.copytree(part, Path(folder, part.name), ignore=shutil.ignore_patterns("test_*"))
        for library in Path(folder).rglob("*.so*"):
            _read_in_one_sweep(library)
        yield {"PYTHONPATH": os.pathsep.join(filter(None, [folder, os.environ.get("PYTHONPATH")]))}


def _read_in_one_sweep(path: Path) -> None:
    with path.open("rb", buffering=0) as file:
        os.fsync(file.fileno())  # only clean pages can be dropped
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        while file.read(1 << 20):
            pass
