"""A new compiler: did the climate change, and in which variable?"""

import xarray as xr

from wassertest import EnsembleW1Test, systems

weather = systems.ARMA(ar=[0.8], sigma=0.6)
names = ["tas", "pr", "psl", "uas", "vas", "huss", "clt", "rlut", "rsut", "hfls"]
runs = xr.Dataset({x: weather.simulate(30, 365, random_state=k).x for k, x in enumerate(names)})
runs["clt"][20:] += 0.3

test = EnsembleW1Test().fit(runs, ["old"] * 20 + ["new"] * 10)
print(test.summary())
test.plot("ranking")
