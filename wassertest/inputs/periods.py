"""Periods that the data declare, as PLUMED's angles do."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ..wording import argument
from .reading import Reading
from .variables import DATA, data_variables

ATTR = "periodic_range"  # the two ends, which are one point


def _holds(variable: xr.Variable) -> bool:
    """Return whether the values lie in the range, which arithmetic may have left behind."""
    if variable.chunks is not None:
        return True
    low, high = variable.attrs[ATTR]
    margin = 1e-3 * (high - low)
    return not bool(((variable.data < low - margin) | (variable.data > high + margin)).any())


def declared(members: list[xr.Dataset], array_name: str, reading: Reading) -> dict[Hashable, float]:
    """Return the period of each observable for which some member declares one."""
    found = {}
    marked = {
        k: None for data in members for k, v in data_variables(data).items() if ATTR in v.attrs
    }
    for key in marked:
        name = array_name if key == DATA else key
        own = [data.variables[key] for data in members if ATTR in data.variables[key].attrs]
        lengths = [float(np.ptp(variable.attrs[ATTR])) for variable in own]
        if np.ptp(lengths) > 1e-4 * lengths[0]:
            raise ValueError(
                f"{name!r} has the period {min(lengths):g} in one trajectory and {max(lengths):g} "
                "in another. Convert them to one unit first."
            )
        if all(map(_holds, own)):
            found[name] = lengths[0]
        else:
            how = argument("period")
            text = (
                f"{name!r} leaves its {ATTR}, so it is tested on the line; give a period with {how}"
            )
            reading.note(text, warn=True)
    return found
