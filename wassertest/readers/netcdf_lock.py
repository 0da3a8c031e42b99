"""The netCDF library is not thread-safe, and xarray locks it only while it moves values."""

import threading
from typing import Any

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK


class _ReentrantLock(threading.local):
    """xarray's own lock, which a thread can hold across calls that take it again."""

    depth = 0

    def acquire(self, blocking: bool = True) -> bool:
        if self.depth or (NETCDF4_PYTHON_LOCK.acquire(blocking) is not False):
            self.depth += 1
            return True
        return False

    def release(self) -> None:
        self.depth -= 1
        if not self.depth:
            NETCDF4_PYTHON_LOCK.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: Any) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "LOCK"  # each process has its own


LOCK: Any = _ReentrantLock()
