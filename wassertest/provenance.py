"""Typed records of what the transformers did, which travel with the data and are saved.

A record's description is for people alone. Only `_from_description` reads one, since that is all
that results of format 2, and data that were transformed at that time, hold.
"""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np

from .wording import count, listing

ATTR = "wassertest_steps"  # on each variable that a transformer returns
SEASONS_NAMED, FEATURES_NAMED = 4, 6


@dataclass(frozen=True)
class Record:
    """One fitted transformer."""

    name: ClassVar[str]
    signature: list[float] = field(default_factory=list, compare=False, kw_only=True)
    """A few numbers of what it learnt, which tell one fit from another."""

    def describe(self) -> str:
        """Return what it did, in words."""
        raise NotImplementedError


@dataclass(frozen=True)
class AnomaliesRecord(Record):
    """What was subtracted."""

    name = "Anomalies"
    annual_cycle: bool
    cycle_steps: float | None  # the period of another cycle, to six digits
    daily_cycle: bool
    trend: bool
    trend_by_default: bool = field(default=False, compare=False)  # and not because it was asked for

    def describe(self) -> str:
        """Return what it did, in words."""
        parts = {
            "the annual cycle": self.annual_cycle,
            f"a cycle of {self.cycle_steps or 0:g} steps": self.cycle_steps,
            "the daily cycle": self.daily_cycle,
            "a trend": self.trend,
        }
        return "less " + (", ".join(text for text, done in parts.items() if done) or "the mean")


@dataclass(frozen=True)
class SeasonsRecord(Record):
    """The dimension that was added."""

    name = "Seasons"
    by: str
    n_seasons: int
    first_seasons: list[str]

    def describe(self) -> str:
        """Return what it did, in words."""
        return f"by {self.by}: {listing(self.first_seasons, SEASONS_NAMED, self.n_seasons)}"


@dataclass(frozen=True)
class SegmentsRecord(Record):
    """How the runs were cut."""

    name = "Segments"
    n: int | None  # None if by years
    burn_in: float  # steps, or a share under 1
    suffix: str = field(default="", compare=False)  # on the names of the coordinates that it added
    # The `TimeScale` of the runs before the cut, if they shared one.
    time_scale: Sequence[Any] | None = field(default=None, compare=False)
    had_seasons: bool = field(default=False, compare=False)  # dates, in steps of under a year

    def describe(self) -> str:
        """Return what it did, in words."""
        text = "each year of each run" if self.n is None else f"{self.n} of each run"
        if 0 < self.burn_in < 1:
            return f"{text}, after the first {100 * self.burn_in:g}%"
        return f"{text}, after {count(self.burn_in, 'step')}" if self.burn_in else text


# What it says of the observables if a slice is wider, and their own spreads are not.
LEANINGS = {
    0: "",
    1: "more strongly correlated",
    -1: "more weakly correlated",
    2: "more persistent",
    -2: "less persistent",
}


@dataclass(frozen=True)
class SlicesRecord(Record):
    """The directions, and what they are made of."""

    name = "Slices"
    n_directions: int
    n_features: int
    first_features: list[str] = field(compare=False)  # the signature tells them apart
    # By direction: one of `LEANINGS`, and the share of its variance that correlations make.
    leanings: list[Any] = field(default_factory=list, compare=False)

    def describe(self) -> str:
        """Return what it did, in words."""
        features = listing(self.first_features, FEATURES_NAMED, self.n_features)
        return f"{count(self.n_directions, 'direction')} in {features}"


@dataclass(frozen=True)
class ReweightRecord(Record):
    """The weights that the steps were resampled by."""

    name = "Reweight"
    weights: str  # their name; "" for an array
    log: bool
    # Of the run with the most uneven weights among those that were transformed.
    effective_steps: float = field(default=0.0, compare=False)
    unevenness: float = field(default=1.0, compare=False)  # its steps for each effective one
    too_uneven: bool = field(default=False, compare=False)
    ordered: bool = field(default=False, compare=False)  # whether they follow the order of the rows

    def describe(self) -> str:
        """Return what it did, in words."""
        weights = f"exp({self.weights or 'weights'})" if self.log else self.weights or "weights"
        return f"by {weights}, under which {self.effective_steps:,.0f} steps of a run count"


