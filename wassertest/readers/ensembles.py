"""Files, globs and folders, opened as something that `fit` takes."""

import contextlib
from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..checks import check_choice, check_number
from ..inputs import dimensions, reading, wide
from ..inputs.areas import with_grid
from ..inputs.dates import from_digits
from ..inputs.frames import frame_runs
from ..inputs.variables import as_one_step, measurement_names, observable_names
from ..wording import argument, listing
from . import joining, stacks
from .folders import read_files
from .paths import PathLike, find_files, folders_of, short_names
from .selection import keep_variables, select
from .source import FileRequest, Run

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


def _read(paths: Paths, request: FileRequest) -> dict[str, tuple[xr.Dataset, list[str]]]:
    """Return the data of each file, or of each group or run in it, with its path; by name."""
    if isinstance(paths, pd.DataFrame):
        return {k: (data, []) for k, data in frame_runs(paths, request, "The DataFrame").items()}
    read, by_name = read_files(find_files(paths, request.reading), request), {}
    for (path, sources), name in zip(read.items(), short_names(list(read)), strict=True):
        for inner, data in sources.items():
            full = name if inner == "" else f"{name}:{inner}" if len(read) > 1 else str(inner)
            by_name[full] = data, [str(path)]
    return by_name


def _pieces(paths: Paths, request: FileRequest, times: str) -> dict[str, Run]:
    """Return what the files hold, less what has no time or none of the variables."""
    sources = _read(paths, request)

    def timed(find: Any) -> list[str]:
        return [k for k, (x, _) in sources.items() if request.time_dim in x.dims or find(x)]

    for name, (data, files) in sources.items() if not timed(dimensions.marked_times) else ():
        stamped = any(str(k).lower() == "time" and not x.ndim for k, x in data.variables.items())
        if (stamped and len(sources) > 1) or dimensions.is_snapshot(data, request):
            sources[name] = as_one_step(data), files
    names = timed(dimensions.marked_times) or timed(dimensions.time_candidates) or sources
    for name in sources.keys() - names:  # cell areas, say, often lie beside the runs
        request.reading.leave_out("file", sources[name][1][0], "it has no time dimension")
    kept, runs = {name: sources[name] for name in names}, {}
    for name, (data, files) in (keep_variables(kept, request) if request.selects else kept).items():
        try:
            time = dimensions.find_time(data, request)
        except ValueError as error:
            raise ValueError(f"{(*files, name)[0]}: {error}") from None
        dates = from_digits(data.variables[time]) if time in data.indexes else None
        if dates is not None and times != "ignore":
            request.reading.note("the times are read as dates", *files)
            data = data.assign_coords({time: dates})
        runs[name] = Run(with_grid(data, time), time, files)
    return stacks.unstack(runs, times, request.reading)


def _listed_run(label: Any, pieces: dict[str, Run]) -> Run:
    """Return the run that the user has listed the files of."""
    if len({tuple(piece.files) for piece in pieces.values()}) < len(pieces):
        raise ValueError(
            f"The files of {label!r} hold several runs ({listing(pieces, 3)}), but each entry of "
            "a dict is one. Pass the files as a list."
        )
    return joining.one_run(pieces)


def _observables(
    run: Run, member: Hashable, code: float | None, request: FileRequest
) -> xr.Dataset:
    """Return the data with bookkeeping as coordinates, and the missing value `code` masked."""
    data, needed = run.data, [run.time] if member is None else [run.time, member]
    names = observable_names(data, needed, request.reading, request.variables)
    if others := set(measurement_names(data, needed)) - set(names):
        data = data.set_coords(others)
    if code is not None:
        chosen = {name: data.variables[name] for name in names}.items()
        data = data.assign({k: x.where(~np.isclose(x.data, code, 1e-7, 0)) for k, x in chosen})
    if request.trajectory_dim == wide.COLUMNS and wide.is_table(data):
        data = wide.columns_as_runs(data, names)
    return data


