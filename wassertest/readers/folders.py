"""Which files hold the runs, among all that the tools leave beside them.

Files in a folder are ranked by their contents and names. The best rank that gives two runs is read.
"""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from ..inputs.dimensions import time_candidates, trajectory_candidates
from ..inputs.reading import Reading
from ..wording import listing
from . import formats
from .formats import arrays, netcdf, table, unread
from .paths import Found
from .source import FileRequest, NoDataError, Source, Sources

_NETCDF, _TABLE, _OTHER, _CONSOLE = range(4)
_TABLE_NAME = re.compile(
    r"colvar.*|.*\.(csv|tsv|tab|txt|dat|xvg|colvar|ener|traj)(\.gz|\.bz2|\.xz)?"
)
_SECONDARY = re.compile(r"hills.*|kernels.*|fes.*|.*[-_](diagnostic|profile)([-_]\d+)*\.csv")
_CONSOLE_NAME = re.compile(
    r"(.*[-_.])?(stdout|stderr|console|screen)([-_.].*)?|(slurm-.*|nohup)\.out|.*\.(err|[oe]\d+)"
)
_NO_DATA = re.compile(
    r"readme.*|licen[cs]e.*|coda.?index.*|.*\.(paramnames|ranges|covmat|progress|checkpoint|locked"
    r"|ind|ya?ml|toml|md|rst|py|sh|r|stan|ipynb|png|jpe?g|pdf|svg|html?)"
)
_STATE = re.compile(  # of WRF; CESM and E3SM; NEMO
    r"wrf(input|bdy|rst|fdda|lowinp)_.*|.*\.(i|r|rs|rst|rh\d)\.\d{4}-.*\.nc|.*_\d{8}_restart.*\.nc"
)
_BACKUP = re.compile(r"#.*#|bck\..*|.*(~|\.bak|\.orig)|~\$.*")


def read_file(path: Path, request: FileRequest) -> Sources:
    """Return the runs in one file."""
    try:
        with Source(path, request.encoding) as source:
            return formats.format_of(source).read(source, request)
    except MemoryError:
        raise MemoryError(f"Too little memory to read {path}. Thin it, or split it.") from None


def _why_beside(path: Path, console: bool) -> str | None:
    """Return why a file's name alone says that it is no run."""
    name = path.name.lower()
    if _BACKUP.fullmatch(name):
        return "a backup"
    if _STATE.fullmatch(name):
        return "a model's input or restart"
    if console and _CONSOLE_NAME.fullmatch(name):
        return "console output"
    return "no data, by its name" if _NO_DATA.fullmatch(name) else None


def _rank(path: Path, request: FileRequest) -> int:
    name = path.name.lower()
    if path.is_dir() or path.suffix.lower() in netcdf.SUFFIXES:
        return _NETCDF
    if _CONSOLE_NAME.fullmatch(name):
        return _CONSOLE
    try:
        with Source(path, request.encoding) as source:
            reader = formats.format_of(source) if path.is_file() else unread
    except (OSError, ValueError):  # it is raised again if the file turns out to matter
        reader = table
    declared = reader not in (table, unread) and not name.endswith(".out")
    first_hand = (declared or _TABLE_NAME.fullmatch(name)) and not _SECONDARY.fullmatch(name)
    return _NETCDF if reader is netcdf else _TABLE if first_hand or reader is arrays else _OTHER


def _pattern(path: Path) -> str:
    return re.sub(r"\d+", "#", path.name)


def _n_runs(sources: Sources) -> int:
    """Return how many runs there are, at the least."""
    each = (data for data in sources.values() if time_candidates(data))
    sizes = ([data.sizes[dim] for dim in trajectory_candidates(data)] for data in each)
    return sum(max(of_one, default=1) for of_one in sizes)


