"""The one way in which kernels are compiled.

Kernels are plain loops that write into arrays which their callers make. Array expressions,
allocation and sorting inside a kernel each add a second or so to the first run.
"""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

F = TypeVar("F", bound=Callable[..., Any])


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Damaged machine code still unpickles, and would crash the interpreter."""

    def _save_data(self, name: str, data: Any) -> None:
        content = self._dump(data)
        super()._save_data(name, (zlib.crc32(content), content))

    def _load_data(self, name: str) -> Any:
        checksum, content = super()._load_data(name)
        if zlib.crc32(content) != checksum:
            raise ValueError(f"{name} is damaged.")
        return pickle.loads(content)


class _Cache(FunctionCache):  # type: ignore[misc]
    """A cache that is damaged, or on a full disk, only costs the time to compile."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)


def _compile(function: F, **options: Any) -> F:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    dispatcher = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # no writable folder: compile in each process
        dispatcher._cache = _Cache(function)  # as cache=True would set it
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile on first use, serial and without the GIL, so that dask can run many."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Like `kernel`, but sums may be reordered for SIMD. NaN checks are kept."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def finite_kernel(function: F) -> F:
    """Like `vector_kernel`, for data free of NaN: minima and maxima then use SIMD too."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "nnan"})
