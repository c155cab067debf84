"""Keep the libraries of a supervised process small in RSS, and the same whatever the page cache holds.

Linux maps a file's whole folio on a fault, and a library that was last read in one sweep lies in folios of
up to 2 MiB: LLVM is then twice as large in RSS for the same work. But no fault reaches beyond its own
mapping, so cutting the mappings short takes that away.
"""

import ctypes
import importlib.util
import mmap
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from pins_stream.memory.runtime import MAPPINGS, trims_libraries
from pins_stream.memory.sizes import MiB

# Twice Linux's own reach around a fault. Shorter pieces save little, and each costs a call.
PIECE_BYTES = 128 * 1024
# Growth in mapped files that is worth the few hundredths of a second that trimming takes.
GROWTH_BYTES = 16 * MiB
# SciPy imports every part of NumPy, and these two bring a Fortran parser and a test framework.
_UNUSED_PARTS_OF_NUMPY = ("f2py", "testing")


class _Trimmer:
    """As a finder of modules it finds none, but it is asked before every import, and so after the last."""

    def __init__(self) -> None:
        self._trimmed_to = 0

    def find_spec(self, *_: object) -> None:
        if _file_bytes() > self._trimmed_to + GROWTH_BYTES:
            trim()
            self._trimmed_to = _file_bytes()


@cache
def trim_while_importing() -> None:
    """From now on, trim whenever an import has brought in much of a library."""
    if trims_libraries():
        sys.meta_path.insert(0, _Trimmer())


@cache
def start_llvm() -> None:
    """Call this while the process is small: starting LLVM touches most of it, before it can be trimmed."""
    import llvmlite.binding  # noqa: F401

    trim_while_importing()
    _import_numpy_lightly()


def _file_bytes() -> int:
    with open("/proc/self/statm", "rb") as pages:
        return int(pages.read().split()[2]) * mmap.PAGESIZE


def trim() -> None:
    """Unmap the libraries' clean pages, which come back if they are used, and cut their mappings short."""
    if not trims_libraries():
        return
    advise = ctypes.CDLL(None).madvise
    advise.argtypes = ctypes.c_size_t, ctypes.c_size_t, ctypes.c_int
    for start, stop in list(_clean_mappings()):
        # Neighbours stay apart only if they differ, and whether a core dump holds them changes nothing else.
        for piece in range(start + PIECE_BYTES, stop, 2 * PIECE_BYTES):
            advise(piece, min(PIECE_BYTES, stop - piece), mmap.MADV_DONTDUMP)
        advise(start, stop - start, mmap.MADV_DONTNEED)


def _clean_mappings() -> Iterator[tuple[int, int]]:
    """Read-only mappings of libraries in which no page differs from the file, as a relocated one does."""
    span, is_clean = "", False
    with open(MAPPINGS, errors="replace") as lines:
        for line in lines:
            if not line[0].isupper():
                span, access, *_, file = line.split(maxsplit=5)
                is_clean = access in ("r--p", "r-xp") and file.startswith("/") and ".so" in file
            elif line.startswith(("Anonymous:", "Swap:")):
                is_clean = is_clean and line.split()[1] == "0"
            elif line.startswith("VmFlags:") and is_clean:
                start, stop = span.split("-")
                yield int(start, 16), int(stop, 16)


def _import_numpy_lightly() -> None:
    import numpy

    for part in _UNUSED_PARTS_OF_NUMPY:
        with suppress(ImportError):
            spec = None if f"numpy.{part}" in sys.modules else importlib.util.find_spec(f"numpy.{part}")
            if spec and spec.loader:
                spec.loader = importlib.util.LazyLoader(spec.loader)
                module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
                spec.loader.exec_module(module)
                setattr(numpy, part, module)
