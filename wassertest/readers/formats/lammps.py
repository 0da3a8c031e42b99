"""The thermodynamic output in a LAMMPS log, in the styles one, custom, multi and yaml."""

import re
from array import array
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...inputs.columns import Column
from ...inputs.tables import to_runs
from ..source import FileRequest, NoDataError, Source, Sources
from ..text.lines import lines_of

_START = ("Per MPI rank memory allocation", "Memory usage per processor")
_MULTI = re.compile(r"-+ Step\s+(\d+) -+ CPU =\s*(\S+)")
_PAIR = re.compile(r"(\S+)\s*=\s*(\S+)")
_SHAKE = re.compile(r"(?:SHAKE|RATTLE) stats.* on step (\d+)")
_YAML = str.maketrans("[],'", "    ")


@dataclass
class _Stage:
    """The output of one `run` or `minimize` command."""

    names: list[str] = field(default_factory=list)
    values: array = field(default_factory=lambda: array("d"))  # type: ignore[type-arg]
    multi: bool = False
    minimised: bool = False
    reached: float = 0  # a step that a fix has printed at, in rows that start with a small number

    def rows(self) -> np.ndarray:
        width = max(len(self.names), 1)
        return np.array(self.values[: len(self.values) // width * width]).reshape(-1, width)

    def _is_past(self, numbers: list[float]) -> bool:
        return "Step" in self.names and not numbers[self.names.index("Step")] >= self.reached

    def take(self, line: str) -> bool:
        """Add what a line holds. Return False if it looks like a row, but is not a whole one."""
        if match := _SHAKE.match(line):
            self.reached = float(match[1])
        if match := _MULTI.match(line):
            line, self.multi = f"Step = {match[1]} CPU = {match[2]}", True
        if self.multi:
            pairs = _PAIR.findall(line) if not _PAIR.sub("", line).strip() else []
            self.names += [name for name, _ in pairs if name not in self.names]
            words = [value for _, value in pairs]
        else:
            yaml = line.startswith(("keywords:", "- ["))
            words = line.translate(_YAML).split()[1:] if yaml else line.split()
            if not self.names:
                named = words and all(re.fullmatch(r"[^\W\d][^\s:]*", word) for word in words)
                self.names = words if named else []
                return True
        try:
            numbers = list(map(float, words))
        except ValueError:  # a warning, or what a fix prints
            return not (len(words) == len(self.names) and words[0].isdecimal() and "=" not in line)
        if self.multi or (len(numbers) == len(self.names) and not self._is_past(numbers)):
            self.values.extend(numbers)
        return True


def recognises(source: Source) -> bool:
    """By its first line, or what stands round a run."""
    signs = *_START, "\nLoop time of"
    return source.opening.lstrip().startswith("LAMMPS (") or any(x in source.opening for x in signs)


def _stages(source: Source) -> list[_Stage]:
    stages: list[_Stage] = []
    running = False
    # A last line that has no end may be cut off.
    for number, line in enumerate(map(str.strip, lines_of(source)[:-1]), 1):
        heads = line.startswith(("Step ", "keywords:")) or _MULTI.match(line)
        if line.startswith(_START) or (heads and not running):
            stages.append(_Stage())
            running = True
        if line.startswith("Loop time of"):
            running = False
        elif line.startswith("Minimization stats") and stages:
            stages[-1].minimised = True
        elif running and not stages[-1].take(line):
            raise ValueError(
                f"{source.path}, line {number}: the row is damaged. Correct or remove it."
            )
    return [stage for stage in stages if stage.rows().size]


def _steps(stage: _Stage) -> np.ndarray:
    names = stage.names
    return stage.rows()[:, names.index("Step")] if "Step" in names else np.empty(0)


def _continues(before: _Stage, after: _Stage) -> bool:
    """Return whether a stage goes on from another with the same columns and interval."""
    old, new = _steps(before), _steps(after)
    if before.names != after.names or before.minimised or min(old.size, new.size) < 2:
        return False
    return bool(old[-1] == new[0] and np.diff(old).max() == np.diff(new).max())


def _joined(stages: list[_Stage], path: Path, request: FileRequest) -> np.ndarray:
    """Return the rows; each command repeats the last step, and may end between two outputs."""
    rows = np.vstack([stage.rows()[min(k, 1) :] for k, stage in enumerate(stages)])
    if len(stages) > 1:
        start = sum(len(stage.rows()) - 1 for stage in stages[:-1])
        text = f"{len(stages)} run commands were joined, the last starting {start:,} rows in"
        request.reading.note(text, path)
    if "Step" in stages[0].names and len(rows) > 3:
        steps = rows[:, stages[0].names.index("Step")]
        regular = steps % max(np.median(np.diff(steps)), 1) == 0
        if 0 < np.count_nonzero(~regular) <= 2 * len(stages):
            request.reading.note("rows off the interval of output were left out", path)
            return rows[regular]
    return rows


def read(source: Source, request: FileRequest) -> Sources:
    """Return the last run, with those before it that it simply continues."""
    stages = _stages(source)
    runs = [stage for stage in stages if not stage.minimised]
    if not runs:
        raise NoDataError(f"{source.path} is a LAMMPS log with no thermodynamic output of a run.")
    chains: list[list[_Stage]] = []
    for run in [run for run in runs if len(run.rows()) > 1] or runs:  # "run 0" only evaluates
        if chains and _continues(chains[-1][-1], run):
            chains[-1].append(run)
        else:
            chains.append([run])
    kept = ([chain for chain in chains if len(chain) > 1 or len(chain[0].rows()) > 2] or chains)[-1]
    if others := len(stages) - len(kept):
        text = f"only the last run was read, and not the output of {others} other commands"
        request.reading.note(text, source.path, warn=len(chains) > 1)
    rows = _joined(kept, source.path, request)
    columns = [Column(name, x) for name, x in zip(kept[0].names, rows.T.copy(), strict=True)]
    return to_runs(columns, request, str(source.path))
