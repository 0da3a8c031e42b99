"""The lines of a text table: splitting them, and finding the columns' names and units."""

import csv
import re

_CLOCK = re.compile(
    r"(time|date|datetime|step)([_ (\[].*)?|time_?st(ep|amp)s?|(step|frame|draw)s?|iter(ation)?s?"
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|NUM!|REF!|VALUE!)")
_BRACKETS = re.compile(r"(.+?)(\s*)[(\[](.*)[)\]]")
_UNITS = re.compile(r"[^A-Z]*[a-z%°].*|.*[a-z/].*|[A-ZÅ]")  # not an index, nor a tag such as SR
_LEGEND = re.compile(r'@\s*s(\d+)\s+legend\s+"(.*)"')
_AXIS = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"')


def split(line: str, delimiter: str | None) -> list[str]:
    """Return the fields of a line; a `delimiter` of None is white space."""
    if '"' not in line:
        return [field.strip() for field in line.split(delimiter)]
    line = line if delimiter else line.replace("\t", " ").strip()
    fields = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    return [field.strip() for field in fields]


def is_comment(line: str) -> bool:
    """Return whether a line that is not blank is a comment."""
    return line.lstrip()[0] in "#@%" and not _SPREADSHEET_ERROR.match(line)


def names_a_clock(fields: list[str]) -> bool:
    """Return whether one of `fields` is a usual name for a column of times."""
    return any(_CLOCK.fullmatch(field.lower()) for field in fields)


def _heading(line: str, width: int, delimiter: str | None) -> list[str] | None:
    """Return `line` as `width` names, if it can be read so."""
    text = line.lstrip("#@%! ")
    readings = (
        split(text, delimiter),
        split(text, None),
        re.findall(r"\S+(?: +[(\[].*?[)\]])?", text),  # units stay with their name
        re.split(r"\s{2,}", text),
        [name.strip() for name in re.split(r",(?![^\[]*\])", text)],  # theta[1,2] is one name
    )
    for names in readings:
        only_units = all(re.fullmatch(r"([(\[].*[)\]]|-)?", name) for name in names)
        if len(names) >= width and not any(names[width:]) and not only_units:
            return names[:width]
    if line[0] == '"' and len(readings[0]) == width - 1:
        return ["", *readings[0]]  # R leaves the row names without a heading
    return None


def _grace_names(legends: dict[int, str], axes: dict[str, str], width: int) -> list[str]:
    label = axes.get("y", "")
    units = re.findall(r"\(.*?\)", label)
    units = units * (width - 1) if len(units) == 1 else units if len(units) == width - 1 else []
    only = label.partition("(")[0].strip() if width == 2 else ""
    names = [legends.get(k, only) or f"column{k + 1}" for k in range(1, width)]
    if units:
        names = [f"{name} [{unit[1:-1]}]" for name, unit in zip(names, units, strict=True)]
    return [axes.get("x") or "time", *names]


def column_names(above: list[str], width: int, delimiter: str | None) -> list[str]:
    """Return the columns' headings from the lines above the data; "" where there is none."""
    legends = {int(m[1]) + 1: m[2] for line in above if (m := _LEGEND.match(line))}
    axes = {m[1]: m[2] for line in above if (m := _AXIS.match(line))}
    if legends or axes:  # as GROMACS writes them
        return _grace_names(legends, axes, width)
    for line in above:
        if line.startswith("#! FIELDS") and len(line.split()) == width + 2:  # PLUMED
            return line.split()[2:]
    plain, comments = (
        [_heading(line, width, delimiter) for line in reversed(above) if is_comment(line) == wanted]
        for wanted in (False, True)
    )
    if len(plain) > 1 and plain[0] and plain[1] and delimiter:
        last, before = plain[0], plain[1]
        if all(re.fullmatch(r"\S+", name) for name in before) and max(map(len, last)) <= 6:
            plain = plain[1:]  # the last is a row of units
    headings = [heading for heading in plain[:2] if heading] or [
        heading
        for k, heading in enumerate(comments)
        if heading and (k < 2 or names_a_clock(heading[:1]))
    ]
    return max(headings, key=names_a_clock, default=[""] * width)


def split_units(headings: list[str]) -> list[tuple[str, str]]:
    """Return each heading's name and units. Brackets that tell columns apart stay in the name."""
    found = []
    for heading in headings:
        match = re.fullmatch(r"(.+)( )\[(.*)\]", heading) or _BRACKETS.fullmatch(heading)
        apart = match and (match[2] or heading[-1] == "]" or names_a_clock([heading]))
        is_units = match and apart and _UNITS.fullmatch(match[3])
        found.append((match[1], match[3]) if match and is_units else (heading, ""))
    names = [name for name, _ in found]
    return [
        pair if names.count(pair[0]) == 1 else (h, "")
        for h, pair in zip(headings, found, strict=True)
    ]
