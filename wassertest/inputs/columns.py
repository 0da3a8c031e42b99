"""The columns of a table."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from . import bookkeeping, words
from .bookkeeping import CALENDAR, COUNTER


@dataclass(eq=False)
class Column:
    """Numbers, dates, or text as objects."""

    name: Hashable
    values: np.ndarray
    attrs: dict[str, Any] = field(default_factory=dict)

    def take(self, rows: Any) -> "Column":
        """Return some of its rows."""
        return Column(self.name, self.values[rows], self.attrs)

    @property
    def is_text(self) -> bool:
        """Whether it holds neither numbers nor dates."""
        return self.values.dtype.kind in "OUS"

    def why_bookkeeping(self, of_sampler: bool = False) -> str | None:
        """See `bookkeeping.why_bookkeeping`."""
        if self.values.dtype.kind == "M":
            return CALENDAR
        if self.values.dtype.kind == "m" and words.names_a_clock([str(self.name)]):
            return COUNTER
        series = self.values.view("u1") if self.values.dtype.kind == "b" else self.values
        series = series if series.dtype.kind in "iuf" else None  # type: ignore[assignment]
        units = self.attrs.get("units", "")
        return bookkeeping.why_bookkeeping(self.name, units, lambda: series, of_sampler)


def row_codes(columns: list[Column]) -> np.ndarray:
    """Number the distinct rows of some columns, in the order in which they first come."""
    codes = np.zeros(columns[0].values.size, np.int64)
    for column in columns:
        numbers, distinct = pd.factorize(column.values, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + numbers)[0]
    return codes


def _as_label(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def row_labels(columns: list[Column], codes: np.ndarray) -> list[tuple[Any, ...]]:
    """Return the values that go with each of the `row_codes`; whole numbers as int."""
    firsts = np.unique(codes, return_index=True)[1]
    rows = zip(*(column.values[firsts].tolist() for column in columns), strict=True)
    return [tuple(map(_as_label, row)) for row in rows]
