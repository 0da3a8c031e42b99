"""The one rule that tells data from bookkeeping, in tables, DataFrames and Datasets.

A name that can mean nothing else is enough. A name that a parameter might have, such as "day" or
"step", is bookkeeping only if its values count.
"""

import re
from collections.abc import Callable, Hashable

import numpy as np

from .dimensions import TRAJECTORY_NAMES

COUNTER, CALENDAR, WALL_CLOCK = (
    "it counts the steps",
    "part of the date",
    "wall-clock time or speed",
)
RUN_LABEL = "it labels the run"
_MODEL_CLOCK = "the model's date or step"

_CLOCK = re.compile(
    r"(time|date|datetime|step)([_ (\[].*)?|time_?st(ep|amp)s?|(step|frame|draw)s?|iter(ation)?s?"
)
_COUNTER = re.compile(
    r"(n|i|md|mc|mcmc|sim|simulation|global|total)?(t|time|timestep|step|frame|draw|iter|iteration|sample|sweep|cycle)s?"
    r"(id|idx|index|n|no|nr|num|number)?|state|gen|generation|epoch|index|idx|row|rowid|it"
)
_CALENDAR = re.compile(r"year|yr|month|mon|day|hour|minute|second|doy|dayofyear|date")
_WALL_CLOCK = re.compile(
    r"(total|cum|cumulative)?("
    r"(wall|wallclock|elapsed|used|cpu|gpu|run|exec|execution|compute|computation)time"
    r"|wall(clock)?|elapsed|cpu|gpu(?=s)|used(?=s)|remainingtime"
    r"|time(elapsed|remaining|remain|left|used|per(step|iter|iteration|sample|draw))"
    r")(in)?([mun]?s|m?secs?|(milli)?seconds|min(s|utes)?|h|hrs?|hours)?"
    r"|elaplong|[st]p?cpu|cpu(left|remain|use)|(perfcounter|processtime)(diff|start)"
    r"|ns(per)?day|hours(per)?ns|sypd"
    r"|(time)?(steps|iters?|iterations|samples|draws)per(s|sec|second)"
)
_MPAS_CLOCK = re.compile(r"(time\w+)?dayssincestartofsim|time(daily|monthly|custom)counter")
_RATE = re.compile(r"[nuµp]s/day|(hours?|h)/ns|(time)?(steps?|it|iters?)/s(ec)?")
_BY_NAME = {
    name: why
    for why, names in {
        COUNTER: "unnamed0",
        _MODEL_CLOCK: "datesec nsteph ndcur nscur mcdate mcsec mdcur mscur nstep "
        "itimestep xtime tflag averaget1 averaget2 averagedt yyyymmdd "
        "timecentered timeinstant",
        "forcing that the model was given": "co2vmr ch4vmr n2ovmr f11vmr f12vmr soltsi",
    }.items()
    for name in names.split()
}
_ID = "(id|idx|index|n|no|nr|num|number)?"
_RUN = re.compile(f"({'|'.join(sorted(TRAJECTORY_NAMES - {'number'})).replace('_', '')}){_ID}")
_PERHAPS_RUN = re.compile(
    f"(rep|repl|replicate|repeat|walker|seed|traj|sim|simulation|ens|ensemble|mem|realisation|trial){_ID}"
)
_RUN_NAME = re.compile(
    r"(?<![a-z])(run|rep|replica|replicate|chain|member|mem|ens|seed|traj|trajectory|walker|sim"
    r"|reali[sz]ation|trial)(?![a-z])|r\d+i\d+p\d+|^[rm]_?\d+$"
)


def word(name: Hashable) -> str:
    """Return a name without its case, punctuation and bracketed units."""
    return re.sub(r"\s[(\[].*|\[\D+\]|[\W_]", "", str(name).lower())


def names_a_clock(fields: list[str]) -> bool:
    """Return whether one of `fields` is a usual name for a column of times."""
    return any(_CLOCK.fullmatch(field.lower()) for field in fields)


def are_run_names(names: list[Hashable]) -> bool:
    """Return whether these are names of runs, such as run1 and run2, rather than of variables."""
    return len(names) > 1 and all(
        _RUN_NAME.search(str(name).lower()) and not re.search(r"\[", str(name)) for name in names
    )


def differ_by_run_alone(names: list[Hashable]) -> bool:
    """Return whether names are of one quantity's runs: T_run1 and T_run2, but not P_run1 too."""
    run = rf"(?:{_RUN_NAME.pattern})[\W_]*[^\W_]*"
    return are_run_names(names) and len({re.sub(run, "", str(x).lower()) for x in names}) == 1


def is_even(values: np.ndarray) -> bool:
    """Return whether values mostly change by one fixed step, as times do between restarts."""
    if values.dtype.kind in "Mm":
        values = (values - values[:1]) / np.timedelta64(1, "s")
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values[:100_000].astype(float))
        step = np.median(steps) if steps.size > 1 else np.nan
        return bool(abs(step) > 0 and np.mean(np.abs(steps - step) <= 0.05 * abs(step)) >= 0.8)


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
    if dwell.size and (after[~up] == values.min()).all() and (before[~up] > values.min()).all():
        regular = dwell.max() <= 1.2 * dwell.min() and np.unique((after - before)[up]).size <= 2
        if regular:
            return True
    distinct, repeats = np.unique(values, return_counts=True)
    evenly = bool(np.mean(repeats == repeats.max()) >= 0.5)
    return distinct.size >= 8 and evenly and is_even(distinct)


def labels_runs(name: Hashable, values: np.ndarray) -> bool:
    """Return whether a column says which run each row belongs to."""
    sure = bool(_RUN.fullmatch(word(name)))
    if not (sure or _PERHAPS_RUN.fullmatch(word(name))):
        return False
    if values.dtype.kind not in "iuf":
        return values.dtype.kind not in "Mm"
    distinct, repeats = np.unique(values, return_counts=True)
    if (
        distinct.size > max(values.size / 2, 1)
        or (distinct != np.rint(distinct))[~np.isnan(distinct)].any()
    ):
        return False
    in_blocks = np.count_nonzero(values[1:] != values[:-1]) < distinct.size
    return bool(sure or in_blocks or np.ptp(repeats) <= 1)


def why_bookkeeping(
    name: Hashable, units: str, values: Callable[[], np.ndarray | None]
) -> str | None:
    """Return why a variable is not tested by default, or None if it is data.

    `values` gives it as one series of numbers, or None if it is more than that.
    """
    text, plain = str(name), word(name)
    if _WALL_CLOCK.fullmatch(plain) or _RATE.fullmatch(units.lower()) or _RATE.search(text.lower()):
        return WALL_CLOCK
    if plain in _BY_NAME:
        return _BY_NAME[plain]
    if _MPAS_CLOCK.fullmatch(plain):
        return _MODEL_CLOCK
    for pattern, why in ((_CALENDAR, CALENDAR), (_COUNTER, COUNTER)):
        if pattern.fullmatch(plain) or (why == COUNTER and names_a_clock([text])):
            series = values()
            if series is not None and counts_on(series):
                return why
    if text.endswith("__") and text != "lp__":
        return "a diagnostic of the sampler"
    if plain == "progress" and (
        units == "%" or "%" in text or ((x := values()) is not None and rises(x))
    ):
        return WALL_CLOCK
    if _RUN.fullmatch(plain) or _PERHAPS_RUN.fullmatch(plain):
        series = values()
        return RUN_LABEL if series is not None and labels_runs(name, series) else None
    return None
