"""Where compiled kernels are kept, whether they are all there and whole, and how the cache is filled.

Numba's own cache sits beside the source, fails where that is read-only, and misses a change in a
callee's file. Ours has a folder per digest of a module and of all that its kernels take from others.
A filled folder holds the checksums of its files, and a marker lists the folders that this source uses.
"""

import hashlib
import io
import json
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

from pins_stream.base.toolchain import fingerprint, loads_fast

_PACKAGE = Path(__file__).parent.parent
_CHECKSUMS = "checksums.json"
_DEFINES_KERNELS = re.compile(rb"^@(kernel|subroutine)", re.MULTILINE)
_IMPORTS_CONSTANT = re.compile(
    rb"^from pins_stream\.([\w.]+) import (?:\([^)]*|.*)\b[A-Z_]{2,}\b", re.MULTILINE
)

# The folders of the kernels that this process has defined.
_folders: set[str] = set()


def cache_root() -> Path:
    if chosen := os.environ.get("PINS_STREAM_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "pins-stream"


def folder_of(module: str) -> Path:
    """Where the kernels of a module are kept."""
    _folders.add(name := _module_digest(module))
    return cache_root() / name


def ready_marker() -> Path:
    """The file that lists the folders of this source's kernels, once they are all compiled."""
    return cache_root() / f"ready-{_source_digest()}"


def kernels_ready() -> bool:
    """Whether every kernel can be loaded from the cache, so that no solve will compile."""
    try:
        folders = [cache_root() / name for name in json.loads(ready_marker().read_bytes())]
        if not loads_fast() and not all(os.access(folder, os.W_OK) for folder in folders):
            return False  # Numba's public cache reads only where it can write
        return all(_recorded(folder).items() <= _checksums(folder).items() for folder in folders)
    except (OSError, ValueError):
        return False


def fill(call_every_kernel: Callable[[], None]) -> None:
    """Compile whatever is missing or damaged, one process at a time. Raises `OSError` if it cannot write."""
    import locket

    cache_root().mkdir(parents=True, exist_ok=True)
    with locket.lock_file(cache_root() / "compile.lock"):
        if kernels_ready():  # another process did it while we waited
            return
        for checked in cache_root().glob("[0-9a-f]" * 16):
            _discard_damaged(checked)
        call_every_kernel()
        for name in _folders:
            (cache_root() / name).mkdir(exist_ok=True)
            _write_whole(cache_root() / name / _CHECKSUMS, _checksums(cache_root() / name))
        _write_whole(ready_marker(), sorted(_folders))


def _checksums(folder: Path) -> dict[str, int]:
    files = folder.rglob("*.nb[ci]")
    return {file.relative_to(folder).as_posix(): zlib.crc32(file.read_bytes()) for file in files}


def _recorded(folder: Path) -> dict[str, int]:
    return json.loads((folder / _CHECKSUMS).read_bytes())


def _discard_damaged(folder: Path) -> None:
    """Delete the files that differ from their checksums or, having none, were cut short."""
    recorded = {}
    with suppress(OSError, ValueError):
        recorded = _recorded(folder)
    for name, checksum in _checksums(folder).items():
        if not (recorded[name] == checksum if name in recorded else _is_whole(folder / name)):
            (folder / name).unlink(missing_ok=True)


def _is_whole(file: Path) -> bool:
    """Numba's data file is one pickle, and its index is two."""
    import pickletools

    stream = io.BytesIO(file.read_bytes())
    with suppress(ValueError):
        return all(list(pickletools.genops(stream)) for _ in range(1 + (file.suffix == ".nbi")))
    return False


def _write_whole(path: Path, value: object) -> None:
    draft = path.with_name("draft")  # only the holder of the lock writes
    draft.write_text(json.dumps(value))
    draft.replace(path)


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join((fingerprint(), *parts))).hexdigest()[:16]


def _identity(file: Path) -> bytes:
    """A source file as its cache knows it. Numba's public one also goes by its place and age."""
    place = b"" if loads_fast() else f"{file} {file.stat().st_mtime}".encode()
    return place + file.read_bytes()


@cache
def _module_digest(name: str) -> str:
    module = sys.modules[name]
    return _digest(
        name.encode(),
        _identity(Path(module.__file__ or "")),
        *map(str.encode, sorted(set(_borrowed(module)))),
    )


def _borrowed(module: ModuleType) -> Iterator[str]:
    """What a module's machine code can hold of other files: compiled code, constants, tuples' fields."""
    for name, value in list(vars(module).items()):
        is_ours = isinstance(value, ModuleType) and value.__name__.startswith(f"{_PACKAGE.name}.")
        for member in vars(value).values() if is_ours else [value]:
            is_compiled = callable(member) and type(member).__module__.startswith("numba.core.")
            home = member.__module__ if is_compiled else ""
            if home.startswith(f"{_PACKAGE.name}.") and home != module.__name__:
                yield _module_digest(home)
        if name.isupper() and isinstance(value, int | float):
            yield f"{name} = {value!r}"
        elif isinstance(value, type) and issubclass(value, tuple):
            yield f"{value.__module__}.{name}{getattr(value, '_fields', '')}"


@cache
def _source_digest() -> str:
    """Of the warm-up, the files that define kernels and those whose constants they import."""
    files = {_PACKAGE / "warmup.py"}
    for file in _PACKAGE.rglob("*.py"):
        if _DEFINES_KERNELS.search(source := file.read_bytes()):
            lenders = (name.decode().replace(".", "/") for name in _IMPORTS_CONSTANT.findall(source))
            files |= {file, *(_PACKAGE / f"{lender}.py" for lender in lenders)}
    present = sorted(file for file in files if file.exists())
    return _digest(*(bytes(file.relative_to(_PACKAGE)) + _identity(file) for file in present))
