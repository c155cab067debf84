"""Load cached kernels without importing Numba's compiler. Only for where `toolchain.loads_fast()` holds.

Numba's cache first imports all that compiling could need, which costs time and tens of megabytes.
Kernels that allocate nothing link against none of it. These classes are not Numba's public interface.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import caching

from pins_stream.base.kernel_cache import folder_of


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno
        self._folder = folder_of(function.__module__)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_disambiguator(self) -> str:
        return str(self._line)

    def get_source_stamp(self) -> int:
        return 0  # the folder's name is the stamp

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)


class _Implementation(caching.CompileResultCacheImpl):
    _locator_classes: Any = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _Implementation

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError):
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):  # with nowhere to write, each process compiles for itself
            super().save_overload(signature, data)


def attach_cache(dispatcher: Any) -> None:
    dispatcher._cache = _Cache(dispatcher.py_func)
