"""A file's lines, and which of them are comments."""

import re
from itertools import pairwise

from ..source import NoDataError, Source

MOST_LINE = 2**25  # characters
BLANK = ' \t\f,;|"'  # a line of these alone is empty
_MOST_BREAKS = 100  # in one quoted field; beyond that the quote is taken for a stray one
_PLAIN = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0x2019: "'", 0xFEFF: None, 0x200B: None}
_QUOTED = re.compile(r'(?:^|(?<=[,;\t| ]))"(?:[^"]|"")*+"')
_OPENING = re.compile(r'(?:^|[,;\t| ])"')
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|NUM!|REF!|VALUE!)")


def is_comment(line: str) -> bool:
    """Return whether a line that is not blank is a comment."""
    return line.lstrip()[:1] in "#@%" and not _SPREADSHEET_ERROR.match(line)


def without_quoted(text: str) -> str:
    """Return `text` with a letter in place of each quoted field."""
    return _QUOTED.sub("q", text) if '"' in text else text


def is_open(text: str) -> bool:
    """Return whether a quoted field starts in it, and does not end."""
    return bool(text.count('"') % 2 and _OPENING.search(without_quoted(text)))


def lines_of(source: Source) -> list[str]:
    """Return the lines. The last is empty, unless the file ends within a line."""
    if "\0" in source.opening[:1000].rstrip("\0") or not source.opening.strip("\0"):
        raise NoDataError(
            f"{source.path} is neither netCDF nor a text table. Load it in Python with its own "
            "library, and pass the arrays to fit or save them with numpy.save."
        )
    text = source.text().rstrip("\0\x1a")
    if (place := text.find("\0")) >= 0:
        where = f"{source.path}, line {1 + text.count(chr(10), 0, place)}"
        raise ValueError(f"{where}: it has null bytes, as after a crash. Remove it.")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > MOST_LINE:
        raise ValueError(
            f"{source.path}, line {1 + lines.index(longest)}: it is longer than {MOST_LINE:,} "
            "characters. Write a line for each step."
        )
    return lines if text.isascii() else [x if x.isascii() else x.translate(_PLAIN) for x in lines]


def join_quoted(lines: list[str]) -> None:
    """Put a quoted field that has line breaks on its first line, and leave the others empty."""
    odd = [k for k, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    for start, end in pairwise(odd):
        opens = end - start <= _MOST_BREAKS and is_open(lines[start])
        marks = [re.sub(r"[^,;\t|]", "", lines[k]) for k in (start, end)]
        opens &= not (marks[0] == marks[1] and lines[end][:1].isdigit())  # two rows' stray quotes
        joined = " ".join(lines[start : end + 1]) if opens else ""
        if opens and not (is_comment(joined) or is_open(joined)):
            lines[start : end + 1] = [joined] + [""] * (end - start)
