"""The defaults on real ensembles whose truth is known.

    python examples/benchmarks/real_data.py [--cesm FILE] [--stations FILE] [--replicates N]

--cesm: global mean SST (member, time) of NCAR's CESM Large Ensemble, as in the file
CESM-LE.global_mean.SST.1955-2015.nc of pangeo-data/climpred-data.
--stations: daily `pr` and `tasmax` (location, member, step) from Environment and Climate Change
Canada, with each year as a member; cut from ahccd_1950-2013.nc of Ouranosinc/xclim-testdata.
The Met Office's two scenarios come with the package iris-sample-data.
"""

import argparse
import warnings
from pathlib import Path

import iris_sample_data
import numpy as np
import xarray as xr
from rates import cells, upper

from wassertest import EnsembleW1Test, PairwiseW1Test, ReliabilityWarning, open_ensemble


def dealt(name, members, sides, replicates):
    """Deal real members into two groups at random: a true null by construction."""
    rng = np.random.default_rng(0)
    for m in sides:
        hands = np.array([rng.permutation(len(members))[: 2 * m] for _ in range(replicates)])
        tests = (
            EnsembleW1Test(calibration=calibration).fit(cells(members[hands]), [0] * m + [1] * m)
            for calibration in ("auto", "pooled")
        )
        default, pooled = (100 * upper(test.decisions_).mean() for test in tests)
        print(f"{name}, {m} a side: {default:.1f}% rejected; pooled {pooled:.1f}%", flush=True)


def dealt_fields(name, members, sides, replicates):
    """Likewise for `overall_pvalue_`; `members` is (cell, member, time)."""
    rng = np.random.default_rng(0)
    for m in sides:
        hands = np.array(
            [rng.permutation(members.shape[1])[: 2 * m] for _ in range(replicates // 2)]
        )
        data = xr.DataArray(members[:, hands], dims=("cell", "observable", "member", "time"))
        rate = 100 * (EnsembleW1Test().fit(data, [0] * m + [1] * m).ranking().pvalue <= 0.05).mean()
        print(f"{name}, {m} a side, {len(members)} cells at once: {rate:.1f}% differ", flush=True)


def cesm(path, replicates):
    sst = xr.load_dataset(path).SST.transpose("member", "time")
    for m in (34, 29):
        test = PairwiseW1Test().fit(sst[:m])
        outliers = (np.flatnonzero(test.outliers_) + 1).tolist()
        print(
            f"CESM, first {m}: global p-value {float(test.global_pvalue_):.2g}; outliers {outliers}"
        )
    dealt("CESM's first 29", sst.values[:29], (3, 5), replicates)
    dealt_fields(
        "CESM's first 29, each year a cell", sst.values[:29].T[..., None], (3, 10), replicates
    )


def stations(path, replicates):
    data = xr.load_dataset(path)
    dealt("Kugluktuk rain", data.pr.sel(location="Kugluktuk").values, (5, 16), replicates)
    dealt("Vancouver warmth", data.tasmax.sel(location="Vancouver").values, (5,), replicates)
    everything = data[["pr", "tasmax"]].to_dataarray().transpose(..., "member", "step").values
    dealt_fields(
        "All stations", everything.reshape(-1, *everything.shape[2:]), (3, 5, 16), replicates
    )


def scenarios():
    files = {k: Path(iris_sample_data.path, f"{k}_north_america.nc") for k in ("A1B", "E1")}
    test = PairwiseW1Test().fit(open_ensemble(files, sel={"time": slice("2000", "2099")}))
    rejected = test.decisions_.any(["trajectory_a", "trajectory_b"])
    either = rejected | (test.status_ != "ok")
    print(f"A1B against E1: {rejected.mean():.1%} rejected; {either.mean():.1%} with the flagged")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cesm", type=Path)
    parser.add_argument("--stations", type=Path)
    parser.add_argument("--replicates", type=int, default=2000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ReliabilityWarning)
    scenarios()
    if options.cesm:
        cesm(options.cesm, options.replicates)
    if options.stations:
        stations(options.stations, options.replicates)
