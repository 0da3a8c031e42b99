"""What `wassertest inspect` shows."""

import json
from typing import Any

from ..inputs.decoding import Decoded, Part
from ..inputs.units import units_of
from ..inputs.variables import data_variables
from ..wording import count, listing

_SHOWN = 30


def _run(label: Any, part: Part, files: list[str]) -> dict[str, Any]:
    first = last = None
    if (times := part.times) is not None:
        units = part.data.variables[part.time].attrs.get("units", "") if part.dates is None else ""
        ends = (f"{x:.10g}" if isinstance(x, float) else str(x) for x in (times.min(), times.max()))
        first, last = (end.removesuffix(" 00:00:00") for end in ends)
        last = f"{last} {units}".strip()
    steps = part.data.sizes[part.time]
    return {"label": str(label), "steps": steps, "first": first, "last": last, "files": files}


def _run_line(label: str, steps: int, first: str | None, last: str | None, files: list[str]) -> str:
    span = f", from {first} to {last}" if first else ""
    shown = files if len(files) <= 4 else [*files[:2], "...", files[-1]]
    text = f"{count(steps, 'step')}{span}; {count(len(files), 'file')}"
    return f"  {label}: {text}: {', '.join(shown)}"


def describe(decoded: Decoded, as_json: bool) -> str:
    """Return the runs and the variables of what `open_ensemble` read, and what it left out."""
    reading, runs, variables = decoded.reading, [], {}
    for (label, files), part in zip(reading.files.items(), decoded.parts.values(), strict=True):
        several = part.data.sizes.get(part.member, 1) > 1
        labels = decoded.trajectories.indexes["trajectory"].tolist() if several else [label]
        runs += [_run(run_label, part, files) for run_label in labels]
        for name, x in data_variables(part.data).items():
            cells = (f"{n} {k}" for k, n in x.sizes.items() if k not in (part.time, part.member))
            details = "; ".join(filter(None, [" x ".join(cells), units_of(x)]))
            variables[str(name)] = f"{name} ({details})" if details else str(name)
    if as_json:
        each = reading.left_out.items()
        left_out = [{"kind": noun, "name": x, "why": why} for (noun, why), xs in each for x in xs]
        facts = {"runs": runs, "variables": list(variables), "left_out": left_out}
        return json.dumps(facts | {"notes": list(reading.notes)})
    lines = [f"{count(len(runs), 'run')}:", *(_run_line(**run) for run in runs)]
    tested = f"Tested, {count(len(variables), 'variable')}: {listing(variables.values(), _SHOWN)}"
    return "\n".join([*lines, tested, *reading.details(_SHOWN)])
