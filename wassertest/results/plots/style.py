"""What the figures share. Users' labels and units stay text: no ``$`` starts a formula."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from ..account.differences import leading_samples
from ..hypothesis import HypothesisResult

MARK, DATA, NULL = "#d55e00", "#0072b2", "0.35"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


class View(NamedTuple):
    """What a figure shows."""

    numbers: xr.DataArray  # of the cells that were selected
    cell: int  # the one that is shown, or whose variable and level are
    samples: list[int]  # the subject first
    dots: bool = True  # whether a map marks its rejections
    quantity: str | None = None
    quantile: float | None = None  # of a "quantile_shift"; by default the highest


def with_units(text: str, units: Any) -> str:
    """Return the label of an axis."""
    return f"{text} ({units})" if units not in ("", "1") else text


def in_units(text: str, test: HypothesisResult, cell: int) -> str:
    """Return the label of an axis that has the units of a cell."""
    return with_units(text, test.fit.layout.cell_units(cell))


def legend(ax: Axes, handles: list[Any] | None = None, **options: Any) -> None:
    """Add a legend of all that has a label, even one that starts with an underscore."""
    artists: list[Any] = handles or [*ax.collections, *ax.lines, *ax.patches, *ax.containers]
    unnamed = re.compile("$|_child|_nolegend_|_container")
    shown = [artist for artist in artists if not unnamed.match(artist.get_label() or "")]
    made = ax.legend(shown, ["-"] * len(shown), **options)
    for text, artist in zip(made.get_texts(), shown, strict=True):
        text.set(text=artist.get_label(), **LITERAL)


def keep_literal(ax: Axes) -> None:
    """Keep the titles, the axes' labels and any ticks that were set by hand as they are."""
    for axis in (ax.xaxis, ax.yaxis):
        fixed = isinstance(axis.get_major_locator(), FixedLocator)
        for text in (axis.label, *(axis.get_ticklabels() if fixed else ())):
            text.set(**LITERAL)


def choose_samples(test: HypothesisResult, cells: np.ndarray, samples: Any) -> list[int]:
    """Return the numbers of the `samples`, in their order; by default those the summary names."""
    names, wanted = test.sample_names, 1 + test.all_pairs
    if samples is None:
        return leading_samples(test, cells)[1]
    is_list = isinstance(samples, list | tuple | np.ndarray)
    labels = list(samples) if is_list and (wanted > 1 or tuple(samples) not in names) else [samples]
    if len(labels) > wanted and "reference" in labels:
        labels.remove("reference")
    if len(labels) != wanted or not all(label in names for label in labels):
        raise ValueError(f"samples must be {wanted} of {names[:12]}; got {samples!r}.")
    return [names.index(label) for label in labels] + [len(names)] * test.fit.plan.against_last


def later_first(test: HypothesisResult, chosen: list[int]) -> list[int]:
    """Return the samples in the order in which a map subtracts them, unless it is told another."""
    return sorted(chosen, reverse=test.all_pairs)
