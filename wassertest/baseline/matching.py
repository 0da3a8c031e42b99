"""Whether new runs are of the same experiment as the baseline: its variables, period and angles."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..inputs.decoding import Decoded, Part
from ..inputs.time_axis import Step, check_same_step
from ..inputs.variables import DATA
from ..preprocessing.calendars import Moment, first_moment, steps_since
from ..wording import Phrase, listing


def _span(part: Part) -> str:
    assert part.times is not None
    ends = (str(x).removesuffix(" 00:00:00") for x in (part.times.min(), part.times.max()))
    return " to ".join(dict.fromkeys(ends))


def _ends(part: Part) -> tuple[Part, Part]:
    """Return a run, and the same with only its last time."""
    assert part.times is not None
    return part, replace(part, times=part.times[[part.times.argmax()]])


def _are_at(moments: Any, parts: Any, step: Step | None) -> list[bool]:
    """Return whether each part starts at its moment, to within a step."""
    return [
        abs(steps_since(moment, part, step.size)) < 0.75 if step else first_moment(part) == moment
        for moment, part in zip(moments, parts, strict=True)
    ]


class Experiment(NamedTuple):
    """What the baseline's runs were, before any transformer."""

    variables: list[Hashable]
    name: Hashable  # of a DataArray
    angles: dict[Hashable, float]  # each variable's period
    step: Step | None
    ends: list[Moment]  # the first and the last time, if all members have the same
    span: str  # those in words

    @classmethod
    def of(cls, given: Decoded) -> "Experiment":
        """Describe the reference runs."""
        first, parts = given.first, given.parts.values()
        step, ends = first.timeline.step, []
        if all(x.times is not None and (x.dates is None) == (first.dates is None) for x in parts):
            ends = [x for x in map(first_moment, _ends(first)) if x]
            if not all(all(_are_at(ends, _ends(part), step)) for part in parts):
                ends = []
        span = _span(first) if ends else ""
        return cls(list(first.data.data_vars), first.name, given.periods, step, ends, span)

    def _with_its_variables(self, part: Part, new: Decoded) -> Part:
        present = list(part.data.data_vars)
        wanted = [self.name] if self.variables == [DATA] else self.variables
        unnamed = wanted == [None] or (DATA in present and part.name is None)
        if len(present) == len(wanted) == 1 and (unnamed or wanted[0] == part.name):
            return part
        if absent := [name for name in wanted if name not in part.data.variables]:
            shown = [part.name] if present == [DATA] else present
            raise ValueError(
                f"The baseline has the variable {listing(map(repr, absent), 5)}, which is missing "
                f"from the new runs{part.where}; they have {listing(map(repr, shown), 8)}. Write "
                "it too, or make a baseline without it."
            )
        for name in present:
            if name not in wanted:
                new.reading.leave_out("variable", name, "not in the baseline")
        bookkeeping = [name for name in wanted if name in part.data.coords]
        return replace(part, data=part.data.reset_coords(bookkeeping)[wanted])

    def _check_times(self, part: Part) -> None:
        step = part.timeline.step
        check_same_step({"the baseline": self.step, f"the new runs{part.where}": step})
        if not self.ends or part.times is None:
            return
        same_sort = (part.dates is None) == (len(self.ends[0]) == 1)
        starts, stops = _are_at(self.ends, _ends(part), self.step) if same_sort else (False, False)
        # Runs that merely count their steps may be of any length, as in the test itself.
        counted = self.ends[0] in ((0,), (1,))
        if not (starts and (stops or counted)):
            how = Phrase("drop their times with drop_vars", "pass --times ignore")
            raise ValueError(
                f"The new runs cover another period{part.where}: {_span(part)}, where the "
                f"baseline's is {self.span}. Select that period, in the same calendar; if the runs "
                f"are stationary, {how}."
            )

    def conform(self, new: Decoded) -> Decoded:
        """Return new runs with only the baseline's variables, or say how they are unlike it."""
        parts = {label: self._with_its_variables(part, new) for label, part in new.parts.items()}
        for part in parts.values():
            self._check_times(part)
        new = replace(new, parts=parts)
        for (name, ours), theirs in zip(self.angles.items(), new.periods.values(), strict=False):
            if ours and theirs and not np.isclose(ours, theirs, rtol=1e-4):
                raise ValueError(
                    f"{'The angle' if name == DATA else repr(name)} has the period {theirs:g} in "
                    f"the new runs, and {ours:g} in the baseline. Convert it to the same units."
                )
        return new
