"""Where do two emission scenarios give different climates over 2050 to 2099?

The data are annual mean air temperatures over North America from the Met Office, as shipped
in the package iris-sample-data.
"""

from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt

from wassertest import PairwiseW1Test, open_ensemble, pairwise_w1

files = {name: Path(iris_sample_data.path, f"{name}_north_america.nc") for name in ("A1B", "E1")}
runs = open_ensemble(files, "air_temperature")

shared = pairwise_w1({name: run.isel(time=slice(140)) for name, run in runs.items()})
print(f"The first 140 years are one run: the greatest distance is {float(shared.max())} K.")

late = {name: run.sel(time=slice("2050", "2099")) for name, run in runs.items()}
test = PairwiseW1Test(correction="fdr_bh", family="all").fit(late)
print(test.summary())

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
distance = test.distance_.sel(trajectory_a="A1B", trajectory_b="E1").squeeze()
distance.plot(ax=left, cmap="Blues", cbar_kwargs={"label": "W1 (K)"})
left.set_title("A1B against E1, 2050 to 2099")
test.plot(ax=right)
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/climate_scenarios.png", dpi=110)
