"""Formats that are known and not read, each with a way on."""

import re

from ..source import FileRequest, NoDataError, Source, Sources

_FRAME = "read it with pandas.read_{}, and pass the DataFrame to fit or write it with to_csv"
_COORDINATES = "compute observables with MDAnalysis or the like, and save them as a table"
_BY_SUFFIX = {
    "parquet|pq": ("Parquet", _FRAME.format("parquet")),
    "feather|arrow": ("Feather", _FRAME.format("feather")),
    "jsonl?": ("JSON", _FRAME.format("json")),
    "db|sqlite3?": ("a database", _FRAME.format("sql")),
    "xls[xm]?|ods": ("a spreadsheet", "save it as CSV"),
    "zip|tar|tgz": ("an archive", "unpack it, and pass the folder"),
    "gri?b[12]?": ("GRIB", "convert it with 'cdo -f nc copy', or open it with xarray and cfgrib"),
    "hdf4?": ("HDF4", "convert it to netCDF with h4tonccf"),
    "mat": ("a MATLAB file", "read it with scipy.io.loadmat, and pass the arrays to fit"),
    "rds|rda(ta)?": ("R data", "write it from R with write.csv"),
    "edr": ("a GROMACS energy file", "write an .xvg from it with 'gmx energy'"),
    "xtc|trr|dcd|pdb|gro|xyz": ("a file of coordinates", _COORDINATES),
    "pkl|pickle|joblib|pt": ("a pickle", "if you trust it, load it and pass its arrays to fit"),
}
# Text that would pass for a table.
_BY_LINE = {
    rb"ITEM: TIME": ("a LAMMPS dump", f"pass the log instead, or {_COORDINATES}"),
    rb"Info: NAMD ": ("a NAMD log", "make a table of it with grep -E '^(ETITLE|ENERGY):'"),
    rb"# Time[sS]tep Number-of-(rows|chunks|bins|time-windows)": (
        "a LAMMPS file with a block of rows for each step",
        "stack the blocks as an array (step, row), and pass that to fit or save it as .npy",
    ),
}


def _entries(source: Source) -> list[tuple[str, str]]:
    name = source.path.name.lower()
    named = [x for key, x in _BY_SUFFIX.items() if re.search(rf"\.({key})(\.[gbx]z2?)?$", name)]
    return named + [x for line, x in _BY_LINE.items() if re.search(rb"(?m)^" + line, source.head)]


def recognises(source: Source) -> bool:
    """By the suffix, or by a line."""
    return bool(_entries(source))


def read(source: Source, request: FileRequest) -> Sources:
    """Refuse it."""
    name, remedy = _entries(source)[0]
    raise NoDataError(f"{source.path} is {name}, which is not read: {remedy}.")
