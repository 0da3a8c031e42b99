"""A stream of text as blocks of whole lines, and these as records."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from ..source import NoDataError

MOST_LINE = 2**25  # characters
_MOST_BREAKS = 100  # in one quoted field; beyond that the quote is taken for a stray one
_PLAIN = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0x2019: "'", 0xFEFF: None, 0x200B: None}
_QUOTED = re.compile(r'(?:^|(?<=[,;\t| ]))"(?:[^"]|"")*+"')
_OPENING = re.compile(r'(?:^|[,;\t| ])"')
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|NUM!|REF!|VALUE!)")


class Record(NamedTuple):
    """A line that is not blank; several, if a quoted field has line breaks in it."""

    line: int
    text: str


def is_comment(line: str) -> bool:
    """Return whether a line that is not blank is a comment."""
    return line.lstrip()[:1] in "#@%" and not _SPREADSHEET_ERROR.match(line)


def without_quoted(text: str) -> str:
    """Return `text` with a letter in place of each quoted field."""
    return _QUOTED.sub("q", text) if '"' in text else text


def _is_open(text: str) -> bool:
    return bool(text.count('"') % 2 and _OPENING.search(without_quoted(text)))


class Lines:
    """A format's `rewrite` takes whole lines, and keeps their number."""

    def __init__(self, stream: IO[str], path: Path, rewrite: Callable[[str], str] | None) -> None:
        self._stream, self._path, self._rewrite = stream, path, rewrite or str
        self._ahead = stream.read(1)
        self._line = 1

    @property
    def ended(self) -> bool:
        """Whether all has been read."""
        return not self._ahead

    def _read(self, size: int) -> str:
        text = self._ahead + self._stream.read(size)
        text += "" if text.endswith("\n") else self._stream.readline(MOST_LINE)
        self._ahead = self._stream.read(1)
        if len(text) > MOST_LINE and len(text) - text.rfind("\n", 0, -1) > MOST_LINE:
            raise ValueError(
                f"{self._path}, line {self._line + text.count(chr(10), 0, -1)}: it is longer than "
                f"{MOST_LINE:,} characters. Write a line for each step."
            )
        text = text.rstrip("\0\x1a") if self.ended else text
        if "\0" in text:
            if self._line == 1 and "\0" in text[:1000]:
                raise NoDataError(
                    f"{self._path} is neither netCDF nor a text table. Load it in Python with its "
                    "own library, and pass the arrays to fit or save them with numpy.save."
                )
            line = self._line + text.count("\n", 0, text.index("\0"))
            raise ValueError(
                f"{self._path}, line {line}: it has null bytes, as after a crash. Remove it."
            )
        return text if text.isascii() else text.translate(_PLAIN)

    def block(self, size: int) -> tuple[int, str]:
        """Return the number of the next line, and the lines in about `size` characters."""
        text = self._read(size)
        for _ in range(_MOST_BREAKS):  # a quoted field is not cut
            if self.ended or '"' not in text or text.count('"') % 2 == 0:
                break
            text += self._read(0)
        first, self._line = self._line, self._line + text.count("\n")
        return first, self._rewrite(text)


def records(first: int, text: str) -> Iterator[Record]:
    """Yield the records of a block that starts at the line `first`."""
    lines, k = text.split("\n"), 0
    while k < len(lines):
        line, start, k = lines[k].strip(" "), k, k + 1
        if '"' in line and not is_comment(line) and _is_open(line):
            ends = range(k, min(k + _MOST_BREAKS, len(lines)))
            end = next((j for j in ends if lines[j].count('"') % 2), None)
            if end is not None and not _is_open(joined := " ".join(lines[start : end + 1])):
                line, k = joined.strip(" "), end + 1
        if line.strip(' \t,;|"') or line == '""':
            yield Record(first + start, line)
