"""Tables in long form, where key columns tell apart series that are stacked."""

import re

import numpy as np
import pandas as pd

from .bookkeeping import is_even
from .columns import Column, row_codes, row_labels
from .words import are_run_names, is_named, word

_VARIABLE_KEY = re.compile(
    r"(parameter|param|variable|var|observable|quantity|key|metric|term)(name)?|name"
)
_SETUP_KEY = re.compile(
    r"(experiment|exp|group|scenario|model|source|condition|treatment|case|setup|config|sampler|method)(id|name)?"
)


def _repeats(columns: list[Column]) -> int:
    """Return how many rows are the same as an earlier one."""
    return columns[0].values.size - int(row_codes(columns).max()) - 1


def _could_be_key(column: Column) -> bool:
    """A key holds whole series; a measurement with few values does not."""
    values = column.values
    if not column.is_text and pd.unique(values[:64]).size > 48 and not is_even(values[:64]):
        return False
    sizes = np.bincount(row_codes([column]))
    in_blocks = np.count_nonzero(values[1:] != values[:-1]) < sizes.size
    whole = bool(column.is_text or in_blocks or np.ptp(sizes) == 0)
    return 1 < sizes.size <= values.size / 4 and whole


def find_keys(
    others: list[Column], clock: Column | None, runs: list[Column]
) -> tuple[list[Column], Column | None]:
    """Return those of the `others` without which a run would have several rows for one time.

    Where no times repeat, a key is known by its name; the clock then only counts rows, and is
    given up.
    """
    rising = clock is None or (clock.values[1:] > clock.values[:-1]).all()
    if clock is None or rising or not (left := _repeats([clock, *runs])):
        usual = (_VARIABLE_KEY, _SETUP_KEY) if clock is None or not runs else (_VARIABLE_KEY,)
        named = [c for c in others if c.is_text and any(p.fullmatch(word(c.name)) for p in usual)]
        keys = list(filter(_could_be_key, named))
        if keys and clock is not None and clock.values.dtype.kind != "M":
            counts_rows = np.count_nonzero(np.diff(clock.values) == 1) > 0.9 * clock.values.size
            clock = None if counts_rows else clock
        return keys if clock is None else [], clock
    keys = []
    for column in sorted(others, key=lambda column: not column.is_text):
        if left and _could_be_key(column):
            fewer = _repeats([clock, *runs, *keys, column])
            keys, left = ([*keys, column], fewer) if fewer < left else (keys, left)
    return keys if left <= clock.values.size / 10 else [], clock


def tells_runs(key: Column) -> bool:
    """Return whether a key tells runs apart, as an experiment's name does, and not variables."""
    return is_named(key.name, _SETUP_KEY) or are_run_names(pd.unique(key.values).tolist())


def pivot(
    keys: list[Column], clock: Column | None, data: list[Column], where: str
) -> tuple[Column | None, list[Column]]:
    """Return a column for each of the series that `keys` tell apart."""
    codes = row_codes(keys)
    labels = row_labels(keys, codes)
    if clock is None:
        places = pd.Series(codes).groupby(codes).cumcount().to_numpy()
    else:
        places, times = pd.factorize(clock.values, sort=True, use_na_sentinel=False)
        clock = Column(clock.name, np.asarray(times), clock.attrs)
    length = places.max() + 1
    if pd.unique(codes * length + places).size < codes.size:
        raise ValueError(
            f"{where}: some rows have the same time and {keys[0].name}. Keep one of each, or add a "
            "column 'run' that tells them apart."
        )
    if len(labels) * length > 50 * codes.size:
        raise ValueError(
            f"{where}: the series in {keys[0].name!r} have different times; give each its own "
            "table."
        )
    wide = []
    for column in data:
        grid = np.full((len(labels), length), np.nan)
        grid[codes, places] = column.values
        named = len(data) > 1 or not all(_VARIABLE_KEY.fullmatch(word(key.name)) for key in keys)
        for label, row in zip(labels, grid, strict=True):
            name = ",".join(map(str, label))
            wide.append(Column(f"{column.name}[{name}]" if named else name, row, column.attrs))
    return clock, wide
