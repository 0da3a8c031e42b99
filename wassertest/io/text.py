"""One trajectory from a text table, as simulation codes and spreadsheets write them."""

import bz2
import codecs
import csv
import gzip
import re
import warnings
from collections import Counter
from collections.abc import Hashable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xvg", ".colvar")

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_MISSING = frozenset({"", "na", "nan", "-nan", "n/a", "#n/a", "null", "none", "-", "--", "?", "."})
_NUMBER = re.compile(
    r"[-+]?(?:[.,]?\d[\d.,' ]*(?:[ed][-+]?\d+)?|\d*\.\d+[-+]\d{3}|inf(?:inity)?)", re.IGNORECASE
)
_DATE = re.compile(r"\d{4}-\d\d(?:-\d\d)?(?:[T ].*)?|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?: .*)?")
_CLOCK = re.compile(
    r"(?:time|date|datetime)(?:[_ ].*)?|time_?st(?:ep|amp)s?|(?:step|frame|draw)s?|iter(?:ation)?s?"
)
_CALENDAR = frozenset({"year", "month", "day", "hour", "minute", "doy"})
_WITH_UNITS = re.compile(r"(.+?)(?:\s*\((?!\d+[,)])(.*)\)|\s+\[(.*)\])")
_LEGEND = re.compile(r'@\s*s(\d+)\s+legend\s+"(.*)"')
_AXIS = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"')


