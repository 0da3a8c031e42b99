"""Did my change alter the climate? EnsembleW1Test beside a KS test on the members' time means.

The second is how E3SM's reproducibility test compares two ensembles. Each member is a year
of daily AR(1) 0.8 anomalies of unit variance. Pass --quick for fewer replicates.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from scipy import stats

from wassertest import EnsembleW1Test, ReliabilityWarning, systems

quick = "--quick" in sys.argv
REPLICATES, STEPS = 20 if quick else 500, 365
MEMBERS = (5, 30) if quick else (2, 3, 5, 7, 10, 12, 15, 20, 25, 30, 40, 60, 100)
CHANGES = {"none": (0.0, 1.0), "mean + 0.2": (0.2, 1.0), "spread x 1.15": (0.0, 1.15)}
warnings.simplefilter("ignore", ReliabilityWarning)
warnings.filterwarnings("ignore", "ks_2samp: Exact")  # rounding, where the p-value is 1

power = {}
print("| members in each group |", " | ".join(f"{c}: W1 | KS" for c in CHANGES), "|")
print("|---" * 7 + "|")
for m in MEMBERS:
    process = systems.ARMA(ar=[0.8], sigma=0.6)
    noise = process.simulate(REPLICATES * 2 * m, STEPS, random_state=m).x.values
    for change, (shift, scale) in CHANGES.items():
        x = noise.reshape(REPLICATES, 2 * m, STEPS).copy()
        x[:, m:] = shift + scale * x[:, m:]
        data = xr.DataArray(x, dims=("replicate", "member", "time"))
        test = EnsembleW1Test().fit(data, ["control"] * m + ["changed"] * m)
        ks = stats.ks_2samp(x[:, :m].mean(axis=2), x[:, m:].mean(axis=2), axis=1)
        power[change, "W1", m] = float(test.decisions_[:, 0, 1].mean())
        power[change, "KS", m] = np.mean(ks.pvalue <= 0.05)
    rates = (f"{power[change, name, m]:.0%}" for change in CHANGES for name in ("W1", "KS"))
    print(f"| {m} |", " | ".join(rates), "|", flush=True)

for change in list(CHANGES)[1:]:
    for name in ("W1", "KS"):
        enough = next((m for m in MEMBERS if power[change, name, m] >= 0.8), f"over {MEMBERS[-1]}")
        print(f"Members for 80% power, {change}, {name}: {enough}")
