"""The fixed part of a floor: what a process holds before it has any data. Needs no NumPy."""

import os
from collections.abc import Iterable

from pins_stream.base.toolchain import loads_fast
from pins_stream.memory.sizes import MiB

MAPPINGS = "/proc/self/smaps"


def trims_libraries() -> bool:
    """Whether `libraries.trim` works on this system."""
    return os.path.exists(MAPPINGS)


# Numba's public cache imports the whole compiler.
_PUBLIC_LOAD_BYTES = 0 if loads_fast() else 48 * MiB

# The interpreter, its libraries, the loaded kernels and the supervisor.
RUNTIME_BYTES = (120 if trims_libraries() else 160) * MiB + _PUBLIC_LOAD_BYTES
# No supervised solve has a lower floor. Starting LLVM, a reader or Matplotlib can take this for a moment.
STARTING_BYTES = 160 * MiB
# What a library's first call loads: the kernels and Dask.
LOADING_BYTES = 34 * MiB + _PUBLIC_LOAD_BYTES
# SciPy's linear algebra, which only the paper's methods use.
LINEAR_ALGEBRA_BYTES = 20 * MiB
# zarr and its codecs, which a matrix that is read in place may need.
ZARR_BYTES = 14 * MiB
# What importing `distributed` and connecting add to the driver.
CLIENT_BYTES = 32 * MiB
# A client for HTTP, and for an object store, with its connections and the pieces of a chunk in flight.
WEB_BYTES, OBJECT_STORE_BYTES = 20 * MiB, 56 * MiB


def library_bytes(locations: Iterable[str | None]) -> int:
    """What a process adds to read or write at these paths and URLs."""
    urls = [location for location in locations if location and "://" in location]
    on_web = {url.startswith(("http://", "https://")) for url in urls}
    return sum(WEB_BYTES if each else OBJECT_STORE_BYTES for each in on_web)
