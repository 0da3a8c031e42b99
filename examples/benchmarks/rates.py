"""What the experiments of the calibration benchmark share.

An experiment takes a generator and a number of replicates, and returns
{name: (outcomes by replicate, bounds in per cent)}.
"""

import numpy as np
import xarray as xr

LEVEL, AT_MOST, ANY = (2.5, 7.5), (0, 6.5), (0, 100)


def cells(x):
    return xr.DataArray(x, dims=("replicate", "trajectory", "time"))


def upper(matrices):
    return np.asarray(matrices)[:, *np.triu_indices(matrices.shape[-1], 1)]
