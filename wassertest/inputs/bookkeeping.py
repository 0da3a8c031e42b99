"""The one rule that tells data from bookkeeping, in tables, DataFrames and Datasets.

A name that can mean nothing else is enough. A name that a parameter might have, such as "day" or
"step", is bookkeeping only if its values count.
"""

import re
from collections.abc import Callable, Hashable

import numpy as np

from . import words

COUNTER = "it counts the steps"
CALENDAR = "part of the date"
WALL_CLOCK = "wall-clock time or speed"
_SAMPLER = "a diagnostic of the sampler"
_RATE = re.compile(r"[nuµp]s/day|(hours?|h)/ns|(time)?(steps?|it|iters?)/s(ec)?")


def is_even(values: np.ndarray, tolerance: float = 0.05) -> bool:
    """Return whether values mostly change by one fixed step, as times do between restarts."""
    if values.dtype.kind in "Mm":
        values = (values - values[:1]) / np.timedelta64(1, "s")
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values[:100_000].astype(float))
        step = np.median(steps) if steps.size > 1 else np.nan
        return bool(abs(step) > 0 and np.mean(np.abs(steps - step) <= tolerance * abs(step)) >= 0.8)


def rises(values: np.ndarray) -> bool:
    """Return whether nearly every value exceeds the one before."""
    return values.size > 8 and bool(np.mean(values[1:] > values[:-1]) > 0.9)


def counts_on(values: np.ndarray) -> bool:
    """Return whether values rise, stay, go round like the hours, or are a shuffled count."""
    values = values[np.isfinite(values)]
    changes = np.flatnonzero(values[1:] != values[:-1])
    if not changes.size:  # a parameter that is stuck is hardly at a whole number
        return values.size < 2 or float(values[0]).is_integer()
    before, after = values[changes], values[changes + 1]
    if (up := after > before).sum() >= 0.9 * changes.size or is_even(values):
        return True
    dwell = np.diff(changes)
    goes_round = (after[~up] == values.min()).all() and (before[~up] > values.min()).all()
    regular = dwell.size and dwell.max() <= 1.2 * dwell.min()
    if goes_round and regular and np.unique((after - before)[up]).size <= 2:
        return True
    distinct, repeats = np.unique(values, return_counts=True)
    evenly = bool(np.mean(repeats == repeats.max()) >= 0.5)
    return distinct.size >= 8 and evenly and is_even(distinct)


def labels_runs(name: Hashable, values: np.ndarray) -> bool:
    """Return whether a column says which run each row belongs to."""
    if not words.is_named(name, words.RUN):
        return False
    if values.dtype.kind not in "iuf":
        return values.dtype.kind not in "Mm"
    distinct, repeats = np.unique(values, return_counts=True)
    fractional = (distinct != np.rint(distinct))[~np.isnan(distinct)].any()
    if fractional or distinct.size > max(values.size / 2, 1):
        return False
    in_blocks = np.count_nonzero(values[1:] != values[:-1]) < distinct.size
    return bool(words.is_named(name, words.SURE_RUN) or in_blocks or np.ptp(repeats) <= 1)


def why_bookkeeping(
    name: Hashable, units: str, values: Callable[[], np.ndarray | None], of_sampler: bool = False
) -> str | None:
    """Return why a variable is not tested by default, or None if it is data.

    `values` gives it as one series of numbers, or None if it is more than that. `of_sampler` is
    whether the table has other columns of a sampler.
    """
    text, plain = str(name), words.word(name)
    is_rate = _RATE.fullmatch(units.lower()) or _RATE.search(text.lower())
    if is_rate or words.WALL_CLOCK.fullmatch(plain):
        return WALL_CLOCK
    if words.MODEL_CLOCK.fullmatch(plain):
        return "the model's date or step"
    if words.RUNNING_TOTAL.fullmatch(text.lower()):
        return "a running total of the bias"
    if words.FORCING.fullmatch(plain):
        return "forcing that the model was given"
    if text.endswith("__") and text != "lp__":
        return _SAMPLER
    if words.SAMPLER.fullmatch(plain) and (series := values()) is not None:
        sure = of_sampler or words.SURE_SAMPLER.fullmatch(plain) or np.isin(series, (0, 1)).all()
        return _SAMPLER if sure else None
    dated = words.CALENDAR.fullmatch(plain)
    if dated or words.COUNTER.fullmatch(plain) or words.names_a_clock([text]):
        if plain == "unnamed0" or ((series := values()) is not None and counts_on(series)):
            return CALENDAR if dated else COUNTER
    elif plain == "progress":
        if "%" in text + units or ((series := values()) is not None and rises(series)):
            return WALL_CLOCK
    elif words.RUN.fullmatch(plain) and (series := values()) is not None:
        return "it labels the run" if labels_runs(name, series) else None
    return None
