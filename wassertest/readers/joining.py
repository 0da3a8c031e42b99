"""Files put together as runs: pieces in time, and files that each hold some of the variables."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import NamedTuple

import xarray as xr

from ..inputs.layout import align_like
from ..inputs.reading import Reading
from ..inputs.time_axis import check_same_step, typical_step
from ..inputs.values import check_same_units
from ..inputs.variables import measurement_names
from ..wording import VARIABLES, Phrase, listing
from .pieces import group_pieces
from .source import Sources

TimeOf = Callable[[xr.Dataset], Hashable]
_NEMO_STREAM = r"grid_?[TUVW]|icemod|(ptrc|diad)_T"


class Run(NamedTuple):
    """The data, and the names of the sources that they come from."""

    data: xr.Dataset
    names: list[str]


def _join_in_time(pieces: Sources, time: Hashable) -> xr.Dataset:
    """Return the pieces as one, if they agree in units, grid and step."""
    if len(pieces) == 1:
        return next(iter(pieces.values()))
    pieces = {name: piece[measurement_names(piece, [time])] for name, piece in pieces.items()}
    first, model = next(iter(pieces.items()))
    if all(time in piece.coords for piece in pieces.values()) != any(
        time in piece.coords for piece in pieces.values()
    ):
        raise ValueError(
            f"Only some of {listing(pieces, 3)} have times, so their order is unknown. Give all "
            "of them times."
        )
    for name in [*model.data_vars, *([time] if time in model.coords else [])]:
        units = {
            file: piece.variables[name].attrs.get("units", "") for file, piece in pieces.items()
        }
        check_same_units(units, repr(name))
    check_same_step({name: typical_step(piece, time) for name, piece in pieces.items()})
    grid = model.isel({time: 0}, drop=True)
    common = set.intersection(*(set(piece.coords) for piece in pieces.values()))
    aligned = [align_like(piece, grid, name, first) for name, piece in pieces.items()]
    aligned = [x.drop_vars(odd) if (odd := set(x.coords) - common) else x for x in aligned]
    if time in model.indexes:
        aligned.sort(key=lambda piece: piece.indexes[time].min())
    return xr.concat(
        aligned, time, data_vars="minimal", coords="minimal", compat="override", join="override"
    )


def _by_content(sources: Sources, time_of: TimeOf) -> dict[frozenset[Hashable], Sources]:
    """Sort files by the variables that they hold."""
    sorted_out: dict[frozenset[Hashable], Sources] = defaultdict(dict)
    for name, data in sources.items():
        try:
            sorted_out[frozenset(measurement_names(data, [time_of(data)]))][name] = data
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return sorted_out


def _without_variables(names: list[str], content: frozenset[Hashable]) -> list[str]:
    """Return what is left of files' names to tell the run, less what tells the variable."""
    folders, _, stems = zip(*(name.rpartition("/") for name in names), strict=True)
    if len(set(stems)) == 1 and all(folders):
        names = list(folders)
    named = [re.escape(str(v)) for v in content if str(v).lower() in names[0].lower()]
    pattern = rf"(?<![^\W_])({'|'.join([*named, _NEMO_STREAM])})(?![^\W_])[-_./]?"
    labels = [re.sub(pattern, "", name, flags=re.IGNORECASE).strip("-_./") for name in names]
    return labels if len(set(labels)) == len(names) else names


def _merge(parts: list[Run]) -> Run:
    names = [name for part in parts for name in part.names]
    if len(parts) == 1:
        return parts[0]
    try:
        return Run(xr.merge([part.data for part in parts], join="exact", compat="override"), names)
    except ValueError as error:
        raise ValueError(
            f"The files {listing((part.names[0] for part in parts), 3)} hold variables of one "
            f"run, but differ in times or grids; choose those of one file with {VARIABLES}."
        ) from error


def _refuse_several_grids(files: Sources) -> None:
    """Refuse WRF's nested domains, and one CMIP run on two grids: these are not members."""
    seen: dict[str, tuple[str, str]] = {}
    for name, data in files.items():
        owner = repr([data.attrs.get(k) for k in ("source_id", "experiment_id", "variant_label")])
        domain = re.search(r"(?<=wrfout_)d\d\d", name)
        grid = domain[0] if domain else str(data.attrs.get("grid_label", ""))
        if grid and (first := seen.setdefault(owner, (name, grid)))[1] != grid:
            raise ValueError(
                f"{first[0]} and {name} are on different grids of one model ({first[1]} and "
                f"{grid}). Name the files of one grid; to compare the grids, pass "
                f"{Phrase('join=False', '--no-join')}."
            )


def _joined(pieces: Sources, time_of: TimeOf) -> Run:
    return Run(_join_in_time(pieces, time_of(next(iter(pieces.values())))), list(pieces))


def one_run(sources: Sources, time_of: TimeOf) -> Run:
    """Return files that are known to be of one run."""
    return _merge([_joined(own, time_of) for own in _by_content(sources, time_of).values()])


def assemble(sources: Sources, time_of: TimeOf, join: bool, reading: Reading) -> dict[str, Run]:
    """Return the runs that some files make up, by label."""
    contents, parts = _by_content(sources, time_of), defaultdict(list)
    for content, files in contents.items():
        names = list(files)
        labels = _without_variables(names, content) if len(contents) > 1 else names
        groups = {label: [k] for k, label in enumerate(labels)}
        if join:
            labelled = dict(zip(labels, files.values(), strict=True))
            _refuse_several_grids(files)
            times = list(map(time_of, files.values()))
            groups = group_pieces(labelled, times, reading, dateless=len(contents) > 1)
        for label, places in groups.items():
            parts[label].append(_joined({names[k]: files[names[k]] for k in places}, time_of))
    return {label: _merge(own) for label, own in parts.items()}
