"""From what a user types to a list of files, and short names for them."""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ..inputs.reading import Reading
from ..wording import natural
from .formats.netcdf import is_zarr
from .source import check_file

PathLike = str | os.PathLike[str]

_VERSION = re.compile(r"v\d+|d\d{8}|latest")
_CMIP_NAME = re.compile(r"(.*_r\d+i\d+p\d+.*?)(?:_(\d+)-(\d+))?\.nc")


class Found(NamedTuple):
    """Files, in natural order."""

    files: list[Path]
    named: set[Path]  # those that were given by name or pattern, and not by their folder


def _is_version(folder: str, file: Path) -> bool:
    return bool(_VERSION.fullmatch(folder) and _CMIP_NAME.fullmatch(file.name))


def short_names(paths: list[Path]) -> list[str]:
    """Return each path from where they part, without version folder and suffix if that will do."""
    absolute = [Path(os.path.abspath(path)) for path in paths]
    current = [x.parent.parent / x.name if _is_version(x.parent.name, x) else x for x in absolute]
    absolute = current if len(set(current)) == len(paths) else absolute
    root = os.path.commonpath([path.parent for path in absolute])
    relative = [path.relative_to(root) for path in absolute]
    bare = [path.with_suffix("").as_posix() for path in relative]
    return bare if len(set(bare)) == len(set(relative)) else [path.as_posix() for path in relative]


def folders_of(runs: list[str]) -> list[str]:
    """Return, for each run's name, the innermost folder above it that holds other runs too."""
    above = [[x.as_posix() for x in Path(run).parents[:-1]] for run in runs]
    held = Counter(folder for folders in above for folder in folders)
    return [next((x for x in own if held[x] > 1), own[-1] if own else "") for own in above]


def _in_folder(folder: Path, reading: Reading) -> list[Path]:
    """Return the files and zarr stores below `folder`, through links too, each once."""
    paths = []

    def fail(error: OSError) -> None:
        raise error

    for parent, folders, files in os.walk(folder, onerror=fail, followlinks=True):
        stores = [name for name in folders if is_zarr(Path(parent, name))]
        above = {x.resolve() for x in (Path(parent), *Path(parent).absolute().parents)}
        inner = (name for name in folders if name not in stores and name[0] != ".")
        folders[:] = [name for name in inner if Path(parent, name).resolve() not in above]
        paths += [Path(parent, name) for name in files + stores if name[0] != "."]
    kept: dict[Path, Path] = {}
    for path in sorted(
        paths, key=lambda x: ("latest" in x.parts or "files" in x.parts, x.is_symlink(), natural(x))
    ):
        if kept.setdefault(path.resolve(), path) is not path:
            reading.leave_out("file", path, "a link to another of the files")
    return sorted(kept.values(), key=natural)


def _superseded(files: list[Path]) -> set[Path]:
    """Return the files of a CMIP archive whose dates a later version has too."""
    datasets = defaultdict(list)
    for path in files:
        folder = path.absolute().parent
        if (match := _CMIP_NAME.fullmatch(path.name)) and _VERSION.fullmatch(folder.name):
            rank = float("inf") if folder.name == "latest" else int(folder.name[1:])
            dates = (match[2] or "").ljust(14, "0"), (match[3] or "").ljust(14, "9")
            datasets[folder.parent, match[1]].append((rank, *dates, path))
    return {
        path
        for versions in datasets.values()
        for rank, first, last, path in versions
        if any(later > rank and start <= last and first <= end for later, start, end, _ in versions)
    }


def find_files(paths: PathLike | Iterable[PathLike], reading: Reading) -> Found:
    """Expand globs and folders."""
    files: list[Path] = []
    named: set[Path] = set()
    versions_wanted = False
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        matches = [Path("/dev/stdin" if given == "-" else given).expanduser()]
        if not matches[0].exists() and re.search(r"[*?\[]", str(given)):
            matches = [Path(match) for match in glob.glob(str(matches[0]), recursive=True)]
            if not matches:
                raise FileNotFoundError(f"No file matches the pattern {str(given)!r}.")
        for path in sorted(matches, key=natural):
            if not path.is_dir() or is_zarr(path):
                if not path.exists():
                    check_file(path)
                files.append(path)
                named.add(path)
                continue
            versions_wanted |= len(matches) == 1 and bool(_VERSION.fullmatch(path.name))
            if not (inside := _in_folder(path, reading)):
                raise FileNotFoundError(f"The folder {path} holds no files.")
            files += inside
    if not files:
        raise ValueError("No files were given.")
    files = list(dict.fromkeys(files))
    compared = versions_wanted or len(named) == len(files) == 2
    old = set() if compared else _superseded(files)
    for path in filter(old.__contains__, files):
        reading.leave_out("file", path, "a later version replaces it")
    return Found([path for path in files if path not in old], named)
