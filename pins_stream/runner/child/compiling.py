"""In the child: fill the kernel cache, one process at a time."""

import fcntl
import runpy

from pins_stream.base.jit import cache_root, kernels_ready
from pins_stream.storage.locations import writing


def compile_once() -> None:
    """Run the warm-up unless another process finished it while we waited for the lock."""
    with writing(cache_root()):
        cache_root().mkdir(parents=True, exist_ok=True)
        lock = (cache_root() / "compile.lock").open("a")
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not kernels_ready():
            runpy.run_module("pins_stream.warmup", run_name="__main__")
