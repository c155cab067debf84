"""Compile kernels with Numba, and keep them in a cache that is named by their source.

Numba's own cache sits beside the source, fails where that is read-only, and misses a change in a
callee's file. Ours has a folder per digest of a module and of the kernel modules that it calls.
Importing this module imports neither NumPy nor Numba.

Kernels release the GIL and allocate nothing: their callers own every array, so the memory plan can
count them, and passing a tuple of arrays costs no reference counting.
"""

import hashlib
import os
import platform
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

# Full fastmath would assume away the infinities that forbid a pair.
_FASTMATH = {"contract", "reassoc", "nsz"}
_PACKAGE = Path(__file__).parent.parent

KERNELS: list[Any] = []
# Set once this process has dealt with compiling, or is the one that is to do it.
prepared = threading.Event()


def cache_root() -> Path:
    if chosen := os.environ.get("PINS_STREAM_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "pins-stream"


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


@cache
def _toolchain() -> bytes:
    """What machine code depends on besides our source."""
    spec = find_spec("numba")
    version = Path(spec.origin).with_name("_version.py").read_bytes() if spec and spec.origin else b""
    processor = os.environ.get("NUMBA_CPU_NAME", "")
    if not processor:
        with suppress(OSError), open("/proc/cpuinfo") as lines:
            processor = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    system = f"{sys.version_info[:2]} {platform.machine()} {processor}"
    return version + system.encode() + Path(__file__).read_bytes()


@cache
def _module_digest(name: str) -> str:
    module = sys.modules[name]
    callees = {item.py_func.__module__ for item in vars(module).values() if hasattr(item, "py_func")}
    theirs = [_module_digest(other).encode() for other in sorted(callees - {name})]
    return _digest(_toolchain(), Path(module.__file__ or "").read_bytes(), *theirs)


def ready_marker() -> Path:
    """The file whose presence says that every kernel of this source is in the cache."""
    sources = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    return cache_root() / f"ready-{_digest(_toolchain(), *(s for s in sources if b'@kernel' in s))}"


def kernels_ready() -> bool:
    return ready_marker().exists()


def kernels_loaded() -> bool:
    return any(dispatcher.signatures for dispatcher in KERNELS)


def prepare() -> None:
    """Fill an empty cache from another process, so that compiling adds nothing to this one's memory.

    Where that fails, kernels compile here when they are first called.
    """
    if not prepared.is_set() and not kernels_ready():
        with suppress(OSError):
            cache_root().mkdir(parents=True, exist_ok=True)
            if os.access(cache_root(), os.W_OK):
                print("pins-stream: compiling its kernels, once. This takes about a minute.", file=sys.stderr)
                path = os.pathsep.join(entry for entry in sys.path if entry)
                command = [sys.executable, "-P", "-m", "pins_stream.warmup"]
                subprocess.run(
                    command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, check=False
                )
    prepared.set()


@cache
def _cache_class() -> Any:
    from numba.core import caching

    class Locator(caching.UserWideCacheLocator):
        def __init__(self, function: Any, file: str) -> None:
            super().__init__(function, file)
            self._cache_path = str(cache_root() / _module_digest(function.__module__))

        def get_source_stamp(self) -> int:
            return 0  # the folder's name is the stamp

        @classmethod
        def from_function(cls, function: Any, file: str) -> "Locator":
            return cls(function, file)

    class Implementation(caching.CompileResultCacheImpl):
        _locator_classes: Any = (Locator,)

    class Cache(caching.FunctionCache):
        _impl_class = Implementation

        def load_overload(self, signature: Any, context: Any) -> Any:
            # The base class first imports all that compiling could need, which costs a third of a
            # second and tens of megabytes. Kernels that allocate nothing link against none of it.
            with suppress(OSError):
                return self._load_overload(signature, context)

        def save_overload(self, signature: Any, data: Any) -> None:
            with suppress(OSError):  # with nowhere to write, each process compiles for itself
                super().save_overload(signature, data)

    return Cache


def _compile(function: Callable[..., Any], **flags: Any) -> Any:
    import numba

    flags |= {"_nrt": False, "no_cfunc_wrapper": True}
    return numba.njit(function, nogil=True, error_model="numpy", **flags)


def _entry_point(function: Callable[..., Any], fastmath: Any) -> Any:
    dispatcher = _compile(function, fastmath=fastmath)
    dispatcher._cache = _cache_class()(function)
    KERNELS.append(dispatcher)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls. It may reorder its sums."""
    return _entry_point(function, _FASTMATH)


def kernel_exact(function: Callable[..., Any]) -> Any:
    """A kernel whose arithmetic runs exactly as written."""
    return _entry_point(function, False)


def subroutine(function: Callable[..., Any]) -> Any:
    """A compiled function that only kernels call, and that is inlined into them."""
    return _compile(function, fastmath=_FASTMATH, no_cpython_wrapper=True, forceinline=True)
