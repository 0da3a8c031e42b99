"""Series stacked in one file, which nothing tells apart but that the time starts again."""

from collections.abc import Callable, Hashable
from itertools import pairwise

import numpy as np
import xarray as xr

from ..inputs.reading import Reading
from ..inputs.time_axis import fresh_starts
from ..wording import argument
from .source import Sources


def _stretches(data: xr.Dataset, time: Hashable) -> list[xr.Dataset]:
    """Return the series in `data`; only itself if it is one."""
    index = data.indexes.get(time)
    if (
        index is None
        or index.is_unique
        or (index.dtype.kind in "OU" and not isinstance(index, xr.CFTimeIndex))
    ):
        return [data]
    edges = [0, *fresh_starts(index.values), index.size]
    if (
        len(edges) == 2
        or np.diff(edges).min() < 2
        or np.mean(index.values[1:] > index.values[:-1]) < 0.7
    ):
        return [data]
    found = [data.isel({time: slice(*ends)}) for ends in pairwise(edges)]
    common = {time: slice(np.diff(edges).min())}
    first = found[0].isel(common)
    return [data] if all(first.equals(other.isel(common)) for other in found[1:]) else found


def _as_variables(stretches: list[xr.Dataset], time: Hashable) -> xr.Dataset:
    renamed = [
        data.rename({name: f"{name}[{k}]" for name in data.data_vars}).reset_coords(drop=True)
        for k, data in enumerate(stretches, 1)
    ]
    return xr.merge(renamed, join="outer", compat="override")


def unstack(
    sources: Sources, time_of: Callable[[xr.Dataset], Hashable], times: str, reading: Reading
) -> dict[str, Sources]:
    """Return what each of `sources` becomes, by name.

    The series of the only file are runs. Where all files have equally many, each is set against its
    counterparts, which is sound whatever they are. Otherwise `fit` refuses the repeated times.
    """
    found = {name: _stretches(data, time_of(data)) for name, data in sources.items()}
    counts = set(map(len, found.values()))
    stacked = (x for own in found.values() if own[1:] for x in own)
    restarted = not all(x.indexes[time_of(x)].is_unique for x in stacked)
    otherwise = f"If they follow one another, pass {argument('times', 'ignore')}"
    if counts != {1} and times == "last":
        how = argument("times", "split")
        reading.note(
            f"the time starts again, and only the last series is kept; {how} keeps all", warn=True
        )
    elif counts != {1} and (times == "split" or (times == "check" and len(found) == 1)):
        text = "each series that starts the time again is taken for a run"
        reading.note(text + f". {otherwise}" * (times == "check"), warn=times == "check")
        return {
            name: {f"{name}:{k}": x for k, x in enumerate(own, 1)} if own[1:] else {name: own[0]}
            for name, own in found.items()
        }
    elif counts != {1} and times == "check" and len(counts) == 1 and not restarted:
        reading.note(
            f"each file holds {max(counts)} series that start the time again, and these are taken "
            f"for variables. {otherwise}; if they are runs, {argument('times', 'split')}",
            warn=True,
        )
        return {name: {name: _as_variables(own, time_of(own[0]))} for name, own in found.items()}
    return {name: {name: data} for name, data in sources.items()}
