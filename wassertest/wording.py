"""Text: from bytes, and in messages that read one way in Python and another at the command line.

A message is built for its reader from the start, so that users' names in it stay as they are.
"""

import contextlib
import re
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import charset_normalizer

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]

_AT_SHELL = ContextVar("at_shell", default=False)


@contextlib.contextmanager
def at_shell() -> Iterator[None]:
    """Word the messages that this thread builds for a reader at the command line."""
    token = _AT_SHELL.set(True)
    try:
        yield
    finally:
        _AT_SHELL.reset(token)


@dataclass(frozen=True)
class Phrase:
    """Two wordings; the choice is made when it becomes a string."""

    python: str
    shell: str

    def __str__(self) -> str:
        return self.shell if _AT_SHELL.get() else self.python


BURN_IN = Phrase("burn_in", "--burn-in")
VARIABLES = Phrase("variables= in open_ensemble", "--var")


def argument(name: str, value: Any = None) -> Phrase:
    """Return an argument and its option, with their `value` if there is one."""
    option = f"--{name.replace('_', '-')}"
    if value is None:
        return Phrase(f"{name}=", option)
    return Phrase(f"{name}={value!r}", f"{option} {value}")


def as_text(value: Any, encoding: str | None = None) -> str:
    """Return a label, or a file's content, as text. Bytes are decoded here, and nowhere else."""
    if not isinstance(value, bytes):
        return str(value)
    if encoding:
        return value.decode(encoding, "backslashreplace")
    # Tables are far from prose, so no reading is too unlikely, and none is declared in the text.
    options: Any = {"cp_isolation": _ENCODINGS, "threshold": 100, "preemptive_behaviour": False}
    readings = charset_normalizer.from_bytes(value, **options)  # the likeliest first
    # Its "µ" would also read as "Âµ", but no other text is valid UTF-8 by chance.
    return str(min(readings, key=lambda x: x.encoding != "utf_8" or "\0" in str(x)[:99]))


def count(number: Any, noun: str) -> str:
    """Return a number with its noun."""
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}s"
    return f"{number:,} {noun if number == 1 else plural}"


def listing(items: Iterable[Any], most: int, total: int | None = None) -> str:
    """Return the first `most` items, and the number of the others."""
    items = list(items)
    shown, total = items[:most], len(items) if total is None else total
    others = f" and {total - len(shown):,} more" if total > len(shown) else ""
    return ", ".join(map(str, shown)) + others


def natural(text: object) -> list[Any]:
    """Sort key under which run2 comes before run10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", str(text)))]
