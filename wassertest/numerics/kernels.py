"""The one way in which kernels are compiled.

Kernels are plain loops that write into arrays which their callers make. Array expressions,
allocation and sorting inside a kernel each add a second or so to the first run.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder: compile in each process
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile on first use, serial and without the GIL, so that dask can run many."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Like `kernel`, but sums may be reordered for SIMD. NaN checks are kept."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def finite_kernel(function: F) -> F:
    """Like `vector_kernel`, for data free of NaN: minima and maxima then use SIMD too."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "nnan"})
