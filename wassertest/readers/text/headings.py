"""The columns' names and units, from the lines above a table."""

import re
from collections import Counter
from collections.abc import Iterator

from ...inputs.words import TIME, is_named, names_a_clock
from .fields import kind, split
from .lines import is_comment

_BRACKETS = re.compile(r"(.+?)(\s*)[(\[{](.*)[)\]}]")
_SPACED = re.compile(r"(.+)( )\[(.*)\]")
_UNITS = re.compile(r"[^A-Z]*[a-z%°].*|.*[a-z/].*|[A-ZÅ%]")  # not an index, nor a tag such as SR
_UNIT = (
    r"[fpnuµmcdhkMG]?(s|m|g|K|J|W|V|A|N|Pa|Hz|L|l|eV|mol|cal|bar|rad)|deg(rees?)?_?[CFKNE]?|°?[CF]|°"
    r"|Å|%|atm|min|h|hr|d|days?|yr|amu|Da|pp[mb]v?|psu|Sv|[Hh]artree|a\.?u\.?|1"
)
_BARE_UNITS = re.compile(rf"([(\[].*[)\]]|-|(({_UNIT})(\^?-?\d)?([/*. ]|$))+)?")
_TAG = re.compile(
    r"\W*(?:(?i:fields|columns|labels|names|variables|header) *[:=]|FIELDS|LABELS|L (?! *=))\s*"
)
_SETTING = re.compile(r"\W*(\w[^=:\t(\[]*(=|: )[^=:]*)?")  # or a rule, with no word in it
_ONE_COLUMN = re.compile(
    r"\W*(?:col\w*\.?\s*)?(\d+)(?:-(\d+))?\s*(?:-->|[:=.)]|\s)\s*(.+?)(?: : .*)?$", re.I
)
_IN_BRACKETS = r"(?:[^{0}(\[]|[(\[][^()\[\]]*[)\]]|[(\[])*"


def _readings(text: str, delimiter: str | None) -> Iterator[list[str]]:
    yield split(text, delimiter)
    mark = re.escape(delimiter or ",")  # theta[1,2] is one name
    parts = re.findall(f"({_IN_BRACKETS.format(mark)}){mark}", text + mark[-1])
    yield [name.strip() for name in parts]
    yield split(text, None)
    yield re.findall(r"\S+(?: +[(\[][^()\[\]]*[)\]])?", text)  # units stay with their name
    yield re.split(r"\s{2,}|\t", text)


def _heading(line: str, width: int, delimiter: str | None) -> list[str] | None:
    """Return `line` as `width` names, if it can be read so."""
    text = line.lstrip("#@%! ") if is_comment(line) else line
    for names in _readings(text, delimiter):
        only_units = all(re.fullmatch(r"([(\[].*[)\]]|-)?", name) for name in names)
        if len(names) >= width and not any(names[width:]) and not only_units:
            return names[:width]
    if line[0] == '"' and len(names := split(text, delimiter)) == width - 1:
        return ["", *names]  # R leaves the row names without a heading
    return None


def _listed(comments: list[str], width: int) -> list[str] | None:
    """Return the names from comments such as "column 2 --> time", if they cover all columns."""
    names = {}
    for match in filter(None, map(_ONE_COLUMN.match, comments)):
        first, last = int(match[1]), min(int(match[2] or match[1]), width + 1)
        for k in range(first, last + 1):
            names[k] = match[3] if first == last else f"{match[3]}[{k - first}]"
    complete = width > 1 and sorted(names) == list(range(1, width + 1))
    return [names[k] for k in sorted(names)] if complete else None


def column_names(above: list[str], width: int, delimiter: str | None) -> list[str]:
    """Return the columns' headings; "" where there is none."""
    plain = [_heading(line, width, delimiter) for line in above[::-1] if not is_comment(line)][:2]
    if len(plain) == 2 and plain[0] and plain[1]:
        last, before = plain[0], plain[1]
        named = all(name and kind(name) == "text" for name in before[1:])
        if named and all(len(x) < 30 and _BARE_UNITS.fullmatch(x) for x in last):
            return before  # the last is a row of units
    if first_plain := next(filter(None, plain), None):
        return first_plain
    comments = [line for line in above[::-1] if is_comment(line)]
    headings = []
    for k, line in enumerate(line for line in comments if not _SETTING.fullmatch(line)):
        delimited = delimiter is not None and line.count(delimiter) == width - 1 > 0
        likely = k < 2 or delimited or names_a_clock(re.findall(r"\w+", line[:40])[:1])
        if likely and (heading := _heading(line, width, delimiter)):
            headings.append(heading)
    timed = [names for names in headings if names_a_clock(names) or is_named(names[0], TIME)]
    tagged = (line[tag.end() :] for line in comments if (tag := _TAG.match(line)))
    declared = [_heading(text, width, delimiter) for text in tagged if text]
    # A comment that names a clock is surer than a tag, unless it has one itself.
    timed = [names for names in timed if not _TAG.match(f"{names[0]} ") and not names[0].isdigit()]
    choices = [*timed, *declared, _listed(comments, width), *headings]
    return next(filter(None, choices), [""] * width)


def split_units(headings: list[str]) -> list[tuple[str, str]]:
    """Return each heading's name and units. Brackets that tell columns apart stay in the name."""
    pairs = []
    for heading in headings:
        bracketed = len(heading) < 300 and re.search(r"[)\]]$|[^_^]\{.*\}$", heading)
        match = bracketed and (_SPACED.fullmatch(heading) or _BRACKETS.fullmatch(heading))
        apart = match and (match[2] or heading[-1] != ")" or names_a_clock([heading]))
        is_units = match and apart and _UNITS.fullmatch(match[3])
        pairs.append((match[1], match[3]) if match and is_units else (heading, ""))
    uses = Counter(name for name, _ in pairs)
    return [x if uses[x[0]] == 1 else (whole, "") for whole, x in zip(headings, pairs, strict=True)]


def names_and_units(above: list[str], width: int, delimiter: str | None) -> list[tuple[str, str]]:
    """Return those of a table of no particular format."""
    return split_units(column_names(above, width, delimiter))
