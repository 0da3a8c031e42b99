"""Stan's CSV, from CmdStan or RStan. Comments above the table hold the settings."""

import math
import re
from dataclasses import replace

from ...inputs.tables import to_runs
from ...inputs.words import WEIGHT, is_named
from ..source import FileRequest, Source, Sources
from ..text.parse import Table, parse

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\S+)")


def recognises(source: Source) -> bool:
    """By its settings, or by its first column."""
    pattern = r"^(#\s*(stan_version_major|save_warmup)\s*=|lp__,)"
    return bool(re.search(pattern, source.opening, re.MULTILINE))


def _warm_up_rows(table: Table) -> int:
    ends = [row for row, text in table.marks if "Adaptation terminated" in text]
    if ends or any("Adaptation terminated" in line for line in table.above):
        return ends[0] if ends else 0
    settings = {m[1]: m[2].lower() for line in table.above if (m := _SETTING.match(line))}
    saved = settings.get("save_warmup") in ("1", "true")
    saved &= settings.get("algorithm") != "fixed_param"
    draws, thin = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
    if not (saved and draws.isdecimal() and thin.isdecimal()):
        return 0
    return math.ceil(int(draws) / max(int(thin), 1))


def read(source: Source, request: FileRequest) -> Sources:
    """Return the draws after the warm-up."""
    table = parse(source, request)
    columns, skipped = table.columns, _warm_up_rows(table)
    if skipped >= columns[0].values.size:
        raise ValueError(f"{source.path} holds only warm-up. Let it finish, or leave it out.")
    if skipped:
        request.reading.note(f"Stan's {skipped:,} saved warm-up draws were left out", source.path)
    elif any(re.match(r"#\s*method\s*=\s*variational", line) for line in table.above):
        request.reading.note("the first row, the approximation's mean, was left out", source.path)
        skipped = 1
    if any(map(_SETTING.match, table.above)):  # Stan's own file: no parameter labels the rows
        doubtful = [c.name for c in columns if c.why_bookkeeping() and str(c.name)[-2:] != "__"]
        doubtful += [c.name for c in columns if is_named(c.name, WEIGHT)]
        request = replace(request, variables=[*request.variables, *doubtful])
    return to_runs([c.take(slice(skipped, None)) for c in columns], request, str(source.path))
