"""Files put together as runs: pieces in time, and files that each hold some of the variables."""

import re
from collections import defaultdict
from collections.abc import Hashable

import xarray as xr

from ..inputs.layout import align_like
from ..inputs.reading import Reading
from ..inputs.time_axis import check_same_step, typical_step
from ..inputs.units import check_same_units
from ..inputs.variables import measurement_names
from ..wording import VARIABLES, Phrase, listing
from .pieces import group_pieces
from .source import Run

Runs = dict[str, Run]
_NEMO_STREAM = r"grid_?[TUVW]|icemod|(ptrc|diad)_T"
# How FV3, NEMO, MITgcm, ROMS and WRF tell which part of the grid a file holds.
_TILE_ATTRS = ["grid_tile", "DOMAIN_number", "tile_number", "partition"]
_TILE_ATTRS += ["WEST-EAST_PATCH_START_UNSTAG", "SOUTH-NORTH_PATCH_START_UNSTAG"]
_TILE_NAME = re.compile(r"(?i)(?<![a-z])(tile|face|panel|dom)[-_.]?\d+|\.t\d{3}\.nc|\.nc\.\d{4}$")


def _join_in_time(runs: Runs) -> Run:
    """Return the pieces as one, if they agree in units, grid and step."""
    if len(runs) == 1:
        return next(iter(runs.values()))
    pieces, time = {name: run.data for name, run in runs.items()}, next(iter(runs.values())).time
    pieces = {name: piece[measurement_names(piece, [time])] for name, piece in pieces.items()}
    first, model = next(iter(pieces.items()))
    if len({time in piece.coords for piece in pieces.values()}) > 1:
        raise ValueError(
            f"Only some of {listing(pieces, 3)} have times, so their order is unknown. Give all "
            "of them times."
        )
    for name in [*model.data_vars, *([time] if time in model.coords else [])]:
        units = {file: x.variables[name].attrs.get("units", "") for file, x in pieces.items()}
        check_same_units(units, repr(name))
    check_same_step({name: typical_step(piece, time) for name, piece in pieces.items()})
    grid = model.isel({time: 0}, drop=True)
    common = set.intersection(*(set(piece.coords) for piece in pieces.values()))
    aligned = [align_like(piece, grid, name, first) for name, piece in pieces.items()]
    aligned = [x.drop_vars(odd) if (odd := set(x.coords) - common) else x for x in aligned]
    if time in model.indexes:
        aligned.sort(key=lambda piece: piece.indexes[time].min())
    data = xr.concat(aligned, time, "minimal", "minimal", compat="override", join="override")
    return Run(data, time, [file for run in runs.values() for file in run.files])


def _by_content(runs: Runs) -> dict[frozenset[Hashable], Runs]:
    """Sort files by the variables that they hold."""
    sorted_out: dict[frozenset[Hashable], Runs] = defaultdict(dict)
    for name, run in runs.items():
        try:
            sorted_out[frozenset(measurement_names(run.data, [run.time]))][name] = run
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
    if len(parts) == 1:
        return parts[0]
    try:
        data = xr.merge([part.data for part in parts], join="exact", compat="override")
    except ValueError as error:
        raise ValueError(
            f"The files {listing((part.files[0] for part in parts), 3)} hold variables of one "
            f"run, but differ in times or grids; choose those of one file with {VARIABLES}."
        ) from error
    return Run(data, parts[0].time, [file for part in parts for file in part.files])


def _refuse_several_grids(runs: Runs) -> None:
    """Refuse tiles, WRF's nested domains, and one CMIP run on two grids: these are not members."""
    seen: dict[str, tuple[str, str]] = {}
    for name, (data, _, files) in runs.items():
        owner = repr([data.attrs.get(k) for k in ("source_id", "experiment_id", "variant_label")])
        stem = " ".join(files[:1]).rpartition("/")[2]
        named = _TILE_NAME.search(f"{name} {stem}") or re.search(r"(?<=wrfout_)d\d\d", stem)
        marks = [str(data.attrs[key]) for key in ("grid_label", *_TILE_ATTRS) if key in data.attrs]
        marks += [str(data[k].values) for k in ("tile", "face") if k in data and not data[k].ndim]
        grid = " ".join([named[0], *marks] if named else marks)
        if grid and (first := seen.setdefault(owner, (name, grid)))[1] != grid:
            raise ValueError(
                f"{first[0]} and {name} are different grids or tiles of one model ({first[1]} and "
                f"{grid}), and so no members. Name the files of one, or first join each run's "
                f"tiles with xr.concat; to compare them, pass {Phrase('join=False', '--no-join')}."
            )


def one_run(pieces: Runs) -> Run:
    """Return files that are known to be of one run."""
    return _merge([_join_in_time(files) for files in _by_content(pieces).values()])


def assemble(pieces: Runs, join: bool, reading: Reading) -> Runs:
    """Return the runs that some files make up, by label."""
    contents, parts = _by_content(pieces), defaultdict(list)
    for content, files in contents.items():
        names = list(files)
        labels = _without_variables(names, content) if len(contents) > 1 else names
        groups = {label: [k] for k, label in enumerate(labels)}
        if join:
            _refuse_several_grids(files)
            labelled = dict(zip(labels, files.values(), strict=True))
            groups = group_pieces(labelled, reading, dateless=len(contents) > 1)
        for label, places in groups.items():
            parts[label].append(_join_in_time({names[k]: files[names[k]] for k in places}))
    return {label: _merge(of_run) for label, of_run in parts.items()}