Steps = tuple[Record, ...]
_KINDS = {kind.name: kind for kind in Record.__subclasses__()}
R = TypeVar("R", bound=Record)


def last(steps: Steps, kind: type[R]) -> R | None:
    """Return the last record of one kind, if there is any."""
    return next((step for step in reversed(steps) if isinstance(step, kind)), None)


def _from_listing(text: str) -> tuple[int, list[str]]:
    """Undo `wording.listing`: return the number of all items, and those that are shown."""
    more = re.search(r" and ([\d,]+) more$", text)
    shown = text[: more.start() if more else None].split(", ")
    return len(shown) + (int(more[1].replace(",", "")) if more else 0), shown


def _from_description(name: str, text: str, signature: list[float]) -> Record:
    numbers = [float(x.replace(",", "")) for x in re.findall(r"\d[\d,]*\.?\d*(?:e\+\d+)?", text)]
    fields: tuple[Any, ...]
    if name == "Anomalies":
        fields = "annual" in text, numbers[0] if numbers else None, "daily" in text, "trend" in text
    elif name == "Seasons":
        by, _, seasons = text.removeprefix("by ").partition(": ")
        fields = by, *_from_listing(seasons)
    elif name == "Segments":
        fields = int(numbers[0]), int(sum(numbers[1:]))
    else:
        fields = int(numbers[0]), *_from_listing(text.partition(" in ")[2])
    return _KINDS[name](*fields, signature=signature)


def _record(value: Any) -> Record:
    if not isinstance(value, dict):
        return _from_description(*value)
    return _KINDS[value["name"]](**{key: x for key, x in value.items() if key != "name"})


def to_values(steps: Steps) -> list[dict[str, Any]]:
    """Return steps as values that JSON can hold."""
    return [{"name": step.name, **asdict(step)} for step in steps]


def to_json(steps: Steps) -> str:
    """Return steps as the text of `ATTR`."""
    return json.dumps(to_values(steps))


def parse(values: Iterable[Any]) -> Steps:
    """Undo `to_values`."""
    return tuple(map(_record, values))


def describe(steps: Steps) -> str:
    """Return them in words."""
    return "; then ".join(f"{step.name} ({step.describe()})" for step in steps)


def agree(first: Steps, second: Steps) -> bool:
    """Return whether the same transformers were fitted to the same data, but for rounding."""

    def alike(a: list[float], b: list[float]) -> bool:
        atol = 1e-6 * np.abs(a).max(initial=0)
        return len(a) == len(b) and np.allclose(a, b, rtol=1e-5, atol=atol)

    signatures = ([step.signature for step in steps] for steps in (first, second))
    return first == second and all(map(alike, *signatures))


def most_doubtful(alike: list[Steps]) -> Steps:
    """Return, of steps that were taken on different runs, those whose weights were most uneven."""

    def soundness(steps: Steps) -> tuple[bool, float]:
        weights = last(steps, ReweightRecord)
        return (not weights.too_uneven, weights.effective_steps) if weights else (True, np.inf)

    return min(alike, key=soundness)


def common_steps(marks: Iterable[str]) -> Steps:
    """Return the steps in the `ATTR` of some variables, which must be the same for all."""
    every = [parse(json.loads(mark)) for mark in sorted(marks)]
    first = most_doubtful(every)
    for other in every:
        if not agree(first, other):
            raise ValueError(
                f"Some of the data were made by {describe(first) or 'no transformer'} and some by "
                f"{describe(other) or 'no transformer'}, not fitted to all together. Pass all "
                "through one."
            )
    return first


def check_same_steps(fitted: Steps, new: Steps) -> None:
    """Refuse new data that were not transformed as the fitted ones were."""
    if agree(fitted, new):
        return
    if not fitted:
        raise ValueError(
            f"X was made by {describe(new)}, but the test was fitted to raw data. Pass raw data."
        )
    origin = "is raw" if not new else "was made by other steps, or by ones fitted to other data"
    raise ValueError(
        f"The test was fitted to data made by {describe(fitted)}, but X {origin}. Call predict on "
        "the pipeline, or fit these transformers to the original data and pass X through their "
        "transform. If an earlier release made the test, and that does not help, fit it again."
    )
