"""Level and power of `overall_pvalue_`, beside Bonferroni's rule and FDR over all cells.

    python examples/benchmarks/overall.py [--replicates N] [--match TEXT] [level] [power]

A replicate is a whole field. Rows of many cells get fewer; the standard error is printed.
Replicates are fitted together as the variables of one array, whose ranking gives their p-values.
"""

import argparse
import re
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import dask
import numpy as np
import xarray as xr
from processes import ar1
from scipy import stats

from wassertest import EnsembleW1Test, OneSampleW1Test, PairwiseW1Test, ReliabilityWarning

# The test, the sizes of its groups, and the steps.
DESIGNS = {
    "2 runs": (PairwiseW1Test, (1, 1), 300),
    "4 runs": (PairwiseW1Test, (3, 1), 300),
    "one-sample": (partial(OneSampleW1Test, stats.norm()), (0, 1), 300),
    "3 a side": (EnsembleW1Test, (3, 3), 40),
    "5 a side": (EnsembleW1Test, (5, 5), 40),
    "10 a side": (EnsembleW1Test, (10, 10), 40),
    "3 snapshots against 30": (EnsembleW1Test, (30, 3), 1),
}


def fields(design, n_cells, correlation, rng, size):
    """Return (replicate, cell, member, time) of AR(1) 0.5, with this correlation between cells."""
    _, sizes, steps = DESIGNS[design]
    noise = ar1(rng, (size, n_cells + 1, sum(sizes)), max(steps, 2), 0.5)[..., :steps]
    return np.sqrt(correlation) * noise[:, :1] + np.sqrt(1 - correlation) * noise[:, 1:]


def outcomes(design, x):
    """Return, by replicate, whether the overall test rejects, Bonferroni's rule, and FDR."""
    make, sizes, _ = DESIGNS[design]
    data = xr.DataArray(x, dims=("observable", "cell", "member", "time"))
    test = make().fit(data, np.repeat([0, 1], sizes))
    pvalues = test.pvalues_.values
    if pvalues.ndim == 4:
        pvalues = pvalues[..., *np.triu_indices(pvalues.shape[-1], 1)]
    pvalues = pvalues.reshape(len(x), -1)
    overall = test.ranking().pvalue.rename(int).sort_index()
    bonferroni = pvalues.min(axis=1) * pvalues.shape[1]
    fdr = stats.false_discovery_control(pvalues, axis=1).min(axis=1)
    return np.column_stack([overall, bonferroni, fdr]) <= 0.05


def level(design, n_cells, correlation, skewed, rng, size):
    x = fields(design, n_cells, correlation, rng, size)
    return outcomes(design, np.exp(x) if skewed else x)


def power(design, changed, errors, rng, size):
    """Shift the last group, in the first `changed` of 60 cells, by so many standard errors."""
    (first, last), x = DESIGNS[design][1], fields(design, 60, 0, rng, size)
    deviation = np.sqrt(min(3 / x.shape[3], 1) * (1 / last + (1 / first if first else 0)))
    x[:, :changed, first:] += errors * deviation
    return outcomes(design, x)


_FIELDS = (
    (10, 0, 0),
    (10, 0.99, 0),
    (100, 0, 0),
    (100, 0.3, 0),
    (100, 0.99, 0),
    (100, 0, 1),
    (1000, 0.3, 0),
)
_LEVELS = [(design, *own) for own in _FIELDS for design in DESIGNS if design != "10 a side"]
_LEVELS += [(design, 10_000, 0, 0) for design in ("2 runs", "3 a side")]
_ONE = dict(zip(DESIGNS, (4, 4.3, 3.8, 9, 5.4, 4.2, 3.9), strict=True))
_ALL = {"3 a side": 2.3, "5 a side": 1.6, "10 a side": 1.3}
ROWS = {f"power | {x} | one of 60 cells": (60, partial(power, x, 1, _ONE[x])) for x in _ONE}
ROWS |= {f"power | {x} | all of 60 cells": (60, partial(power, x, 60, _ALL[x])) for x in _ALL}
ROWS |= {
    f"level | {x} | {n:,} cells | {'skewed, ' * skewed}correlation {rho}": (
        n,
        partial(level, x, n, rho, skewed),
    )
    for x, n, rho, skewed in _LEVELS
    if not (skewed and x == "one-sample")
}


def run(row, replicates):
    """Return the rates in per cent of the three rules, and the standard error of the first."""
    (n_cells, experiment), rng = ROWS[row], np.random.default_rng(zlib.crc32(row.encode()))
    replicates = int(replicates * min(4 / np.sqrt(n_cells) ** 0.8, 1))
    size = max(min(5000 // n_cells, replicates), 1)
    with warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.simplefilter("ignore", ReliabilityWarning)
        found = 100 * np.vstack([experiment(rng, size) for _ in range(-(-replicates // size))])
    return *found.mean(axis=0), stats.sem(found[:, 0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["level", "power"])
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument(
        "--match", default="", help="only the rows that this regular expression finds"
    )
    options = parser.parse_args()
    rows = [
        row for row in ROWS if row.split()[0] in options.sections and re.search(options.match, row)
    ]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        results = pool.map(partial(run, replicates=options.replicates), rows)
        for row, (ours, bonferroni, fdr, error) in zip(rows, results, strict=True):
            print(
                f"{row} | {ours:.1f} ±{error:.1f} | Bonferroni {bonferroni:.1f} | FDR {fdr:.1f}",
                flush=True,
            )
