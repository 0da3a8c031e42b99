"""What the caller asks of the input, and the record of how it was read."""

import itertools
import json
import os
import warnings
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..wording import count, listing

# The attribute that holds the record, on what `open_ensemble` and the transformers return. The
# variables of such a Dataset have been chosen, and are not searched for bookkeeping again.
ATTR = "wassertest_reading"
UNASKED = "not asked for"


@dataclass
class Reading:
    """Readers add to it as they go."""

    files: dict[Any, list[str]] = field(default_factory=dict)  # by run
    left_out: dict[tuple[str, str], dict[str, None]] = field(default_factory=dict)  # by (noun, why)
    notes: dict[str, dict[str, None]] = field(default_factory=dict)  # the files that each is of
    doubts: set[str] = field(default_factory=set)  # the notes that are warned of
    sources: set[str] = field(default_factory=set)  # files that the user opened with xarray
    quiet: bool = False  # whether warnings wait until the record is added to another

    def leave_out(self, noun: str, name: Any, why: str) -> None:
        """Record that a "file", a "variable" or a "group" is not tested."""
        self.left_out.setdefault((noun, why), {})[str(name)] = None

    def why_left_out(self, noun: str, name: Any) -> str | None:
        """Return the reason that `leave_out` was given, if any."""
        items = self.left_out.items()
        return next((why for (n, why), names in items if n == noun and str(name) in names), None)

    def note(self, text: str, where: Any = "", *, warn: bool = False) -> None:
        """Record what was done to the data; `warn` if the user may well have meant otherwise."""
        if warn and text not in self.doubts:
            self.doubts.add(text)
            if not self.quiet:
                warnings.warn(f"{where}: {text}." if where else f"Note: {text}.", stacklevel=2)
        self.notes.setdefault(text, {})[str(where)] = None

    def warn(self, text: str, where: Any = "") -> None:
        """Record it, and warn."""
        self.note(text, where, warn=True)

    def add(self, other: "Reading") -> None:
        """Take in the record of some other files, and give the warnings that it held back."""
        self.files |= other.files
        for key, names in other.left_out.items():
            self.left_out.setdefault(key, {}).update(names)
        for text, places in other.notes.items():
            for where in places:
                self.note(text, where, warn=other.quiet and text in other.doubts)

    def to_json(self) -> str:
        """Return it as the text of `ATTR`."""
        files = [[str(run), names] for run, names in self.files.items()]
        left_out = [[*key, list(names)] for key, names in self.left_out.items()]
        return json.dumps({"files": files, "left_out": left_out, "notes": self.notes})

    @classmethod
    def from_json(cls, text: str) -> "Reading":
        """Undo `to_json`."""
        fields = json.loads(text)
        left_out = {(noun, why): dict.fromkeys(names) for noun, why, names in fields["left_out"]}
        return cls(dict(fields["files"]), left_out, fields["notes"])

    def headline(self) -> str:
        """Return all of it in one short sentence; "" if there is nothing to say."""
        parts = []
        if total := len({name for names in self.files.values() for name in names}):
            parts.append(count(total, "file"))
        for noun in ("variable", "file", "group"):
            reasons = [key for key in self.left_out if key[0] == noun and key[1] != UNASKED]
            if names := [name for key in reasons for name in self.left_out[key]]:
                parts.append(f"left out {count(len(names), noun)} ({listing(names, 3)})")
        parts += [text.partition(". ")[0] for text in self.notes][:2]
        if len(self.notes) > 2:
            parts.append(f"{len(self.notes) - 2} more notes")
        return f"Read: {'; '.join(parts)}." if parts else ""

    def lines(self, most: int = 12) -> tuple[str, ...]:
        """Return the headline, a line for each of the first `most` runs, and the details.

        They go into reports and saved files, so paths are shown from their common folder.
        """
        runs = [f"{run}: {listing(files, 2)}" for run, files in self.files.items() if files]
        if not (headline := self.headline()):
            return ()
        folder = self.common_folder()
        return tuple(x.replace(folder, "") for x in (headline, *runs[:most], *self.details(most)))

    def common_folder(self) -> str:
        """Return that of the absolute paths, with its last separator; "" if there is none."""
        left_out = (names for (noun, _), names in self.left_out.items() if noun == "file")
        names = itertools.chain(*self.files.values(), *left_out, *self.notes.values())
        folders = [os.path.dirname(name) for name in names if os.path.isabs(name)]
        common = os.path.commonpath(folders) if folders else ""
        return os.path.join(common, "") if os.path.basename(common) else ""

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


class Also(str):
    """The name of weights or of a setting, which is read beside the variables, if it is there."""


@dataclass(frozen=True)
class Request:
    """What the caller says of the input and needs from it, and the record of what is done."""

    trajectory_dim: Hashable | None = None
    time_dim: Hashable | None = None
    variables: Sequence[Hashable] = ()  # those asked for by name
    reading: Reading = field(default_factory=Reading)
    several: bool = False  # whether one trajectory would be of no use
    one_observable: bool = False  # whether a table's columns can therefore only be runs
    run_names: bool = False  # whether columns that are named like runs are runs in any case
    snapshots: bool = False  # whether a trajectory may be a single step
    grouped: bool = False  # whether labels of groups confirm the number of trajectories
    settings: Collection[Hashable] = ()  # variables that label the runs, if constant in each
    cell_dims: Collection[Hashable] = ()  # dimensions that an earlier fit took for cells

    @property
    def selects(self) -> bool:
        """Whether only the `variables` are to be read."""
        return not all(isinstance(name, Also) for name in self.variables)
