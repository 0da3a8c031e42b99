"""What the figures share. Users' labels and units stay text: no ``$`` starts a formula."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from ..hypothesis import HypothesisResult
from ..ranking import leading_test, subject_of

MARK, DATA, NULL = "#d55e00", "#0072b2", "0.35"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def with_units(text: str, units: Any) -> str:
    """Return the label of an axis."""
    return f"{text} ({units})" if units not in ("", "1") else text


def legend(ax: Axes, handles: list[Any] | None = None, **options: Any) -> None:
    """Add a legend of all that has a label, even one that starts with an underscore."""
    artists = handles or [*ax.collections, *ax.lines, *ax.patches, *ax.containers]
    shown = [
        x
        for x in artists
        if not str(x.get_label()).startswith(("_child", "_nolegend_", "_container"))
        and x.get_label()
    ]
    made = ax.legend(shown, ["-"] * len(shown), **options)
    for text, artist in zip(made.get_texts(), shown, strict=True):
        text.set(text=artist.get_label(), **LITERAL)


def keep_literal(ax: Axes) -> None:
    """Keep the titles, the axes' labels and any ticks that were set by hand as they are."""
    for axis in (ax.xaxis, ax.yaxis):
        fixed = isinstance(axis.get_major_locator(), FixedLocator)
        for text in (axis.label, *(axis.get_ticklabels() if fixed else ())):
            text.set(**LITERAL)


def chosen_test(test: HypothesisResult, cells: np.ndarray, samples: Any) -> tuple[int, list[int]]:
    """Return the number of the test between `samples`, and theirs in the order given.

    By default it is the test with the most evidence in these cells.
    """
    names, sides = test.sample_names, test.sides
    if samples is None:
        which = leading_test(test, cells)
        subject = subject_of(test, cells, which)
        return which, sorted((int(side[which]) for side in sides), key=lambda k: k != subject)
    labels = (
        [samples]
        if len(sides) == 1 or not isinstance(samples, list | tuple | np.ndarray)
        else list(samples)
    )
    if len(labels) != len(sides) or not all(label in names for label in labels):
        raise ValueError(f"samples must be {len(sides)} of {names[:12]}; got {samples!r}.")
    chosen = [names.index(label) for label in labels]
    match = np.all([side == k for side, k in zip(sides, sorted(chosen), strict=True)], axis=0)
    return int(match.argmax()), chosen
