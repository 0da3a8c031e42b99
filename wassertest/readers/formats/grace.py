"""Grace's .xvg, as GROMACS writes it. Legends name the columns, or the sets that ``&`` parts."""

import re

import numpy as np

from ...inputs.columns import Column
from ...inputs.tables import to_runs
from ..source import FileRequest, Source, Sources
from ..text.headings import names_and_units, split_units
from ..text.parse import Table, parse

_LEGEND = re.compile(r'@\s*(?:s(\d+)\s+legend|legend string\s+(\d+))\s+"(.*)"')
_AXIS = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"')
_GREEK = {r"\xl\f{}": "λ", r"\xD\f{}": "Δ", r"\8l\4": "λ", r"\8D\4": "Δ"}


def recognises(source: Source) -> bool:
    """By its directives, or its suffix."""
    directive = re.search(r"^@\s*(s\d+|[xy]axis|title|TYPE)\b", source.opening, re.MULTILINE)
    return bool(directive) or ".xvg" in source.path.suffixes


def _plain(text: str) -> str:
    for code, letter in _GREEK.items():
        text = text.replace(code, letter)
    return text


def _series(lines: list[str], n: int) -> list[tuple[str, str]]:
    """Return the names and units of `n` series; "" where there is none."""
    legends = {int(m[1] or m[2]): _plain(m[3]) for line in lines if (m := _LEGEND.match(line))}
    label = next((m[2] for line in lines if (m := _AXIS.match(line)) and m[1] == "y"), "")
    units = re.findall(r"\(((?:[^()]|\([^()]*\))*)\)", _plain(label))
    if len(units) != n:
        units = [units[0] if len(units) == 1 else ""] * n
    only = _plain(label).partition("(")[0].strip() if n == 1 else ""
    named = split_units([legends.get(k, only) for k in range(n)])
    # In dhdl.xvg the axis has the units of the derivatives, and the differences are energies.
    units = [unit.replace(r" [λ]\S-1\N", "") for unit in units]
    return [(name, own or unit) for (name, own), unit in zip(named, units, strict=True)]


def _names(above: list[str], width: int, delimiter: str | None) -> list[tuple[str, str]]:
    if not any(_LEGEND.match(line) or _AXIS.match(line) for line in above):
        return names_and_units(above, width, delimiter)
    label = next((m[2] for line in above if (m := _AXIS.match(line)) and m[1] == "x"), "")
    return split_units([label or "time"]) + _series(above, width - 1)


def _without_twins(columns: list[Column], source: Source, request: FileRequest) -> list[Column]:
    """A state may be listed twice. Keep one if the columns agree, and else number them."""
    kept: dict[object, Column] = {}
    for place, column in enumerate(columns):
        if column.name not in kept:
            kept[column.name] = column
        elif np.array_equal(kept[column.name].values, column.values):
            request.reading.leave_out("variable", column.name, "its second, identical column")
        else:
            column.name = f"{column.name} (column {place + 1})"
            kept[column.name] = column
    return list(kept.values())


def _with_sets(table: Table) -> list[Column]:
    """Return the columns, with one more that names each row's set if there are several."""
    columns, n_rows = table.columns, table.columns[0].values.size
    starts = sorted({row for row, text in table.marks if text == "&"} - {0, n_rows})
    if not starts:
        return columns
    named = _series(table.above + [text for _, text in table.marks], len(starts) + 1)
    names = [name for name, _ in named]
    if len(set(names)) < len(names) or not all(names):
        names = [f"set{k}" for k in range(len(names))]
    sets = np.repeat(np.array(names, object), np.diff([0, *starts, n_rows]))
    units = {"units": named[0][1]} if named[0][1] and len({unit for _, unit in named}) == 1 else {}
    values = [Column(f"column{k}", c.values, units) for k, c in enumerate(columns[1:], 2)]
    return [columns[0], Column("variable", sets), *values]


def read(source: Source, request: FileRequest) -> Sources:
    """Return the run."""
    columns = _with_sets(parse(source, request, _names))
    return to_runs(_without_twins(columns, source, request), request, str(source.path))
