"""What `wassertest inspect` shows."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import xarray as xr

from ..inputs import dimensions
from ..inputs.bookkeeping import are_run_names
from ..inputs.prepare import Reader
from ..inputs.reading import Reading, reading_of
from ..inputs.variables import measurement_names
from ..wording import count, listing

_SHOWN = 30


class RunRow(NamedTuple):
    """One run, or all those of one file."""

    label: str
    steps: int
    first: str | None
    last: str | None
    files: list[str]

    def __str__(self) -> str:
        span = f", from {self.first} to {self.last}" if self.first else ""
        files = self.files if len(self.files) <= 4 else [*self.files[:2], "...", self.files[-1]]
        steps, total = count(self.steps, "step"), count(len(self.files), "file")
        return f"  {self.label}: {steps}{span}; {total}: {', '.join(files)}"


class Inspection(NamedTuple):
    """The reading, and the `error` that a test of it would end in, if any."""

    runs: list[RunRow]
    variables: dict[str, str]  # with their other dimensions and units
    reading: Reading
    error: Exception | None

    def lines(self) -> list[str]:
        """Return it in words."""
        described = (f"{name}{details}" for name, details in self.variables.items())
        return [
            f"{count(len(self.runs), 'run')}:",
            *map(str, self.runs),
            f"Tested, {count(len(self.variables), 'variable')}: {listing(described, _SHOWN)}",
            *self.reading.details(_SHOWN),
        ]

    def as_dict(self) -> dict[str, Any]:
        """Return all of it, for JSON."""
        left_out = self.reading.left_out.items()
        return {
            "runs": [run._asdict() for run in self.runs],
            "variables": list(self.variables),
            "left_out": [
                {"kind": noun, "name": x, "why": why} for (noun, why), own in left_out for x in own
            ],
            "notes": list(self.reading.notes),
        }


def _time_text(value: Any, units: str) -> str:
    text = f"{value:.10g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
    return f"{text} {units}".strip()


def _row(label: Any, data: xr.Dataset, time: Hashable, files: list[str]) -> RunRow:
    index, ends = data.indexes.get(time), [None, None]
    if index is not None and index.size:
        units = str(data.variables[time].attrs.get("units", ""))
        ends = [_time_text(index.min(), ""), _time_text(index.max(), units)]  # type: ignore[list-item]
    return RunRow(str(label), data.sizes[time], ends[0], ends[1], files)


def inspect(opened: Any, trajectory_dim: Hashable | None, time_dim: Hashable | None) -> Inspection:
    """Describe what `open_ensemble` returned, and check it as a test would before any work."""
    members = {"": opened} if isinstance(opened, xr.Dataset) else opened
    record = reading_of(next(iter(members.values()))) or Reading()
    reader, error, labels = Reader(trajectory_dim, time_dim, 0, 1, several=False), None, []
    try:
        labels = (
            reader.read(opened, isinstance(opened, xr.Dataset) and _has_run_names(opened))
            .layout.trajectories.indexes["trajectory"]
            .tolist()
        )
    except (ValueError, TypeError) as found:
        error = found
    rows, variables = [], {}
    for (label, files), data in zip(record.files.items(), members.values(), strict=True):
        time = dimensions.find_time(data, time_dim, trajectory_dim)
        member = dimensions.find_trajectory(data, trajectory_dim, time, False)
        inner = labels if len(members) == 1 and len(labels) > 1 else [label]
        rows += [_row(own, data, time, files) for own in inner]
        for name in measurement_names(data, [time] if member is None else [time, member]):
            variable = data.variables[name]
            sizes = [f"{n} {dim}" for dim, n in variable.sizes.items() if dim not in (time, member)]
            details = [" x ".join(sizes), str(variable.attrs.get("units", ""))]
            variables[str(name)] = f" ({'; '.join(filter(None, details))})" * any(details)
    return Inspection(rows, variables, reader.reading if reader.reading.files else record, error)


def _has_run_names(data: xr.Dataset) -> bool:
    return are_run_names(list(data.data_vars))
