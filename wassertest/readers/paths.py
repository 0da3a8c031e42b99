"""From what a user types to a list of files, and short names for them."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from . import netcdf

PathLike = str | os.PathLike[str]

_TABLE = re.compile(r"(?!readme)(colvar.*|.*\.(csv|tsv|tab|txt|dat|xvg|colvar|ener)(\.gz|\.bz2)?)")


def natural(text: object) -> list[Any]:
    """Sort key under which run2 comes before run10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", str(text)))]


def short_names(paths: list[Path]) -> list[str]:
    """Return each path from where they part, without its suffix if they stay distinct."""
    root = os.path.commonpath([path.absolute().parent for path in paths])
    relative = [path.absolute().relative_to(root) for path in paths]
    bare = [path.with_suffix("").as_posix() for path in relative]
    return bare if len(set(bare)) == len(set(relative)) else [path.as_posix() for path in relative]


def _in_folder(folder: Path) -> list[Path]:
    """Return the netCDF files and zarr stores below `folder`, or else its tables."""
    found = []
    for parent, folders, files in os.walk(folder):
        stores = [name for name in folders if netcdf.is_zarr(Path(parent, name))]
        folders[:] = [name for name in folders if name not in stores and name[0] != "."]
        found += [Path(parent, name) for name in files + stores if name[0] != "."]
    binary = [path for path in found if path.is_dir() or path.suffix.lower() in netcdf.SUFFIXES]
    tables = [path for path in found if _TABLE.fullmatch(path.name.lower())]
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
