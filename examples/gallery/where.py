"""Where do two emission scenarios part by mid-century? Data: Met Office, in iris-sample-data."""

from pathlib import Path

import iris_sample_data

from wassertest import PairwiseW1Test, open_ensemble

files = {name: Path(iris_sample_data.path, f"{name}_north_america.nc") for name in ("A1B", "E1")}
runs = open_ensemble(files, sel={"time": slice("2010", "2049")})

test = PairwiseW1Test(correction="fdr_bh", family="all", cell_weights="area").fit(runs)
print(test.summary())
test.plot("map", samples=("A1B", "E1"))
