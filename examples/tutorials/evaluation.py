"""Which CMIP6 model's Arctic winter weather is closest to that of a reference?"""

from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path

from wassertest import OneSampleW1Test, open_ensemble

root, files = Path(find_spec("esmvaltool_sample_data").origin).parent, defaultdict(list)
for path in sorted(root.glob("**/day/ta/**/*.nc")):
    files[path.name.split("_")[2]].append(path)
del files["IITM-ESM"]  # its temperatures lie some 40 K below all others


def winters(model):
    """Reduce a model to one series, since the grids differ. Other seasons become gaps."""
    series = model.ta.mean(["lat", "lon"], skipna=False, keep_attrs=True).load()
    return series.where(series.time.dt.season == "DJF")


models = {name: winters(x) for name, x in open_ensemble(files, "ta", sel={"plev": 85000}).items()}
reference = models.pop("MPI-ESM1-2-HR")  # in a real study, a reanalysis

test = OneSampleW1Test(reference, quantiles=[0.1]).fit(models)
print(test.summary())
print(test.closest().head(3).round(2))
ax = test.plot("closest")
ax.figure.set_size_inches(6.4, 6.4)
