"""A text table as named columns."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...inputs.bookkeeping import labels_runs
from ...inputs.columns import Column
from ...inputs.frames import warn_if_nearly_numeric
from ..source import FileRequest, NoDataError, Source
from . import headings, rows
from .dialect import Dialect, find_dialect
from .fields import split
from .lines import BLANK, is_comment, join_quoted, lines_of

# From the lines above the data, the number of columns and the delimiter: each name and its units.
Namer = Callable[[list[str], int, str | None], list[tuple[str, str]]]

_HEAD, _HEAD_ROWS = 2**16, 9  # characters and rows, at the least, that a table is judged by


class Table(NamedTuple):
    """The columns, and the lines around them from which a format may learn more."""

    columns: list[Column]
    above: list[str]
    marks: list[tuple[int, str]]  # those among the rows, each with the number of rows before it


def _head(lines: list[str]) -> list[tuple[int, str]]:
    """Return the first lines that are not empty, with their numbers."""
    head, size, n_rows = [], 0, 0
    for number, line in enumerate(lines, 1):
        if size > _HEAD and n_rows >= _HEAD_ROWS:
            break
        if line.strip(BLANK) or line == '""':
            head.append((number, line.strip(" ")))
            size, n_rows = size + len(line), n_rows + (not is_comment(line))
    return head


def _with_labels(dialect: Dialect, names: list[str], request: FileRequest) -> Dialect:
    """Keep as text the run labels that numbers would spoil, such as 007."""
    kinds = list(dialect.kinds)
    for k, name in enumerate(names[:_HEAD_ROWS]):
        padded = any(re.fullmatch(r"0\d+", row.fields[k]) for row in dialect.sample)
        if name == request.trajectory_dim or (padded and labels_runs(name, np.array([""]))):
            kinds[k] = "label"
    return dialect._replace(kinds=kinds) if "number" in kinds else dialect


def _check_unnamed(
    dialect: Dialect, above: list[str], source: Source, request: FileRequest
) -> None:
    """Refuse prose that lies in a folder, and say so if a heading does not fit its table."""
    words = dialect.kinds.count("text")
    if not request.named and dialect.delimiter is None and words >= dialect.kinds.count("number"):
        raise NoDataError(f"{source.path} holds no table of numbers.")
    plain = [line for line in above if not is_comment(line)]
    if plain and (n_fields := len(split(plain[-1], dialect.delimiter))) > 1:
        text = (
            f"the line {plain[-1][:40]!r} has {n_fields} names for {len(dialect.kinds)} columns, "
            "so these are numbered instead; if it is their heading, put quotes round each name"
        )
        request.reading.warn(text, source.path)


def parse(
    source: Source,
    request: FileRequest,
    namer: Namer = headings.names_and_units,
    rewrite: Callable[[str], str] | None = None,
) -> Table:
    """Read a table. A format may name the columns itself, and `rewrite` each line first."""
    path, lines = source.path, lines_of(source)
    join_quoted(lines)
    lines = lines if rewrite is None else list(map(rewrite, lines))
    dialect = find_dialect(head := _head(lines), request.decimal, path)
    top = max(dialect.foreign, default=0)
    above = [x for line, x in head if line < dialect.start and (line > top or is_comment(x))]
    if dialect.foreign:
        text = f"the numbers above the table, up to line {top}, were left out"
        request.reading.note(text, path, warn=len(dialect.foreign) > 1)
    named = namer(above, len(dialect.kinds), dialect.delimiter)
    names = [name for name, _ in named]
    if not any(names):
        _check_unnamed(dialect, above, source, request)

    headers = {line.strip(BLANK) for line in above if not is_comment(line)}
    warn = partial(request.reading.warn, where=path)
    marks = rows.keep_rows(lines, dialect, headers, path, warn)
    last_name = names[-1].partition("[")[0]
    heading = next((x.split() for x in above if is_comment(x) and x.split()[-1] == last_name), None)
    for place, words in ((place, text.split()) for place, text in marks.items()):
        if heading and words[:2] == heading[:2] and words != heading:
            raise ValueError(f"{path}, line {place + 1}: the columns change. Split the file there.")
    every, places = rows.read_columns(lines, _with_labels(dialect, names, request), path)
    columns = []
    for k, ((name, units), values) in enumerate(zip(named, every, strict=True)):
        if k == 0 and not name and any(names):  # as pandas and R write the rows' labels
            name = "Unnamed: 0"
        if name or values.dtype.kind != "f" or not np.isnan(values).all():
            attrs = {"units": units} if units else {}
            columns.append(Column(name or f"column{k + 1}", values, attrs))
    warn_if_nearly_numeric(columns, request.reading, str(path))
    return Table(columns, above, [(int(places.searchsorted(k)), x) for k, x in marks.items()])
