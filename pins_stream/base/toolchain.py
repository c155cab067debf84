"""What machine code depends on besides the kernels' source. Found without importing Numba."""

import os
import platform
import re
import sys
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

# Full fastmath would assume away the infinities that forbid a pair.
_FASTMATH = {"contract": True, "reassoc": True, "nsz": True}
_COMMON = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# What each decorator of `jit` passes to Numba.
FLAGS: dict[str, dict[str, Any]] = {
    "kernel": _COMMON | {"fastmath": _FASTMATH},
    "kernel_exact": _COMMON | {"fastmath": False},
    "subroutine": _COMMON | {"fastmath": _FASTMATH, "no_cpython_wrapper": True, "forceinline": True},
}

# Numba's settings, each NUMBA_<name>, that change the code that it makes.
_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK", "DEBUGINFO")
_SETTINGS_OF_VECTORS = ("LOOP_VECTORIZE", "SLP_VECTORIZE", "DISABLE_INTEL_SVML")
# The lines of /proc/cpuinfo that tell one kind of processor from another, on x86 and on ARM.
_PROCESSOR_FIELDS = ("vendor_id", "cpu family", "model", "flags", "CPU implementer", "CPU part", "Features")

# The first and last Numba whose private cache classes `fast_load` was tested with, and what it uses of them.
_FAST_LOAD_VERSIONS = (0, 61), (0, 68)
_FAST_LOAD_NAMES = ("class _CacheLocator", "_locator_classes", "_impl_class", "def _load_overload")


def _installed_text(package: str, file: str) -> str:
    spec = find_spec(package)
    with suppress(OSError):
        if spec and spec.origin:
            return (Path(spec.origin).parent / file).read_text(encoding="utf-8")
    return ""


@cache
def loads_fast() -> bool:
    """Whether kernels load through `fast_load`. If not, Numba's public cache does it, in more memory."""
    found = re.search(r'"version": "(\d+)\.(\d+)', _installed_text("numba", "_version.py"))
    first, last = _FAST_LOAD_VERSIONS
    if os.environ.get("PINS_STREAM_FAST_LOAD") == "0" or not found:
        return False
    source = _installed_text("numba", "core/caching.py")
    return first <= (int(found[1]), int(found[2])) <= last and all(n in source for n in _FAST_LOAD_NAMES)


def _processor() -> list[str]:
    if os.environ.get("NUMBA_CPU_NAME") == "generic":
        return []
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        first = iter(lambda: lines.readline().strip(), "")
        return [line for line in first if line.partition(":")[0].strip() in _PROCESSOR_FIELDS]
    return [os.environ.get("PROCESSOR_IDENTIFIER", "")]


@cache
def fingerprint() -> bytes:
    """Equal in two processes only if one can run the machine code that the other compiled."""
    versions = [_installed_text(package, "_version.py") for package in ("numba", "llvmlite")]
    settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS + _SETTINGS_OF_VECTORS]
    system = sys.version_info[:2], sys.platform, platform.machine(), _processor()
    return repr((versions, settings, system, FLAGS, loads_fast())).encode()