class Row(NamedTuple):
    """The fields of one line."""

    line: int
    fields: list[str]


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    try:
        raw = {".gz": gzip.decompress, ".bz2": bz2.decompress}.get(path.suffix, bytes)(raw)
    except (OSError, EOFError, ValueError) as error:
        raise ValueError(f"{path} is truncated or damaged ({error}).") from error
    encoding = encoding or next((name for bom, name in _BOMS.items() if raw.startswith(bom)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) / 3:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:  # digits are the same in all code pages: only names can be off
        text = raw.decode(encoding or "cp1252", errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError(f"{path} is neither netCDF nor a text table.")
    plain = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0x2019: "'", 0xFEFF: None, 0x200B: None}
    return text.translate(plain).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _split(lines: list[str], delimiter: str | None) -> list[list[str]]:
    if delimiter is None:
        return [
            re.findall(r'(?<=")[^"\s][^"]*(?=")|[^"\s]+', x) if '"' in x else x.split()
            for x in lines
        ]
    return [
        [
            f.strip()
            for f in (
                next(csv.reader([x], delimiter=delimiter, skipinitialspace=True))
                if '"' in x
                else x.split(delimiter)
            )
        ]
        for x in lines
    ]


def _is_data(fields: list[str]) -> bool:
    """Return whether a row is mostly values. A title with a year in it is not."""
    filled = [field for field in fields if field]
    values = sum(
        bool(_NUMBER.fullmatch(f) or _DATE.fullmatch(f) or f.lower() in _MISSING) for f in filled
    )
    return values > 0 and (values == len(filled) or 2 * values >= len(filled))


def _delimiter(lines: list[str], decimal: str | None, path: Path) -> str | None:
    """Return the delimiter, None for white space, judged by lines from the middle."""
    sample = lines[len(lines) // 2 :][:50]
    for delimiter in ";\t|":
        if sum(delimiter in line for line in sample) > len(sample) / 2:
            spaced = delimiter == "\t" and all(re.search(r"\.\d+ +[-+.\d]", x) for x in sample)
            return None if spaced else delimiter
    if not any("," in line for line in sample) or (decimal == "," and '"' not in "".join(sample)):
        return None
    words = [word for line in sample for word in line.split()]
    if decimal is None and all(re.fullmatch(r"[-+]?\d+(,\d+([eEdD][-+]?\d+)?)?", w) for w in words):
        if len(words) > len(sample):
            return None
        header = [line for line in lines[:20] if not _is_data(re.split("[, ]+", line.strip()))]
        if header:
            return "," if "," in header[-1] else None
        if not _is_counter(np.array([float(word.partition(",")[0]) for word in words])):
            raise ValueError(
                f"{path}: {words[0]!r} could be one number or two. Say which with decimal=',' or "
                "decimal='.' (--decimal)."
            )
    return ","


def _decimal_mark(rows: list[Row], delimiter: str | None, path: Path) -> str:
    fields = [
        f
        for row in rows[:2000]
        for f in row.fields
        if _NUMBER.fullmatch(f) and not _DATE.fullmatch(f)
    ]
    if not any("," in field for field in fields):
        return "."

    def could_group(mark: str, decimal: str) -> bool:
        pattern = rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{decimal}\d*)?"
        return all(re.fullmatch(pattern, field) for field in fields if mark in field)

    point, comma = could_group(",", "."), could_group(".", ",")
    if point and comma and delimiter == ";" and not any("." in field for field in fields):
        return ","
    if point == comma:
        example = next(field for field in fields if "," in field)
        raise ValueError(
            f"{path}: it is unclear whether the comma in {example!r} is the decimal mark. Say so "
            "with decimal=',' or decimal='.' (--decimal)."
        )
    return "." if point else ","


def _number(field: str, decimal: str) -> float:
    if field.lower() in _MISSING:
        return np.nan
    if not _NUMBER.fullmatch(field):
        raise ValueError(field)
    grouping = "." if decimal == "," else ","
    plain = re.sub(rf"(?<=\d)[{grouping}' ](?=\d{{3}}(?!\d))", "", field)
    if grouping in plain:
        raise ValueError(field)
    plain = re.sub(r"[dD]|(?<=\d)(?=[-+])", "e", plain.replace(",", "."))  # Fortran exponents
    return float(plain)


def _column(rows: list[Row], k: int, decimal: str, path: Path) -> np.ndarray | None:
    """Return a column as numbers or dates; None if it is text."""
    fields = [row.fields[k] for row in rows]
    if decimal == "." and "_" not in "".join(fields):
        try:
            return np.array(fields, float)
        except ValueError:
            pass
    filled = [field for field in fields if field.lower() not in _MISSING]
    if filled and all(_DATE.fullmatch(field) for field in filled):
        try:
            return pd.to_datetime(fields, format="ISO8601", utc=True).tz_localize(None).to_numpy()
        except ValueError:  # day and month could be either way round: the rows keep their order
            return None
    if (
        sum(bool(re.match(r"[-+]?[.,]?\d", f)) and not re.search("[:/]", f) for f in filled)
        < len(filled) / 2
    ):
        return None
    values = np.empty(len(rows))
    for i, row in enumerate(rows):
        try:
            values[i] = _number(row.fields[k], decimal)
        except ValueError:
            raise ValueError(
                f"{path}, line {row.line}: {row.fields[k]!r} is not a number. Correct or remove it, "
                "or write NaN for a missing value."
            ) from None
    return values


def _is_counter(values: np.ndarray) -> bool:
    """Return whether values mostly rise by one fixed step, as times do between restarts."""
    steps = np.diff(values)
    step = np.median(steps) if steps.size > 1 else np.nan
    return bool(abs(step) > 0 and np.mean(np.abs(steps - step) <= 0.05 * abs(step)) >= 0.8)


def _cut_off(rows: list[Row], width: int) -> bool:
    """Return whether a last line with no line end is incomplete."""
    if len(rows[-1].fields) < width:
        return True
    last, others = (
        rows[-1].fields[width - 1],
        [r.fields[-1] for r in rows[-1001:-1] if r.fields[-1]],
    )
    if len(others) < 7 or not _NUMBER.fullmatch(others[-1]):
        return False
    if not (_NUMBER.fullmatch(last) or last.lower() == "nan"):
        return True
    return len(last.lstrip("+-")) < min(len(other.lstrip("+-")) for other in others) and (
        len({len(re.sub(r"^[-+]?\d*", "", other)) for other in others}) == 1
        or len(last) < len(others[-1]) / 2
    )


def _names(above: list[str], width: int, delimiter: str | None) -> list[str]:
    """Return the columns' names from the lines above the data; "" where there is none."""
    legends = {int(m[1]) + 1: m[2] for line in above if (m := _LEGEND.match(line))}
    axes = {m[1]: m[2] for line in above if (m := _AXIS.match(line))}
    if legends or axes:  # Grace, as GROMACS writes it
        only = axes.get("y", "") if width == 2 and not axes.get("y", "").startswith("(") else ""
        return [axes.get("x") or "time", *(legends.get(k, only) for k in range(1, width))]
    for line in above:
        if line.startswith("#! FIELDS") and len(line.split()) == width + 2:  # PLUMED
            return line.split()[2:]
    plain = [line for line in above if line[0] not in "#@%"]
    for line in [*plain[::-1][:2], *[x for x in above if x not in plain][::-1][:2]]:
        text = line.lstrip("#@%! ") if line[0] in "#@%" else line
        for mark in (delimiter, None, ","):
            glued = re.sub(r" +(?=[(\[])", "\0", text)
            for candidate in (text, glued) if mark is None else (text,):
                names = [name.replace("\0", " ") for name in _split([candidate], mark)[0]]
                names = names[:width] if not any(names[width:]) else names
                units_only = all(re.fullmatch(r"([(\[].*[)\]])?", name) for name in names)
                if len(names) == width and not units_only:
                    return names
                if (
                    len(names) == width - 1 > 0
                    and line in plain
                    and mark == delimiter
                    and '"' in line
                ):
                    return ["", *names]  # R leaves the row names without a heading
    return [""] * width


def _rows(path: Path, text: str, decimal: str | None) -> tuple[list[Row], list[str], str | None]:
    """Return the data rows, all of one width, the columns' names and the delimiter."""
    numbered = [(n, x.strip(" ")) for n, x in enumerate(text.split("\n"), 1) if x.strip(' \t,;|"')]
    body = [(n, x) for n, x in numbered if x.lstrip()[0] not in "#@%" or x.startswith("#N/A")]
    body = [(n, x.partition(" #")[0] if x[0] != '"' and " #N/A" not in x else x) for n, x in body]
    delimiter = _delimiter([x for _, x in body], decimal, path)
    rows = [
        Row(n, f) for (n, _), f in zip(body, _split([x for _, x in body], delimiter), strict=True)
    ]
    width = Counter(len(row.fields) for row in rows[len(rows) // 3 :]).most_common(1) or [(0, 0)]
    size = width[0][0]

    def shape(row: Row) -> list[bool]:
        return [bool(_NUMBER.fullmatch(f)) or f.lower() in _MISSING for f in row.fields]

    model = next((shape(r) for r in rows[len(rows) // 2 :] if len(r.fields) == size), [])
    starts = (
        k
        for k, row in enumerate(rows)
        if len(row.fields) == size
        and any(model)
        and (any(row.fields[1:]) or size == 1 or _is_data(row.fields))
        and sum(a and b and bool(f) for a, b, f in zip(shape(row), model, row.fields, strict=True))
        > 0
        and sum(b and not a for a, b in zip(shape(row), model, strict=True)) * 2 < sum(model)
    )
    if (first := next(starts, None)) is None:
        raise ValueError(f"{path} holds no table of numbers.")
    if (
        rows[first].fields[-size + 1 :] == [str(k) for k in range(size - 1)]
        and not rows[first].fields[0]
    ):
        first += 1  # pandas' numbered heading
    header = {tuple(row.fields) for row in rows[:first]}
    above = [x for n, x in numbered if n < rows[first].line]
    rows = [row for row in rows[first:] if tuple(row.fields) not in header and row.fields != ["&"]]
    last_line = rows[-1].line == text.count("\n") + 1
    if len(rows[-1].fields) < size or (last_line and _cut_off(rows, size)):
        warnings.warn(f"{path}: line {rows.pop().line} is cut off and was left out.", stacklevel=4)
    for row in rows:
        if len(row.fields) < size or any(row.fields[size:]):
            raise ValueError(
                f"{path}, line {row.line}: found {len(row.fields)} fields where the table has "
                f"{size}. Complete or remove the line."
            )
    return rows, _names(above, size, delimiter), delimiter


def read_table(path: Path, encoding: str | None, decimal: str | None) -> xr.Dataset:
    """Return each numeric column as a variable along "time". Time columns are no observables."""
    rows, names, delimiter = _rows(path, _decode(path, encoding), decimal)
    decimal = decimal or _decimal_mark(rows, delimiter, path)
    variables: dict[str, xr.Variable] = {}
    clocks = []
    for k, heading in enumerate(names):
        values = _column(rows, k, decimal, path)
        if values is None or (not heading and values.dtype.kind == "f" and np.isnan(values).all()):
            continue
        match = _WITH_UNITS.fullmatch(heading)
        name, units = (match[1], match[2] or match[3]) if match else (heading, "")
        variable = xr.Variable("time", values, {"units": units} if units else {})
        named = (
            _CLOCK.fullmatch(name.lower())
            and (
                name.lower() in ("time", "step", "frame", "draw")
                or np.mean(np.diff(values) > 0) > 0.8
            )
            if values.dtype.kind == "f"
            else True
        )
        if named or (len(names) > 1 and (k == 0 or name.lower() == "t") and _is_counter(values)):
            clocks.append((not named, variable))
        elif name.lower() not in _CALENDAR:
            name = name or f"column{k + 1}"
            if name in variables:
                raise ValueError(f"{path} has two columns named {name!r}; rename one.")
            variables[name] = variable
    if not variables:
        raise ValueError(f"{path} has no column of numbers besides the time.")
    return xr.Dataset(variables, {"time": min(clocks, key=lambda c: c[0])[1]} if clocks else {})


def with_time(table: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Make the column `name` the time, and call the dimension so."""
    if name in table.data_vars:
        return table.drop_vars("time", errors="ignore").set_coords(name).swap_dims(time=name)
    return table.rename({"time": name})
