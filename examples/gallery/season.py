"""In which months do two runs differ?"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from sklearn.pipeline import make_pipeline

from wassertest import PairwiseW1Test, systems
from wassertest.preprocessing import Seasons

runs = systems.ARMA(ar=[0.6], sigma=0.8).simulate(2, 7300, random_state=0).x
runs = runs.assign_coords(time=xr.date_range("2001", periods=7300))
runs += 4 * np.sin(2 * np.pi * runs.time.dt.dayofyear / 365)
runs[1] += 0.7 * (runs.time.dt.season == "JJA")

test = make_pipeline(Seasons("month"), PairwiseW1Test(family="all")).fit(runs)[-1]
pair = {"trajectory_a": 1, "trajectory_b": 0}
shift, differs = test.shift_.sel(pair), test.decisions_.sel(pair)
plt.bar(shift.month, shift, color=np.where(differs, "tab:red", "tab:gray"))
plt.gca().set(xlabel="month", ylabel="run 1 less run 0", title="Red where they differ")
