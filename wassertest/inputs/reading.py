"""The record of how input was read: what went into each run, and what was left out."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from ..wording import count, listing

KEY = "wassertest_reading"  # in the encoding of a Dataset from `open_ensemble`
UNASKED = "not asked for"


@dataclass
class Reading:
    """Readers add to it as they go."""

    files: dict[Any, list[str]] = field(default_factory=dict)  # by run
    left_out: dict[tuple[str, str], dict[str, None]] = field(default_factory=dict)  # by (noun, why)
    notes: dict[str, dict[str, None]] = field(default_factory=dict)  # the files that each is of
    doubts: set[str] = field(default_factory=set)  # the notes that are warned of
    quiet: bool = False  # whether warnings wait until the record is added to another

    def leave_out(self, noun: str, name: Any, why: str) -> None:
        """Record that a "file", a "variable" or a "group" is not tested."""
        self.left_out.setdefault((noun, why), {})[str(name)] = None

    def why_left_out(self, noun: str, name: Any) -> str | None:
        """Return the reason that `leave_out` was given, if any."""
        found = self.left_out.items()
        return next((why for (n, why), names in found if n == noun and str(name) in names), None)

    def note(self, text: str, where: Any = "", *, warn: bool = False) -> None:
        """Record what was done to the data; `warn` if the user may well have meant otherwise."""
        if warn and text not in self.doubts:
            self.doubts.add(text)
            if not self.quiet:
                warnings.warn(f"{where}: {text}." if where else f"Note: {text}.", stacklevel=2)
        self.notes.setdefault(text, {})[str(where)] = None

    def add(self, other: "Reading") -> None:
        """Take in the record of some other files, and give the warnings that it held back."""
        self.files |= other.files
        for key, names in other.left_out.items():
            self.left_out.setdefault(key, {}).update(names)
        for text, places in other.notes.items():
            for where in places:
                self.note(text, where, warn=other.quiet and text in other.doubts)

    def __deepcopy__(self, memo: Any) -> "Reading":
        return self  # xarray copies encodings, and a finished record does not change

    def __repr__(self) -> str:
        return f"<{self.headline()}>"

    def headline(self) -> str:
        """Return all of it in one short sentence; "" if there is nothing to say."""
        parts = []
        if total := len({name for names in self.files.values() for name in names}):
            parts.append(count(total, "file"))
        for noun in ("variable", "file", "group"):
            names = [
                x
                for (n, why), own in self.left_out.items()
                if n == noun and why != UNASKED
                for x in own
            ]
            if names:
                parts.append(f"left out {count(len(names), noun)} ({listing(names, 3)})")
        parts += [text.partition(". ")[0] for text in self.notes][:2] + [
            f"{len(self.notes) - 2} more notes"
        ] * (len(self.notes) > 2)
        return f"Read: {'; '.join(parts)}." if parts else ""

    def runs(self, most: int) -> list[str]:
        """Return a line for the files of each of the first `most` runs."""
        shown = [(run, files) for run, files in self.files.items() if files][:most]
        return [f"{run}: {listing(files, 2)}" for run, files in shown]

    def details(self, most: int) -> list[str]:
        """Return a line for each reason and each note, with at most `most` names."""
        lines = [
            f"Left out {count(len(names), noun)} ({why}): {listing(names, most)}"
            for (noun, why), names in self.left_out.items()
        ]
        for text, places in self.notes.items():
            where = listing(filter(None, places), min(most, 3))
            lines.append(f"Note: {text}" + (f" ({where})" if where else ""))
        return lines


def reading_of(data: Any) -> Reading | None:
    """Return the record that `open_ensemble` left with `data`, if any."""
    return data.encoding.get(KEY) if isinstance(data, xr.Dataset | xr.DataArray) else None
