"""Which CMIP6 models' daily variability can be told apart?

The data are daily air temperatures near the North Pole, from the CMIP6 modelling centres, as
shipped in the package esmvaltool-sample-data. The models differ in calendar, length and grid.
IITM-ESM's files hold temperatures some 40 K below the others', so read its row with care.
"""

from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt

from wassertest import PairwiseW1Test, open_ensemble

root = Path(find_spec("esmvaltool_sample_data").origin).parent
files = defaultdict(list)
for path in sorted(root.glob("**/day/ta/**/*.nc")):
    files[path.name.split("_")[2]].append(path)


def anomalies(temperature):
    """Reduce a model to one series, less its running mean over 31 days.

    That takes out the seasonal cycle and all slower change, and leaves the weather.
    """
    series = temperature.mean(["lat", "lon"], skipna=False, keep_attrs=True).load()
    return series.copy(data=series - series.rolling(time=31, center=True).mean())


# open_ensemble masks fill values, declared or not, so none can enter a mean.
models = open_ensemble(files, "ta", sel={"plev": 85000})
series = {name: anomalies(model.ta) for name, model in models.items()}
series = dict(sorted(series.items(), key=lambda item: float(item[1].std())))

test = PairwiseW1Test(correction="fdr_bh").fit(series)
print(test.summary())
print(f"The greatest distance is {float(test.distance_.max()):.2f} K.")

figure, ax = plt.subplots(figsize=(9, 7.6), layout="constrained")
test.plot(ax=ax)
ax.set(xlabel="", ylabel="")
ax.set_title("Daily anomalies at 850 hPa, by rising spread", loc="left")
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/cmip6_variability.png", dpi=110)
