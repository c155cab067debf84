"""Compile kernels with Numba. Importing this module imports neither NumPy nor Numba.

Kernels release the GIL and allocate nothing: their callers own every array, so the memory plan can
count them, and passing a tuple of arrays costs no reference counting. `toolchain` has their flags, and
`kernel_cache` keeps their machine code.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pins_stream.base.errors import PinsError
from pins_stream.base.kernel_cache import cache_root, folder_of, kernels_ready
from pins_stream.base.processes import start_module
from pins_stream.base.toolchain import FLAGS, loads_fast

# As plain Python, kernels would be hundreds of times slower and would round differently. So they stay
# compiled where Numba is switched off, and a process of ours, which may have to compile, has it on.
COMPILER_ON = {"NUMBA_DISABLE_JIT": "0"}

KERNELS: list[Any] = []
# Set once this process has dealt with compiling, or is the one that is to do it.
prepared = threading.Event()
_preparing = threading.Lock()
_configuring = threading.RLock()


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls. It may reorder its sums."""
    return _entry_point(function, FLAGS["kernel"])


def kernel_exact(function: Callable[..., Any]) -> Any:
    """A kernel whose arithmetic runs exactly as written."""
    return _entry_point(function, FLAGS["kernel_exact"])


def subroutine(function: Callable[..., Any]) -> Any:
    """A compiled function that only kernels call, and that is inlined into them."""
    return _compile(function, FLAGS["subroutine"])


def kernels_loaded() -> bool:
    """Whether PINS has run in this process. The shorter routes load only a small part of what it does."""
    return any(each.signatures for each in KERNELS if ".solver.pins." in each.py_func.__module__)


def prepare() -> None:
    """Fill or mend the cache from another process, so that compiling adds nothing to this one's memory.

    Where that fails, kernels compile here when they are first called.
    """
    with _preparing:
        if prepared.is_set():
            return
        if not kernels_ready() and _can_write(cache_root()):
            print("pins-stream: compiling its kernels, once. This takes about a minute.", file=sys.stderr)
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                start_module("pins_stream.warmup", COMPILER_ON, stdout=quiet, stderr=quiet).wait()
        if os.environ.get("NUMBA_DISABLE_JIT", "") not in ("", "0") and not kernels_ready():
            raise PinsError(
                f"NUMBA_DISABLE_JIT is set, and the kernels could not be compiled into {cache_root()}. "
                "Unset it, or set PINS_STREAM_CACHE to a folder that can be written."
            )
        prepared.set()


def _can_write(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


def _entry_point(function: Callable[..., Any], flags: dict[str, Any]) -> Any:
    folder = folder_of(function.__module__)
    with _numba_settings(CACHE_DIR=str(folder), CACHE_LOCATOR_CLASSES=""):
        dispatcher = _compile(function, flags | {"cache": not loads_fast() and _can_write(folder)})
        if loads_fast():
            from pins_stream.base.fast_load import attach_cache

            attach_cache(dispatcher)
    KERNELS.append(dispatcher)
    return dispatcher


def _compile(function: Callable[..., Any], flags: dict[str, Any]) -> Any:
    import numba

    with _numba_settings(DISABLE_JIT=0):
        return numba.njit(function, **flags)


@contextmanager
def _numba_settings(**settings: Any) -> Iterator[None]:
    """Override those of Numba's settings that it reads when a function is decorated."""
    from numba import config

    with _configuring:
        before = {name: getattr(config, name, None) for name in settings}
        vars(config).update(settings)
        try:
            yield
        finally:
            vars(config).update(before)
