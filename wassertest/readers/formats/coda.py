"""CODA, from JAGS or BUGS: a chain's variables are stacked, and an index file gives their rows."""

import re
from pathlib import Path

import numpy as np

from ...inputs.columns import Column
from ...inputs.tables import to_runs
from ...wording import as_text
from ..source import FileRequest, Source, Sources
from ..text.parse import parse


def index_of(path: Path) -> Path | None:
    """Return the index beside CODAchain1.txt, CODA1.txt or samples1.out."""
    stem = re.sub(r"(chain)?\d*$", "", path.stem, flags=re.IGNORECASE)
    names = [f"{stem}{word}{path.suffix}" for word in ("index", "Index")] + [f"{stem}.ind"]
    return next((x for name in names if (x := path.with_name(name)).is_file() and x != path), None)


def _entries(path: Path) -> list[tuple[str, int, int]]:
    """Return each variable's name, first row and last row; none if there is no index."""
    if (index := index_of(path)) is None or index.stat().st_size > 2**26:
        return []
    lines = filter(None, map(str.strip, as_text(index.read_bytes()).splitlines()))
    matches = [re.fullmatch(r"(.+?)\s+(\d+)\s+(\d+)", line) for line in lines]
    return [(m[1], int(m[2]), int(m[3])) for m in matches if m] if all(matches) else []


def recognises(source: Source) -> bool:
    """By the index beside it."""
    return bool(_entries(source.path))


def read(source: Source, request: FileRequest) -> Sources:
    """Return the chain."""
    columns, entries = parse(source, request).columns, _entries(source.path)
    names, firsts, lasts = zip(*sorted(entries, key=lambda entry: entry[1]), strict=True)
    starts, n_rows = [1, *(last + 1 for last in lasts)], columns[0].values.size
    if len(columns) != 2 or [*firsts, n_rows + 1] != starts or sorted(starts) != starts:
        raise ValueError(
            f"{source.path} has {n_rows} rows of {len(columns)} columns, which do not fit its "
            f"index {index_of(source.path)}. Write both again."
        )
    key = Column("variable", np.repeat(np.array(names, object), np.diff(starts)))
    stacked = [Column("iteration", columns[0].values), key, Column("value", columns[1].values)]
    return to_runs(stacked, request, str(source.path))
