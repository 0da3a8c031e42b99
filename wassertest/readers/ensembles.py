"""Files, globs and folders, opened as something that `fit` takes."""

import contextlib
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..checks import check_choice, check_number
from ..inputs import dimensions, wide
from ..inputs.frames import frame_runs
from ..inputs.reading import KEY, Reading
from ..inputs.variables import measurement_names, observable_names
from ..wording import argument, listing
from . import joining, stacks
from .folders import read_files
from .joining import Run
from .paths import PathLike, find_files, folders_of, short_names
from .selection import keep_variables, select
from .source import FileRequest, Sources
from .times import as_one_step

Paths: TypeAlias = PathLike | Iterable[PathLike] | pd.DataFrame


class Runs(dict[Any, xr.Dataset]):
    """Datasets by trajectory, which can be closed together."""

    def close(self) -> None:
        """Release the files."""
        for data in self.values():
            data.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()


@dataclass(frozen=True)
class _Opener:
    """The steps of `open_ensemble`."""

    request: FileRequest
    times: str

    def time(self, data: xr.Dataset) -> Hashable:
        return dimensions.find_time(data, self.request.time_dim, self.request.trajectory_dim)

    def _read(self, paths: Paths) -> tuple[Sources, dict[str, str]]:
        """Return the data of each file, or of each group or run in it, and their files; by name."""
        request, sources, origins = self.request, {}, {}
        if isinstance(paths, pd.DataFrame):
            return frame_runs(paths, request, "The DataFrame"), {}
        read = read_files(find_files(paths, request.reading), request)
        for (path, own), name in zip(read.items(), short_names(list(read)), strict=True):
            for inner, data in own.items():
                full = name if inner == "" else f"{name}:{inner}" if len(read) > 1 else str(inner)
                sources[full], origins[full] = data, str(path)
        return sources, origins

    def sources(self, paths: Paths) -> tuple[Sources, dict[str, str]]:
        """Return `_read`, less what has no time or none of the variables, and unstacked."""
        request, (sources, origins) = self.request, self._read(paths)

        def timed(data: xr.Dataset, find: Any = dimensions.marked_times) -> bool:
            return request.time_dim in data.dims or bool(find(data))

        if not any(map(timed, sources.values())) and len(sources) > 1:
            sources = {name: as_one_step(data) for name, data in sources.items()}
        find = (
            dimensions.marked_times
            if any(map(timed, sources.values()))
            else dimensions.time_candidates
        )
        kept = {name: data for name, data in sources.items() if timed(data, find)} or sources
        for name in sources.keys() - kept.keys():  # cell areas, say, often lie beside the runs
            request.reading.leave_out("file", origins.get(name, name), "it has no time dimension")
        if request.variables:
            kept = keep_variables(kept, origins, request)
        for name, data in kept.items():
            try:
                self.time(data)
            except ValueError as error:
                raise ValueError(f"{origins.get(name, name)}: {error}") from None
        found = stacks.unstack(kept, self.time, self.times, request.reading)
        origins = {new: origins[old] for old, own in found.items() for new in own if old in origins}
        return {new: data for own in found.values() for new, data in own.items()}, origins

    def listed_run(self, label: Any, paths: Paths) -> Run:
        """Return the run that the user has listed the files of."""
        sources, origins = self.sources(paths)
        if len(set(origins.values())) < len(origins):
            raise ValueError(
                f"The files of {label!r} hold several runs ({listing(sources, 3)}), but each "
                "entry of a dict is one. Pass the files as a list."
            )
        data, names = joining.one_run(sources, self.time)
        return Run(data, [origins[name] for name in names if name in origins])

    def runs(self, paths: Paths, join: bool) -> dict[str, Run]:
        """Return the runs that the files make up, with the paths as their names."""
        sources, origins = self.sources(paths)
        if not origins:
            return {label: Run(data, []) for label, data in sources.items()}
        found = joining.assemble(sources, self.time, join, self.request.reading)
        return {
            label: Run(data, [origins[x] for x in names]) for label, (data, names) in found.items()
        }

    def tidy(
        self, data: xr.Dataset, sel: Any, isel: Any, code: float | None, label: Any
    ) -> xr.Dataset:
        """Select, mask the missing value `code`, and turn bookkeeping into coordinates."""
        request, time = self.request, self.time(data)
        if self.times == "last" and time in data.indexes:
            data = data.drop_duplicates(time, keep="last").sortby(time)
        member = dimensions.find_trajectory(data, request.trajectory_dim, time, False)
        needed = [time] if member is None else [time, member]
        names = observable_names(data, needed, request.reading, request.variables)
        if others := set(measurement_names(data, needed)) - set(names):
            data = data.set_coords(others)
        if code is not None:
            own = {name: data.variables[name] for name in names}
            data = data.assign(
                {k: x.where(~np.isclose(x.data, code, rtol=1e-7, atol=0)) for k, x in own.items()}
            )
        if request.trajectory_dim == wide.COLUMNS and wide.is_table(data):
            data = wide.columns_as_runs(data, names)
        data = select(data, sel, isel, str(label)) if sel or isel else data
        return data.drop_vars([time], errors="ignore") if self.times == "ignore" else data

    def by_member(self, runs: dict[str, Run]) -> dict[Any, Run]:
        """Split files that hold several trajectories, and note each one's file and folder."""
        labels, items = [], []
        for name, (data, files) in runs.items():
            dim = dimensions.find_trajectory(
                data, self.request.trajectory_dim, self.time(data), False
            )
            if dim is None:
                labels.append((name, name))
                items.append((name, data, files))
                continue
            for k, label in enumerate(data[dim].values.tolist()):
                labels.append((label, name if data.sizes[dim] == 1 else f"{name}:{label}"))
                items.append((name, data.isel({dim: k}), files))
        own, qualified = zip(*labels, strict=True)
        keys = own if len(set(own)) == len(own) and len(set(map(type, own))) == 1 else qualified
        if len(set(keys)) < len(keys):
            raise ValueError("A file has repeated member labels; make them unique.")
        found, folders = {}, folders_of([str(name) for name, _, _ in items])
        for key, (name, data, files), folder in zip(keys, items, folders, strict=True):
            origin = {"file": name, "folder": folder} if files else {}
            found[key] = Run(
                data.assign_coords({k: x for k, x in origin.items() if k not in data.variables}),
                files,
            )
        return found


