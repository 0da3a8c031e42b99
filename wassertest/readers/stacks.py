"""Series stacked in one file, which nothing tells apart but that the time starts again."""

from collections.abc import Hashable
from itertools import pairwise

import numpy as np
import xarray as xr

from ..inputs.reading import Reading
from ..inputs.time_axis import fresh_starts
from ..wording import argument
from .source import Run


def _stretches(data: xr.Dataset, time: Hashable) -> list[xr.Dataset]:
    """Return the series in `data`; only itself if it is one."""
    index = data.indexes.get(time)
    if index is None or index.is_unique or index.inferred_type == "string":
        return [data]
    edges = [0, *fresh_starts(index.values), index.size]
    mostly_rising = np.mean(index.values[1:] > index.values[:-1]) >= 0.7
    if len(edges) == 2 or np.diff(edges).min() < 2 or not mostly_rising:
        return [data]
    pieces = [data.isel({time: slice(*ends)}) for ends in pairwise(edges)]
    common = {time: slice(np.diff(edges).min())}
    first = pieces[0].isel(common)
    return [data] if all(first.equals(other.isel(common)) for other in pieces[1:]) else pieces


def _as_variables(stretches: list[xr.Dataset]) -> xr.Dataset:
    renamed = [
        data.rename({name: f"{name}[{k}]" for name in data.data_vars}).reset_coords(drop=True)
        for k, data in enumerate(stretches, 1)
    ]
    return xr.merge(renamed, join="outer", compat="override")


def unstack(runs: dict[str, Run], times: str, reading: Reading) -> dict[str, Run]:
    """Return `runs` with their stacked series told apart.

    The series of the only file are runs. Where all files have equally many, each is set against its
    counterparts, which is sound whatever they are. Otherwise `fit` refuses the repeated times.
    """
    series = {name: _stretches(run.data, run.time) for name, run in runs.items()}
    if (counts := set(map(len, series.values()))) == {1}:
        return runs
    restarted = any(x.get_index(runs[k].time).has_duplicates for k in runs for x in series[k])
    otherwise = f"If they follow one another, pass {argument('times', 'ignore')}"
    split = argument("times", "split")
    if times == "last":
        text = f"the time starts again, and only the last series is kept; {split} keeps all"
        reading.warn(text)
    elif times == "split" or (times == "check" and len(runs) == 1):
        text = "each series that starts the time again is taken for a run"
        reading.note(text if times == "split" else f"{text}. {otherwise}", warn=times == "check")
        return {
            f"{name}:{k}" if len(stretches) > 1 else name: runs[name]._replace(data=data)
            for name, stretches in series.items()
            for k, data in enumerate(stretches, 1)
        }
    elif times == "check" and len(counts) == 1 and not restarted:
        reading.warn(
            f"each file holds {max(counts)} series that start the time again, and these are taken "
            f"for variables. {otherwise}; if they are runs, {split}"
        )
        return {name: runs[name]._replace(data=_as_variables(x)) for name, x in series.items()}
    return runs
