"""One file's bytes: unpacked if it is compressed, and kept if it is a pipe."""

import contextlib
import os
import tempfile
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any, NamedTuple

import xarray as xr
from xopen import xopen

from ..inputs.reading import Request
from ..wording import as_text

Sources = dict[Any, xr.Dataset]  # by name; a format gives a file's only one under ""

MOST_UNPACKED = 2**31  # bytes, from a compressed file or a pipe
_SURELY_HARMLESS, _MOST_RATIO = 2**27, 200  # tables of numbers shrink by 2 to 20
_PIECE, _HEAD = 2**20, 2**16


class Run(NamedTuple):
    """A run or a piece of one, whose dimensions have been found."""

    data: xr.Dataset
    time: Hashable
    files: list[str]


class NoDataError(ValueError):
    """A file that holds no series, as opposed to one whose series are damaged."""


@dataclass(frozen=True)
class FileRequest(Request):
    """The arguments of `open_ensemble` that say how to read a file."""

    group: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    n_files: int = 1  # that are read together
    named: bool = True  # whether the user named it, rather than its folder
    files: dict[str, Any] = field(default_factory=dict)  # those that stay open, by path
    memo: dict[Any, Any] = field(default_factory=dict)  # what one file settles for its likes


def check_file(path: Path) -> None:
    """Refuse a file that is missing or empty."""
    if not path.exists():
        link = f" (it links to {path.readlink()})" if path.is_symlink() else ""
        raise FileNotFoundError(f"No such file: {path}{link}")
    if path.is_file() and path.stat().st_size == 0:
        raise ValueError(f"{path} is empty (0 bytes). Leave it out, or write it again.")


def check_unpacked_size(path: Path, size: int, packed: int) -> None:
    """Refuse an archive that has grown to an unreasonable `size` from its `packed` bytes."""
    if size > MOST_UNPACKED or size > max(_SURELY_HARMLESS, _MOST_RATIO * packed):
        raise ValueError(
            f"{path} unpacks to more than {MOST_UNPACKED >> 30} GiB, or to more than {_MOST_RATIO} "
            "times its size. If that is meant, write it out as a plain file and pass that."
        )


class Source(contextlib.ExitStack):
    """It can be read any number of times."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        super().__init__()
        check_file(path)
        self.path, self._encoding = path, encoding

    @cached_property
    def _kept(self) -> IO[bytes]:
        # Opened without its name, so that the contents alone say whether it is compressed.
        file = self.enter_context(os.fdopen(os.open(self.path, os.O_RDONLY), "rb"))
        if self.path.is_file():
            return file
        kept = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while piece := file.read(_PIECE):
            kept.write(piece)
            check_unpacked_size(self.path, kept.tell(), kept.tell())
        return kept

    def _unpacked(self) -> IO[bytes]:
        self._kept.seek(0)
        return xopen(self._kept, "rb", threads=0)

    @property
    def is_plain_file(self) -> bool:
        """Whether another library can open `path` and find these bytes."""
        return self.path.is_file() and self._unpacked() is self._kept

    def read(self, most: int = -1) -> bytes:
        """Return the unpacked bytes, once their size is known to be within the limits."""
        try:
            if most < 0 and (stream := self._unpacked()) is not self._kept:
                while stream.read(_PIECE):
                    check_unpacked_size(self.path, stream.tell(), self._kept.tell())
            return self._unpacked().read(most)
        except Exception as error:  # each packer has its own
            if isinstance(error, ValueError | MemoryError) or getattr(error, "errno", None):
                raise
            raise ValueError(f"{self.path} is truncated or damaged ({error}).") from error

    @cached_property
    def head(self) -> bytes:
        """The first bytes; none for a folder."""
        return b"" if self.path.is_dir() else self.read(_HEAD)

    @cached_property
    def opening(self) -> str:
        """The first bytes as text."""
        return as_text(self.head, self._encoding).replace("\r", "\n")

    def text(self) -> str:
        """Return all of it as text, with each line's end as a line feed."""
        return as_text(self.read(), self._encoding).replace("\r\n", "\n").replace("\r", "\n")
