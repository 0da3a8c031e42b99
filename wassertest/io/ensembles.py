"""Files, globs and folders, opened as something that `fit` takes."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..checks import check_choice
from ..ensemble import dimensions
from ..ensemble.layout import align_like
from ..ensemble.prepare import observables
from ..ensemble.values import check_same_units, is_default_fill
from . import netcdf, text
from .members import Span, group_pieces, natural, short_names

PathLike = str | os.PathLike[str]


def _in_folder(folder: Path) -> list[Path]:
    """Return the netCDF files and zarr stores below `folder`, or else its tables."""
    found = []
    for parent, folders, files in os.walk(folder):
        stores = [name for name in folders if netcdf.is_zarr(Path(parent, name))]
        folders[:] = [name for name in folders if name not in stores and name[0] != "."]
        found += [Path(parent, name) for name in files + stores if name[0] != "."]
    binary = [path for path in found if path.is_dir() or path.suffix.lower() in netcdf.SUFFIXES]
    tables = [p for p in found if p.suffix.lower() in text.SUFFIXES and p.stem.lower() != "readme"]
    if not binary + tables:
        raise FileNotFoundError(f"The folder {folder} holds no netCDF file, zarr store or table.")
    return binary or tables


def find_files(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """Expand globs and folders, in natural order."""
    files: list[Path] = []
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        matches = [Path(given).expanduser()]
        if not matches[0].exists() and re.search(r"[*?\[]", str(given)):
            matches = [Path(match) for match in glob.glob(str(matches[0]), recursive=True)]
            if not matches:
                raise FileNotFoundError(f"No file matches the pattern {str(given)!r}.")
        for path in sorted(matches, key=natural):
            netcdf.check_file(path)
            folder = path.is_dir() and not netcdf.is_zarr(path)
            files += sorted(_in_folder(path), key=natural) if folder else [path]
    if not files:
        raise ValueError("No files were given.")
    return list(dict.fromkeys(files))


def _masked(data: xr.Dataset, time: Hashable) -> xr.Dataset:
    """Mask every kind of fill value now, before a user's mean or a join could mix it in."""
    decoded = observables(data, [time]).data_vars
    floats = {k: v.where(~is_default_fill(v)) for k, v in decoded.items() if v.dtype.kind == "f"}
    return data.assign({name: array.variable for name, array in {**decoded, **floats}.items()})