def _close(files: dict[str, Any], names: Iterable[str]) -> None:
    for name in (name for name in names if name in files):
        files[name].close()


def open_ensemble(
    paths: Paths | Mapping[Any, Paths],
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
        Files, globs or folders. A dict says which files make up each trajectory. A DataFrame is
        read as its file would be.
    variables : str or list of str, optional
        The observables; by default every numeric variable along the time that is no
        bookkeeping, such as a counter or the wall-clock time.
    sel, isel : dict, optional
        Selections by label and by position, as in xarray. A float takes the nearest point
        within the grid, with a warning if it is not the one asked for.
    group : str, optional
        The netCDF group. By default the root, the only group or "posterior"; else each group
        is a trajectory.
    trajectory_dim, time_dim : str, optional
        The dimensions, where their names and CF metadata do not tell. Pass them to the
        estimator too. For a table, they are columns; ``trajectory_dim="columns"`` makes each
        column a trajectory.
    join : bool
        Whether files that are named alike and follow one another in time are joined.
    times : {"check", "last", "split", "ignore"}
        Where a time is repeated with other values, as after a restart: let `fit` refuse it,
        keep the last, start a new trajectory wherever the time starts again, or drop the time
        coordinate and take the steps as they stand.
    missing_value : float, optional
        A code for missing values that the files do not declare, such as -999.
    encoding, decimal : str, optional
        For text tables, where they cannot be detected.

    Returns
    -------
    Dataset, or dict of Datasets by trajectory
        A Dataset if all is in one file, or in its pieces in time. Either has ``close()``, and works
        in a ``with`` statement.
    """
    check_choice("times", times, ("check", "last", "split", "ignore"))
    check_choice("decimal", decimal, (None, ".", ","))
    if missing_value is not None:
        check_number("missing_value", missing_value)
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"{argument('encoding', encoding)} is not known; try cp1252 or utf-16."
        ) from None
    wanted = [variables] if isinstance(variables, str) else list(variables or ())
    reading = Reading()
    request = FileRequest(reading, trajectory_dim, time_dim, wanted, group, encoding, decimal)
    opener, closing = _Opener(request, times), partial(_close, request.files, request.files)
    with contextlib.ExitStack() as on_error:
        on_error.callback(closing)
        if isinstance(paths, Mapping):
            runs = {label: opener.listed_run(label, files) for label, files in paths.items()}
        else:
            runs = opener.runs(paths, join)
        for label, (data, files) in runs.items():
            runs[label] = Run(opener.tidy(data, sel or {}, isel or {}, missing_value, label), files)
        alone = len(runs) == 1 and not isinstance(paths, Mapping)
        if not (alone or isinstance(paths, Mapping)):
            runs = opener.by_member(runs)
        on_error.pop_all()
    _close(
        request.files, request.files.keys() - {name for run in runs.values() for name in run.names}
    )
    for label, (data, files) in runs.items():
        reading.files[label], data.encoding = list(dict.fromkeys(files)), {KEY: reading}
        data.set_close(partial(_close, request.files, files))
    return (
        next(iter(runs.values())).data if alone else Runs({k: run.data for k, run in runs.items()})
    )
