"""Files, globs and folders, opened as something that `fit` takes."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..checks import check_choice, check_number
from ..inputs import dimensions
from ..inputs.prepare import observable_names, observables
from ..inputs.values import is_default_fill
from . import netcdf, text
from .paths import PathLike, find_files, short_names
from .pieces import group_pieces, join_in_time
from .selection import keep_variables, select

Sources = dict[str, xr.Dataset]


@dataclass(frozen=True)
class _Opener:
    """The arguments of `open_ensemble` that say how to read a file."""

    variables: list[str]
    group: str | None
    trajectory_dim: Hashable | None
    time_dim: Hashable | None
    missing_value: float | None
    encoding: str | None
    decimal: str | None

    def time(self, data: xr.Dataset) -> Hashable:
        return dimensions.find_time(data, self.time_dim, self.trajectory_dim)

    def _parts(self, path: Path) -> Sources:
        netcdf.check_file(path)
        if netcdf.is_binary(path):
            return netcdf.open_groups(path, self.group)
        return text.read_table(
            path, self.encoding, self.decimal, self.trajectory_dim, self.time_dim
        )

    def _masked(self, name: str, data: xr.Dataset) -> xr.Dataset:
        """Mask every kind of fill value now, before a user's mean or a join could mix it in."""
        try:
            decoded = dict(observables(data, [self.time(data)]).data_vars)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        for key, array in decoded.items():
            if self.missing_value is not None:
                array = array.where(~np.isclose(array.data, self.missing_value, rtol=1e-7, atol=0))
            decoded[key] = (
                array.where(~is_default_fill(array)) if array.dtype.kind == "f" else array
            )
        return data.assign({key: array.variable for key, array in decoded.items()})

    def read(self, paths: PathLike | Iterable[PathLike]) -> Sources:
        """Return the data of each file, or of each group or trajectory in it, by name."""
        files, sources = find_files(paths), {}
        for path, name in zip(files, short_names(files), strict=True):
            for inner, data in self._parts(path).items():
                if netcdf.FORMAT_ATTR not in data.attrs:  # a result saved beside its input
                    full = f"{name}:{inner}" if len(files) > 1 else inner
                    sources[full if inner else name] = data
        if not sources:
            raise ValueError(f"{files[0]} is a saved result. Open it with wassertest.load.")
        # Static fields, such as cell areas, often lie beside the runs.
        dynamic = {
            k: d
            for k, d in sources.items()
            if self.time_dim in d.dims or dimensions.time_candidates(d)
        }
        sources = dynamic or sources
        sources = keep_variables(sources, self.variables) if self.variables else sources
        return {name: self._masked(name, data) for name, data in sources.items()}

    def by_content(self, sources: Sources) -> dict[frozenset[Hashable], Sources]:
        """Sort files by the observables that they hold."""
        sorted_out: dict[frozenset[Hashable], Sources] = defaultdict(dict)
        for name, data in sources.items():
            sorted_out[frozenset(observable_names(data, [self.time(data)]))][name] = data
        return sorted_out

    def join(self, pieces: Sources) -> xr.Dataset:
        return join_in_time(pieces, self.time(next(iter(pieces.values()))))

    def assemble(self, sources: Sources, join: bool) -> Sources:
        """Join pieces in time, and merge files that each hold some of a trajectory's variables."""
        contents, parts = self.by_content(sources), defaultdict(list)
        for content, files in contents.items():
            names = list(files)
            labels = _without_variables(names, content) if len(contents) > 1 else names
            groups = {label: [k] for k, label in enumerate(labels)}
            if join:
                labelled = dict(zip(labels, files.values(), strict=True))
                groups = group_pieces(labelled, list(map(self.time, files.values())))
            for label, places in groups.items():
                parts[label].append(self.join({names[k]: files[names[k]] for k in places}))
        return {label: _merge(own) for label, own in parts.items()}


def _without_variables(names: list[str], content: frozenset[Hashable]) -> list[str]:
    """Return what is left of files' names to tell the trajectory, less what tells the variable."""
    folders, _, stems = zip(*(name.rpartition("/") for name in names), strict=True)
    if len(set(stems)) == 1 and all(folders):
        names = list(folders)
    pattern = "|".join(rf"(?<![^\W_]){re.escape(str(v))}(?![^\W_])[-_./]?" for v in content)
    labels = [re.sub(pattern, "", name, flags=re.IGNORECASE).strip("-_./") for name in names]
    return labels if len(set(labels)) == len(names) else names


def _merge(parts: list[xr.Dataset]) -> xr.Dataset:
    try:
        return xr.merge(parts, join="exact", compat="override") if len(parts) > 1 else parts[0]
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
    missing_value: float | None = None,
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
        Selections by label and by position, as in xarray. A float takes the nearest point
        within the grid, with a warning if it is not the one asked for.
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
    missing_value : float, optional
        A code for missing values that the files do not declare, such as -999.
    encoding, decimal : str, optional
        For text tables, where they cannot be detected.

    Returns
    -------
    Dataset, or dict of Datasets by trajectory
        A Dataset if all is in one file, or in its pieces in time.
    """
    check_choice("times", times, ("check", "last", "ignore"))
    check_choice("decimal", decimal, (None, ".", ","))
    if missing_value is not None:
        check_number("missing_value", missing_value)
    wanted = [variables] if isinstance(variables, str) else list(variables or ())
    opener = _Opener(wanted, group, trajectory_dim, time_dim, missing_value, encoding, decimal)
    if isinstance(paths, Mapping):
        members = {
            label: _merge(
                [opener.join(own) for own in opener.by_content(opener.read(files)).values()]
            )
            for label, files in paths.items()
        }
    else:
        members = opener.assemble(opener.read(paths), join)

    inner = {}
    for label, data in members.items():
        time = opener.time(data)
        if times == "last" and time in data.indexes:
            data = data.drop_duplicates(time, keep="last").sortby(time)
        data = select(data, sel or {}, isel or {}, str(label))
        members[label] = data.drop_vars([time], errors="ignore") if times == "ignore" else data
        inner[label] = dimensions.find_trajectory(members[label], trajectory_dim, time, False)
    if isinstance(paths, Mapping):
        return members
    return next(iter(members.values())) if len(members) == 1 else _by_member(members, inner)