def _by_member(runs: dict[str, Run], members: dict[str, Hashable]) -> dict[Any, Run]:
    """Split files that hold several trajectories, and note each one's file and folder."""
    items = []  # its own label, a label that tells the file too, the file's name, and the run
    for name, run in runs.items():
        if (dim := members[name]) not in run.data.dims:
            items.append((name, name, name, run))
            continue
        for k, label in enumerate(run.data[dim].values.tolist()):
            qualified = name if run.data.sizes[dim] == 1 else f"{name}:{label}"
            items.append((label, qualified, name, run._replace(data=run.data.isel({dim: k}))))
    short, long, names, split = zip(*items, strict=True)
    keys = short if len(set(short)) == len(short) and len(set(map(type, short))) == 1 else long
    if len(set(keys)) < len(keys):
        raise ValueError("A file has repeated member labels; make them unique.")
    by_key, folders = {}, folders_of(list(map(str, names)))
    for key, name, folder, run in zip(keys, names, folders, split, strict=True):
        origin = {"file": name, "folder": folder} if run.files else {}
        origin = {k: x for k, x in origin.items() if k not in run.data.variables}
        by_key[key] = run._replace(data=run.data.assign_coords(origin))
    return by_key


def _close(files: dict[str, Any], names: Iterable[str]) -> None:
    for name in names:
        if name in files:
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
        The dimensions, where their names and CF metadata do not tell. For a table, they are
        columns; ``trajectory_dim="columns"`` makes each column a trajectory.
    join : bool, default True
        Whether files that are named alike and follow one another in time are joined.
    times : {"check", "last", "split", "ignore"}, default "check"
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
        A Dataset if the files hold one run, or one array with a dimension of runs. Either has
        ``close()``, and works in a ``with`` statement.

    Raises
    ------
    ValueError
        If the files cannot be read as runs. The message names the file, the cause and a remedy.
    FileNotFoundError
        If a path names nothing.

    See Also
    --------
    load : Read a saved result.

    Examples
    --------
    >>> import pandas as pd
    >>> from wassertest import open_ensemble
    >>> list(open_ensemble(pd.DataFrame({"run": ["a", "a", "b", "b"], "x": [1.0, 4, 2, 3]})))
    ['a', 'b']
    """
    check_choice("times", times, ("check", "last", "split", "ignore"))
    check_choice("decimal", decimal, (None, ".", ","))
    if missing_value is not None:
        check_number("missing_value", missing_value)
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        problem = f"{argument('encoding', encoding)} is not known"
        raise ValueError(f"{problem}; try cp1252 or utf-16.") from None
    wanted = [variables] if isinstance(variables, str) else list(variables or ())
    request = FileRequest(
        trajectory_dim, time_dim, wanted, group=group, encoding=encoding, decimal=decimal
    )
    with contextlib.ExitStack() as on_error:
        on_error.callback(_close, request.files, request.files)
        if isinstance(paths, Mapping):
            runs = {k: _listed_run(k, _pieces(x, request, times)) for k, x in paths.items()}
        else:
            runs = _pieces(paths, request, times)
            if not isinstance(paths, pd.DataFrame):
                runs = joining.assemble(runs, join, request.reading)
        alone, members = len(runs) == 1 and not isinstance(paths, Mapping), {}
        for label, run in runs.items():
            member = dimensions.find_trajectory(run.data, request, run.time, alone)
            data = _observables(run, member, missing_value, request)
            if times == "last" and run.time in data.indexes:
                data = data.drop_duplicates(run.time, keep="last").sortby(run.time)
            data = select(data, sel or {}, isel or {}, str(label))
            data = data.drop_vars([run.time], errors="ignore") if times == "ignore" else data
            runs[label] = run._replace(data=dimensions.marked(data, run.time, member))
            members[label] = "trajectory" if "trajectory" in data.dims else member
        if not (alone or isinstance(paths, Mapping)):
            runs = _by_member(runs, members)
        on_error.pop_all()
    _close(request.files, request.files.keys() - {x for run in runs.values() for x in run.files})
    request.reading.files = {label: list(dict.fromkeys(run.files)) for label, run in runs.items()}
    record = {reading.ATTR: request.reading.to_json()}
    for run in runs.values():
        run.data.attrs = run.data.attrs | record
        run.data.set_close(partial(_close, request.files, run.files))
    opened = Runs({label: run.data for label, run in runs.items()})
    return next(iter(opened.values())) if alone else opened