def _span(data: xr.Dataset, time: Hashable) -> Span | None:
    if time not in data.indexes or data.sizes[time] == 0:
        return None
    index = data.indexes[time].sort_values()
    return Span(index[0], index[index.size // 2], index[-1], getattr(index[0], "year", None))


def _join_in_time(pieces: dict[str, xr.Dataset], time: Hashable) -> xr.Dataset:
    if len(pieces) == 1:
        return next(iter(pieces.values()))
    pieces = {name: observables(piece, [time]) for name, piece in pieces.items()}
    first, model = next(iter(pieces.items()))
    for name in [*model.data_vars, *([time] if time in model.coords else [])]:
        units = {file: piece[name].attrs.get("units", "") for file, piece in pieces.items()}
        check_same_units(units, repr(name))
    grid = model.isel({time: 0}, drop=True)
    aligned = [align_like(piece, grid, name, first) for name, piece in pieces.items()]
    if all(time in piece.indexes for piece in aligned):
        aligned.sort(key=lambda piece: piece.indexes[time].min())
    return xr.concat(
        aligned, time, data_vars="minimal", coords="minimal", compat="override", join="override"
    )


def _select(
    data: xr.Dataset, sel: Mapping[Any, Any], isel: Mapping[Any, Any], where: str
) -> xr.Dataset:
    for dim in [*sel, *isel]:
        if dim not in data.dims:
            raise ValueError(f"Cannot select along {dim!r}: {where} has {tuple(data.dims)}.")
    try:
        for dim, wanted in sel.items():
            index = data.indexes.get(dim, pd.RangeIndex(data.sizes[dim]))
            ends = (
                [wanted.start, wanted.stop]
                if isinstance(wanted, slice)
                else np.ravel(wanted).tolist()
            )
            if index.dtype.kind in "iuf":  # as typed on a command line
                ends = [pd.to_numeric(end) if isinstance(end, str) else end for end in ends]
            if isinstance(wanted, slice):
                falling = index.size > 1 and index.is_monotonic_decreasing
                flip = falling and (None in ends or ends[0] < ends[1])
                data = data.sel({dim: slice(*(ends[::-1] if flip else ends))})
                continue
            near = {}
            if index.dtype.kind == "f":  # the nearest point, but none from outside the grid
                step = np.abs(np.diff(index)).max(initial=1e-6 * np.abs(index).max())
                near = {"method": "nearest", "tolerance": step}
            data = data.sel({dim: ends if np.ndim(wanted) else ends[0]}, **near)
        data = data.isel(isel)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        reason = str(error).split(". ")[0].strip("\"'")
        raise ValueError(
            f"The selection {dict(sel) | dict(isel)} fails in {where}: {reason}."
        ) from error
    if empty := [dim for dim in [*sel, *isel] if data.sizes.get(dim) == 0]:
        raise ValueError(f"The selection along {empty[0]!r} leaves nothing in {where}.")
    return data


def _keep_variables(sources: dict[str, xr.Dataset], wanted: list[str]) -> dict[str, xr.Dataset]:
    present = sorted({str(name) for data in sources.values() for name in data.data_vars})
    if absent := [name for name in wanted if name not in present]:
        raise ValueError(f"There is no variable {absent[0]!r}; the files have {present}.")
    kept = {}
    for name, data in sources.items():
        if own := [variable for variable in wanted if variable in data]:
            tags = [k for k, v in data.data_vars.items() if k not in own and v.ndim <= 1]
            times = dimensions.time_candidates(data)
            kept[name] = data.set_coords([k for k in tags if not set(data[k].dims) & set(times)])[
                own
            ]
        elif not any(
            str(variable) in name for variable in data.data_vars
        ):  # a file for each variable
            raise ValueError(
                f"{name} has no variable {wanted[0]!r}; it has {list(data.data_vars)}."
            )
    return kept


def _assemble(
    sources: dict[str, xr.Dataset], time_of: Callable[[xr.Dataset], Hashable], join: bool
) -> dict[str, xr.Dataset]:
    """Join pieces in time, and merge files that each hold some of a trajectory's variables."""
    by_content = defaultdict(list)
    for name, data in sources.items():
        by_content[frozenset(observables(data, [time_of(data)]).data_vars)].append(name)
    parts = defaultdict(list)
    for content, names in by_content.items():
        labels = names
        if len(by_content) > 1:
            pattern = "|".join(rf"(?<![^\W_]){re.escape(str(v))}(?![^\W_])[-_./]?" for v in content)
            labels = [re.sub(pattern, "", name).strip("-_./") for name in names]
            labels = labels if len(set(labels)) == len(names) else names
        spans = [_span(sources[name], time_of(sources[name])) if join else None for name in names]
        for label, files in group_pieces(labels, spans).items():
            pieces = {names[k]: sources[names[k]] for k in files}
            parts[label].append(_join_in_time(pieces, time_of(sources[names[files[0]]])))
    try:
        return {
            label: xr.merge(part, join="exact", compat="override") if len(part) > 1 else part[0]
            for label, part in parts.items()
        }
    except ValueError as error:
        raise ValueError(
            "The variables' files differ in times or grids; choose one with variables= (--var)."
        ) from error


def _by_member(
    members: dict[str, xr.Dataset], inner: dict[str, Hashable | None]
) -> dict[Any, xr.Dataset]:
    """Split files that hold several trajectories, and note each trajectory's file and folder."""
    labels, items = [], []
    for name, data in members.items():
        origin = {"file": name, "folder": name.rpartition("/")[0]}
        data = data.assign_coords(
            {key: x for key, x in origin.items() if key not in data.variables}
        )
        dim = inner[name]
        if dim is None:
            labels.append((name, name))
            items.append(data)
            continue
        for k, label in enumerate(data[dim].values.tolist()):
            labels.append((label, name if data.sizes[dim] == 1 else f"{name}:{label}"))
            items.append(data.isel({dim: k}))
    own, qualified = zip(*labels, strict=True)
    keys = own if len(set(own)) == len(own) and len(set(map(type, own))) == 1 else qualified
    if len(set(keys)) < len(keys):
        raise ValueError("A file has repeated member labels; make them unique.")
    return dict(zip(keys, items, strict=True))


def open_ensemble(
    paths: PathLike | Iterable[PathLike] | Mapping[Any, PathLike | Iterable[PathLike]],
    variables: str | Iterable[str] | None = None,
    *,
    sel: Mapping[str, Any] | None = None,
    isel: Mapping[str, Any] | None = None,
    group: str | None = None,
    trajectory_dim: Hashable | None = None,
    time_dim: Hashable | None = None,
    join: bool = True,
    times: str = "check",
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset | dict[Any, xr.Dataset]:
    """Open files as something that `fit` takes. netCDF and zarr are opened lazily.

    Parameters
    ----------
    paths : path, list of paths, or dict of either
        Files, globs or folders. A dict says which files make up each trajectory.
    variables : str or list of str, optional
        The observables; by default every numeric variable along the time.
    sel, isel : dict, optional
        Selections by label and by position, as in xarray. A float takes the nearest point.
    group : str, optional
        The netCDF group. By default the root, the only group or "posterior"; else each group
        is a trajectory.
    trajectory_dim, time_dim : str, optional
        The dimensions, where their names and CF metadata do not tell. Pass them to the
        estimator too.
    join : bool
        Whether files that are named alike and follow one another in time are joined.
    times : {"check", "last", "ignore"}
        Where a time is repeated with other values, as after a restart: let `fit` refuse it,
        keep the last, or drop the time coordinate and take the steps as they stand.
    encoding, decimal : str, optional
        For text tables, where they cannot be detected.

    Returns
    -------
    Dataset, or dict of Datasets by trajectory
        A Dataset if all is in one file, or in its pieces in time.
    """
    check_choice("times", times, ("check", "last", "ignore"))
    check_choice("decimal", decimal, (None, ".", ","))
    wanted = [variables] if isinstance(variables, str) else list(variables or ())

    def time_of(data: xr.Dataset) -> Hashable:
        return dimensions.find_time(data, time_dim, trajectory_dim)

    def read(files: list[Path]) -> dict[str, xr.Dataset]:
        sources = {}
        for path, name in zip(files, short_names(files), strict=True):
            netcdf.check_file(path)
            if not netcdf.is_binary(path):
                table = text.read_table(path, encoding, decimal)
                sources[name] = table if time_dim is None else text.with_time(table, time_dim)
                continue
            for inner, data in netcdf.open_groups(path, group).items():
                if netcdf.FORMAT_ATTR not in data.attrs:  # a result saved beside its input
                    sources[
                        inner if len(files) == 1 and inner else f"{name}/{inner}".rstrip("/")
                    ] = data
        if not sources:
            raise ValueError(
                f"{files[0]} is a saved result, not data. Open it with wassertest.load."
            )
        sources = _keep_variables(sources, wanted) if wanted else sources
        return {name: _masked(data, time_of(data)) for name, data in sources.items()}

    if isinstance(paths, Mapping):
        members = {}
        for label, own in paths.items():
            pieces = read(find_files(own))
            members[label] = _join_in_time(pieces, time_of(next(iter(pieces.values()))))
    else:
        members = _assemble(read(find_files(paths)), time_of, join)

    inner = {}
    for label, data in members.items():
        time = time_of(data)
        if times == "last" and time in data.indexes:
            data = data.drop_duplicates(time, keep="last").sortby(time)
        data = _select(data, sel or {}, isel or {}, str(label))
        members[label] = data.drop_vars([time], errors="ignore") if times == "ignore" else data
        inner[label] = dimensions.find_trajectory(members[label], trajectory_dim, time, False)
    if isinstance(paths, Mapping):
        return members
    return next(iter(members.values())) if len(members) == 1 else _by_member(members, inner)
