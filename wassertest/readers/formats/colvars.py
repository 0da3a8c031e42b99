"""The trajectory file of Colvars, in which a vector is written as ``( x , y , z )``."""

import re

from ...inputs.tables import to_runs
from ..source import FileRequest, Source, Sources
from ..text.headings import names_and_units
from ..text.parse import parse

_VALUE = re.compile(r"\([^()]*\)|\S+")
_BLANKS = str.maketrans("(),", "   ")


def recognises(source: Source) -> bool:
    """By its heading, above rows with a vector."""
    opening = source.opening.lstrip()
    return bool(re.match(r"#\s+step\s", opening) and re.search(r"\( +\S+ , ", opening))


def read(source: Source, request: FileRequest) -> Sources:
    """Return the run, with a variable for each component of a vector."""
    row = next((x for x in source.opening.split("\n") if x.strip() and "#" not in x), "")
    sizes = [value.count(",") + 1 for value in _VALUE.findall(row)]

    def names(above: list[str], width: int, delimiter: str | None) -> list[tuple[str, str]]:
        labels = above[0].split()[1:] if above else []
        if len(labels) != len(sizes) or sum(sizes) != width:
            return names_and_units(above, width, delimiter)
        each = zip(labels, sizes, strict=True)
        return [(x if n == 1 else f"{x}[{k}]", "") for x, n in each for k in range(n)]

    table = parse(source, request, names, lambda text: text.translate(_BLANKS))
    return to_runs(table.columns, request, str(source.path))