def _tables_of_runs(read: dict[Path, Sources]) -> dict[Path, Sources]:
    """Return those that are long enough, and whose columns other files have too."""
    first = {path: next(iter(sources.values())) for path, sources in read.items()}
    long = [path for path, data in first.items() if max(data.sizes.values(), default=0) >= 8]
    uses: Counter[object] = Counter()
    for path in long:
        uses.update(dict.fromkeys(first[path].data_vars, _n_runs(read[path])))
    shared = [path for path in long if any(uses[name] > 1 for name in first[path].data_vars)]
    kept = shared or long or list(read)
    patterns, contents = set(map(_pattern, kept)), {frozenset(first[x].data_vars) for x in kept}
    suffixes = {path.suffix for path in kept}
    return {
        path: sources
        for path, sources in read.items()
        if _pattern(path) in patterns
        or (path.suffix in suffixes and frozenset(first[path].data_vars) in contents)
    }


def _read_rank(
    paths: list[Path], rank: int, request: FileRequest
) -> tuple[dict[Path, Sources], dict[Path, Exception], Reading]:
    """Return the runs among some files, why the others failed, and the record of the first."""
    failed: dict[Path, Exception] = {}
    read, records = {}, {}
    for path in paths:
        of_file = replace(request, reading=Reading(quiet=True), named=False)
        try:
            read[path], records[path] = read_file(path, of_file), of_file.reading
        except (ValueError, OSError) as error:
            failed[path] = error
    read = read if rank == _NETCDF else _tables_of_runs(read)
    reading = Reading(quiet=True)
    for path in read:
        reading.add(records[path])
    return read, failed, reading


def _account_for(path: Path, error: Exception | None, kept: list[Path], reading: Reading) -> None:
    """Record why a file of the runs' rank is left out; raise if it is a run that is damaged."""
    alike = any(path.suffix == other.suffix for other in kept)
    if isinstance(error, netcdf.SavedResultError):
        reading.leave_out("file", path, "a saved result")
        return
    damaged = (alike or path.suffix in netcdf.SUFFIXES) and not isinstance(error, NoDataError)
    if error and (damaged or _pattern(path) in map(_pattern, kept)):
        raise error
    why = "no table like the runs'" if error else "too short, or its columns are in no other file"
    reading.leave_out("file", path, why)
    if alike:
        reading.warn(f"{path} was left out: {why}")


def _read_unnamed(paths: list[Path], request: FileRequest, needed: bool) -> dict[Path, Sources]:
    ranks = defaultdict(list)
    for path in paths:
        ranks[_rank(path, request)].append(path)
    tried = {}
    for rank in sorted(ranks):
        read, failed, _ = tried[rank] = _read_rank(ranks[rank], rank, request)
        damaged = [e for e in failed.values() if not isinstance(e, NoDataError)]
        if rank == _NETCDF and damaged:
            raise damaged[0]
        if sum(map(_n_runs, read.values())) > (rank != _NETCDF):
            break
    else:
        rank = next((rank for rank in tried if tried[rank][0]), -1)
    if rank < 0 and needed:
        errors = [error for _, failed, _ in tried.values() for error in failed.values()]
        names = listing((path.name for path in paths), 5) or "its files"
        none = NoDataError(f"The folder holds no runs among {names}. {errors[0] if errors else ''}")
        raise next((error for error in errors if not isinstance(error, NoDataError)), none)
    read, failed, reading = tried.get(rank, ({}, {}, Reading()))
    request.reading.add(reading)
    for path in (path for path in paths if path not in read):
        if path in ranks[rank]:
            _account_for(path, failed.get(path), list(read), request.reading)
        else:
            request.reading.leave_out("file", path, "not of the same kind as the runs")
    return read


def read_files(located: Found, request: FileRequest) -> dict[Path, Sources]:
    """Return the runs of each file that holds any, and record why the others are left out."""
    beside = {x: why for x in located.files if (why := _why_beside(x, console=x in located.named))}
    if len(beside) == len(located.files):  # then they are what was meant
        beside = {path: why for path, why in beside.items() if path not in located.named}
    for path, why in beside.items():
        request.reading.leave_out("file", path, why)
    files = [path for path in located.files if path not in beside]
    request, read = replace(request, n_files=len(files)), {}
    for path in files:
        if path in located.named:
            try:
                read[path] = read_file(path, request)
            except netcdf.SavedResultError:
                if not read and path == files[-1]:
                    raise
                request.reading.leave_out("file", path, "a saved result")
    read |= _read_unnamed([x for x in files if x not in located.named], request, needed=not read)
    return {path: read[path] for path in files if path in read}
