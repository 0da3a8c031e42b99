"""The verdict beside the usual tests, on two runs: false alarms, and changes that are found.

    python peers.py [--replicates N] [--figure FILE]

KS and the t-test take the steps for independent. R-hat is rank-normalised, and raises the alarm
over 1.01. "Moments" are t-tests of the mean and of the variance on 20 batches of each run, with
Bonferroni's correction.
"""

import argparse
import warnings

import arviz_stats.base
import matplotlib.pyplot as plt
import numpy as np
from aspects import CHANGES, differ
from processes import CASES, ar1, long_memory
from scipy import special, stats

TESTS = "the verdict", "moments", "R-hat", "t-test", "KS"
NULLS = "independent, n 200", "AR(1) 0.9, n 500", "AR(1) 0.98, n 2000", "exp of AR(1) 0.7", "rain"


def moments(x):
    series = np.array([x, (x - x.mean(axis=2, keepdims=True)) ** 2])
    batches = series.reshape(*series.shape[:3], 20, -1).mean(axis=4)
    return 2 * stats.ttest_ind(batches[:, :, 0], batches[:, :, 1], axis=2).pvalue.min(axis=0)


def rates(x):
    a, b = x[:, 0], x[:, 1]
    alarms = (
        moments(x) <= 0.05,
        arviz_stats.base.array_stats.rhat(x) > 1.01,
        stats.ttest_ind(a, b, axis=1).pvalue <= 0.05,
        stats.ks_2samp(a, b, axis=1, method="asymp").pvalue <= 0.05,
    )
    return [differ(x)[0], *(100 * alarm.mean() for alarm in alarms)]


def measure(rng, replicates):
    shape = replicates, 2
    nulls = {name: CASES[name].generate(rng, shape) for name in NULLS}
    nulls |= {
        "AR(1) 0.7": ar1(rng, shape, 1000, 0.7),
        "long memory, d 0.15": long_memory(rng, shape, 1000, 0.15),
    }
    a, b = nulls["AR(1) 0.7"].swapaxes(0, 1)
    changes = {name: np.stack([change(a), b], axis=1) for name, (change, *_) in CHANGES.items()}
    cauchy = stats.cauchy.ppf(special.ndtr(ar1(rng, shape, 1000, 0.3)))
    changes["Cauchy data, shifted by 0.5"] = cauchy + np.c_[[0.5, 0]]
    parts = {"false alarms": nulls, "changes found": changes}
    return {title: {name: rates(x) for name, x in rows.items()} for title, rows in parts.items()}


def draw(found, path):
    figure, axes = plt.subplots(2, figsize=(7.5, 6), sharex=True, layout="constrained")
    colours = "#d55e00", "#0072b2", "#009e73", "0.55", "0.2"
    for ax, (title, rows) in zip(axes, found.items(), strict=True):
        for k, values in enumerate(np.transpose(list(rows.values()))):
            places = np.arange(len(rows)) + 0.1 * (k - 2)
            ax.plot(values, places, "osD^v"[k], color=colours[k], ms=5 if k else 9, label=TESTS[k])
        ax.set_yticks(range(len(rows)), rows)
        ax.set_title(title, loc="left")
        ax.axvline(5, color="0.7", linewidth=0.8, zorder=0)
        ax.invert_yaxis()
    axes[1].set_xlabel("per cent, at the 5% level")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--figure")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    found = measure(np.random.default_rng(0), options.replicates)
    print(f"| case | {' | '.join(TESTS)} |\n|{'---|' * 6}")
    for title, rows in found.items():
        for name, values in rows.items():
            print(f"| {title}: {name} | {' | '.join(f'{x:.1f}' for x in values)} |")
    if options.figure:
        draw(found, options.figure)
