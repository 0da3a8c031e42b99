"""A text table that declares nothing: CSV and its like. A vector in brackets is several columns."""

import re
from functools import partial

from ...inputs.tables import to_runs
from ..source import FileRequest, Source, Sources
from ..text.fields import split
from ..text.headings import names_and_units
from ..text.lines import is_comment
from ..text.parse import parse

_NUMBER = r"(?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|-?(?i:nan|inf))"
_FLAT = rf"[(\[{{<] *+(?:{_NUMBER}[ ,;]*+){{2,}}+[)\]}}>]"
_VECTOR = re.compile(rf'(?<![^\s,;|])"?(?:[(\[] *(?:{_FLAT}[ ,]*)+[)\]]|{_FLAT})"?')


def recognises(source: Source) -> bool:
    """Any file may be one."""
    return True


def _components(vector: str, mark: str) -> list[str]:
    """Return a vector's numbers. Where semicolons part the fields, 0,5 is one number."""
    return re.findall(r"(?:[-+.\w]|,(?=\d))+" if mark == ";" else r"[-+.\w]+", vector)


def _spread(mark: str, line: str) -> str:
    """Return a line with each vector that is a whole field as fields of its own."""

    def fields(vector: re.Match[str]) -> str:
        before = vector.string[: vector.start()].rstrip(" ")[-1:]
        whole = mark == " " or before in f"{mark})]"
        numbers = _components(vector[0], mark)
        return mark.join(numbers) if whole and len(numbers) > 1 else vector[0]

    return line if is_comment(line) else _VECTOR.sub(fields, line)


def read(source: Source, request: FileRequest) -> Sources:
    """Return its runs."""
    lines = [x for x in source.opening.split("\n")[:-1] if x.strip() and not is_comment(x)]
    rows = list(filter(_VECTOR.search, lines))
    few_kinds = len({tuple(_VECTOR.findall(row)) for row in rows}) <= len(rows) / 2
    if len(rows) <= len(lines) / 2 or (few_kinds and '"' in rows[-1]):  # text or labels, at most
        return to_runs(parse(source, request).columns, request, str(source.path))
    mark = next((mark for mark in ";\t|," if mark in _VECTOR.sub("", rows[-1])), " ")
    outline = _VECTOR.sub(lambda vector: f"@{len(_components(vector[0], mark))}", rows[-1])
    fields = split(outline.rstrip(mark), mark.strip() or None)
    sizes = [int(x[1:]) if re.fullmatch(r"@\d+", x) else 1 for x in fields]

    def names(above: list[str], width: int, delimiter: str | None) -> list[tuple[str, str]]:
        named = names_and_units(above, len(sizes), delimiter)
        if sum(sizes) > width or not all(name for name, _ in named):
            return names_and_units(above, width, delimiter)
        each = zip(named, sizes, strict=True)
        spread = [(x if n == 1 else f"{x}[{k}]", unit) for (x, unit), n in each for k in range(n)]
        return spread + [("", "")] * (width - len(spread))

    table = parse(source, request, names, partial(_spread, mark))
    return to_runs(table.columns, request, str(source.path))
