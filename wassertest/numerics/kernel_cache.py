"""A cache of compiled kernels that survives damaged files and a full disk."""

import contextlib
import pickle
import zlib
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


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


class TolerantCache(FunctionCache):  # type: ignore[misc]
    """A cache that is damaged, or on a full disk, only costs the time to compile."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, *arguments: Any) -> Any:
        """Return the cached kernel, or None if its file is damaged."""
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        """Cache the kernel, if there is room."""
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)
