"""Did my change alter the climate? The verdict of EnsembleW1Test, beside E3SM's MVK rule.

MVK applies a KS test to the members' time means of each variable, and fails if Benjamini and
Hochberg's procedure rejects any at 5%. Here each member is a year of daily AR(1) 0.8 anomalies of
unit variance, in 20 variables with a correlation of 0.3. Pass --quick for fewer replicates.
"""

import sys
import warnings

import xarray as xr
from scipy import stats

from wassertest import EnsembleW1Test, ReliabilityWarning, systems

quick = "--quick" in sys.argv
REPLICATES, VARIABLES, STEPS = 4 if quick else 200, 20, 365
MEMBERS = (5, 15) if quick else (3, 4, 5, 7, 10, 15, 20, 25, 30, 40, 60)
# The variables that change, their shift, and the factor on their spread.
CHANGES = {
    "mean + 0.3 in one": (1, 0.3, 1.0),
    "mean + 0.15 in all": (VARIABLES, 0.15, 1.0),
    "spread x 1.2 in one": (1, 0.0, 1.2),
    "spread x 1.1 in all": (VARIABLES, 0.0, 1.1),
}
warnings.simplefilter("ignore", ReliabilityWarning)
warnings.filterwarnings("ignore", "ks_2samp: Exact")  # rounding, where the p-value is 1


def ours(x, m):
    """Replicates are fitted together, and each gets its own overall p-value from the ranking."""
    data = xr.DataArray(x, dims=("observable", "variable", "member", "time"))
    return (
        EnsembleW1Test().fit(data, ["control"] * m + ["changed"] * m).ranking().pvalue <= 0.05
    ).mean()


def mvk(x, m):
    pvalues = stats.ks_2samp(x[:, :, :m].mean(axis=3), x[:, :, m:].mean(axis=3), axis=2).pvalue
    return (stats.false_discovery_control(pvalues, axis=1) <= 0.05).any(axis=1).mean()


needed = {}
for m in MEMBERS:
    noise = systems.ARMA(ar=[0.8], sigma=0.6).simulate(
        REPLICATES * (VARIABLES + 1) * 2 * m, STEPS, burn_in=40, random_state=m
    )
    noise = noise.x.values.astype("f4").reshape(REPLICATES, -1, 2 * m, STEPS)
    noise = 0.3**0.5 * noise[:, :1] + 0.7**0.5 * noise[:, 1:]
    for change, (changed, shift, scale) in CHANGES.items():
        x = noise.copy()
        x[:, :changed, m:] = shift + scale * x[:, :changed, m:]
        for rule in (ours, mvk):
            if (change, rule) not in needed and rule(x, m) >= 0.8:
                needed[change, rule] = m

print("Members for 80% power, in each group\n| change | EnsembleW1Test | MVK |\n|---|---|---|")
for change in CHANGES:
    print(
        f"| {change} |",
        " | ".join(str(needed.get((change, rule), f"over {m}")) for rule in (ours, mvk)),
        "|",
    )
