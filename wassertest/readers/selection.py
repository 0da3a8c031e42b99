"""Selections of variables and labels, as typed in a call or on a command line."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..inputs.areas import with_grid
from ..inputs.dimensions import time_candidates
from ..inputs.reading import UNASKED, Also, Request
from ..inputs.variables import data_variables, with_settings
from ..wording import listing


def _nearest(index: pd.Index, wanted: float, dim: str) -> Any:
    rounding = 1e-6 * np.abs(index).max()
    if not index.min() - rounding <= wanted <= index.max() + rounding:
        raise ValueError(f"{dim} runs from {index.min():g} to {index.max():g}")
    closest = index[np.abs(index - wanted).argmin()]
    if abs(closest - wanted) > rounding:
        warnings.warn(f"For {dim}={wanted:g}, the nearest point is {closest:g}.", stacklevel=5)
    return closest


def _select_labels(data: xr.Dataset, dim: str, wanted: Any) -> xr.Dataset:
    index = data.indexes.get(dim, pd.RangeIndex(data.sizes[dim]))
    ranged = isinstance(wanted, slice)
    labels = [wanted.start, wanted.stop] if ranged else np.ravel(wanted).tolist()
    if index.dtype.kind in "iuf":
        labels = [pd.to_numeric(label) if isinstance(label, str) else label for label in labels]
    elif index.dtype.kind == "M" or isinstance(index, xr.CFTimeIndex):  # as in 20010131
        labels = [f"{x:.0f}" if isinstance(x, int | float) else x for x in labels]
    elif index.inferred_type == "bytes":  # as classic netCDF has names
        labels = [x.encode() if isinstance(x, str) else x for x in labels]
    if ranged:
        west = dim.lower().startswith("lon") and (labels[0] or 0) < 0
        if west and index.min() >= 0 and index.max() > 180:
            raise ValueError("the longitudes run from 0 to 360")
        if not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
            places = pd.Series(np.arange(index.size), index).sort_index(kind="stable")
            return data.isel({dim: np.sort(places.loc[slice(*labels)])})
        falling = index.size > 1 and index.is_monotonic_decreasing
        flip = falling and (None in labels or labels[0] < labels[1])
        return data.sel({dim: slice(*(labels[::-1] if flip else labels))})
    if index.dtype.kind == "f":
        labels = [_nearest(index, label, dim) for label in labels]
    if np.ndim(wanted) == 0:
        return data.sel({dim: labels[0]})
    places = np.arange(index.size)  # a label such as a year may stand for many places
    return data.isel({dim: np.hstack([places[index.get_loc(label)] for label in labels])})


def select(
    data: xr.Dataset, sel: Mapping[Any, Any], isel: Mapping[Any, Any], where: str
) -> xr.Dataset:
    """Select by label and by position, with errors that name the trajectory."""
    for dim in [*sel, *isel]:
        if dim not in data.dims:
            raise ValueError(f"Cannot select along {dim!r}: {where} has {tuple(data.dims)}.")
    try:
        for dim, wanted in sel.items():
            data = _select_labels(data, dim, wanted)
        data = data.isel(isel) if isel else data
    except (KeyError, IndexError, TypeError, ValueError) as error:
        reason = "a label is not there" if isinstance(error, KeyError) else str(error).rstrip(".")
        selection = dict(sel) | dict(isel)
        raise ValueError(f"The selection {selection} fails in {where}: {reason}.") from error
    if empty := [dim for dim in [*sel, *isel] if data.sizes.get(dim) == 0]:
        raise ValueError(f"The selection along {empty[0]!r} leaves nothing in {where}.")
    return data


def _resolve(wanted: Any, present: dict[Any, None], request: Request) -> list[Any]:
    """Return the variable that is `wanted`, or all its elements: theta[1] or theta.1 for theta."""
    if wanted in present:
        return [wanted]
    pattern = re.compile(rf"{re.escape(str(wanted))}(\[.*\]|(\.\d+)+)")
    if elements := [name for name in present if pattern.fullmatch(str(name))]:
        return elements
    if isinstance(wanted, Also):
        return []
    if why := request.reading.why_left_out("variable", wanted):
        raise ValueError(f"{wanted!r} cannot be tested: {why}. Write it as a series of numbers.")
    others = request.reading.left_out.get(("variable", UNASKED), {})
    raise ValueError(
        f"There is no variable {wanted!r}; the files have "
        f"{listing(map(repr, sorted(map(str, present | others))), 30)}."
    )


def _only(data: xr.Dataset, wanted: list[Any]) -> xr.Dataset:
    """Return the `wanted` variables, with their grid and with what may label a run."""
    for time in time_candidates(data[wanted])[:1]:
        others = {k: x for k, x in data_variables(data).items() if k not in wanted and x.ndim <= 1}
        loaded = [k for k, x in others.items() if x.chunks is None and x.ndim and x.size > 1]
        settings = [k for k in loaded if others[k].values[0] == others[k].values[-1]]
        data = data.set_coords([k for k, x in others.items() if time not in x.dims])
        data = with_grid(with_settings(data, settings, time), time)
    return data[wanted]


def keep_variables(sources: dict[str, Any], request: Request) -> dict[str, Any]:
    """Keep the variables that were asked for in each (data, files), and drop files of others."""
    present = {name: None for data, _ in sources.values() for name in data.data_vars}
    wanted = {x: None for name in request.variables for x in _resolve(name, present, request)}
    for name in present:
        if name not in wanted:
            request.reading.leave_out("variable", name, UNASKED)
    # The numbers in names count runs and dates, except that of a history stream, such as h1.
    patterns = {x: re.sub(r"(?<!\.h)\d+", "#", str(x).rpartition("/")[2]) for x in sources}
    having = {patterns[k] for k, (data, _) in sources.items() if any(x in data for x in wanted)}
    uses, kept = Counter(patterns.values()), {}
    for name, (data, files) in sources.items():
        if held := [variable for variable in wanted if variable in data]:
            kept[name] = _only(data, held), files
            continue
        named_after_another = any(str(variable) in str(name) for variable in data.data_vars)
        of_another_set = uses[patterns[name]] > 1 and patterns[name] not in having
        if not (named_after_another or of_another_set):
            raise ValueError(
                f"{name} has no variable {next(iter(wanted))!r}; it has "
                f"{list(data.data_vars)[:30]}. Leave the file out."
            )
        request.reading.leave_out("file", (*files, name)[0], UNASKED)
    return kept
