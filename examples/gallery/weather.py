"""Is the weather livelier, beneath a strong seasonal cycle?"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from sklearn.pipeline import make_pipeline

from wassertest import PairwiseW1Test, systems
from wassertest.preprocessing import Anomalies

runs = systems.ARMA(ar=[0.8], sigma=0.6).simulate(2, 3650, random_state=0).x
runs = runs.assign_coords(time=xr.date_range("2001", periods=3650))
runs[1] *= 1.3
runs += 4 * np.sin(2 * np.pi * runs.time.dt.dayofyear / 365)

raw = PairwiseW1Test().fit(runs)
anomalies = make_pipeline(Anomalies(), PairwiseW1Test()).fit(runs)[-1]
_, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, name, test in zip(axes, ("As they are", "Anomalies"), (raw, anomalies), strict=True):
    test.plot("distributions", ax=ax).set_title(f"{name}: {test.verdict_}", loc="left")
