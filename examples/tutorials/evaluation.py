"""Which CMIP6 model's Arctic winters are closest to those of a reference?"""

from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

from wassertest import OneSampleW1Test, open_ensemble

root, files = Path(find_spec("esmvaltool_sample_data").origin).parent, defaultdict(list)
for path in sorted(root.glob("**/Amon/ta/**/*.nc")):
    files[path.name.split("_")[2]].append(path)
# Of the models that come in few files, one of each centre.
files = {paths[0].parts[-9]: (name, paths) for name, paths in files.items() if len(paths) < 10}


def januaries(model):
    """Reduce a model to one series by year, since the grids and the calendars differ."""
    ta = model.ta.isel(time=model.time.dt.month == 1)
    series = ta.mean(["lat", "lon"], skipna=False).values
    return xr.DataArray(series, {"year": ta.time.dt.year.values}, attrs={"units": "K"})


models = open_ensemble(
    dict(files.values()), "ta", sel={"plev": 92500, "time": slice("1950", "2014")}
)
models = {name: januaries(model) for name, model in models.items()}
reference = models.pop("MRI-ESM2-0")  # in a real study, a reanalysis

test = OneSampleW1Test(reference, quantiles=[0.1]).fit(models)
print(test.summary())
print(test.closest().head(3).round(2))
ax = test.plot("closest")
