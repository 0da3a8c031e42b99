"""Which variables are angles: those that declare a period, and those in degrees or radians."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ..wording import Phrase, argument
from .reading import Reading
from .units import turn_in

RANGE = "periodic_range"  # the two ends, which are one point; PLUMED declares them
GIVEN = "wassertest_period"  # what a transformer was told; 0 for the line
ON_THE_LINE = "wassertest_on_the_line"  # of an angle whose distances are measured on the line
_NO_PERIOD = Phrase("period={name: None}", "--period NAME=none")


def _holds(variable: xr.Variable) -> bool:
    """Return whether the values lie in the range, which arithmetic may have left behind."""
    if variable.chunks is not None:
        return True
    low, high = variable.attrs[RANGE]
    margin = 1e-3 * (high - low)
    return not bool(((variable.data < low - margin) | (variable.data > high + margin)).any())


def period_of(name: Hashable, runs: list[xr.Variable], reading: Reading) -> float:
    """Return the period of one observable, from its variable in each run; 0 on the line."""
    if GIVEN in runs[0].attrs:
        return float(runs[0].attrs[GIVEN])
    if ranged := [variable for variable in runs if RANGE in variable.attrs]:
        lengths = [float(np.ptp(variable.attrs[RANGE])) for variable in ranged]
        if np.ptp(lengths) > 1e-4 * lengths[0]:
            raise ValueError(
                f"{name!r} has the period {min(lengths):g} in one trajectory and {max(lengths):g} "
                "in another. Convert them to one unit first."
            )
        if all(map(_holds, ranged)):
            return lengths[0]
        text = f"{name!r} leaves its {RANGE}, so it is tested on the line; give a period with"
        reading.warn(f"{text} {argument('period')}")
        return 0.0
    units = next((x.attrs["units"] for x in runs if "units" in x.attrs), "")
    period = turn_in(str(units))
    if period and ON_THE_LINE not in runs[0].attrs:
        text = f"values in {units} are angles, unless {argument('period')} says otherwise"
        reading.note(text, name)
        if any(x.chunks is None and x.max() - x.min() > 1.5 * period for x in runs):
            text = f"{name or 'the angle'} spans several turns, but is taken on the circle"
            reading.warn(f"{text}; to count its turns, pass {_NO_PERIOD}")
    return period
