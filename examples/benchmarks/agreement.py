"""Whether a change to the code leaves its numbers and its speed as they were.

    python examples/benchmarks/agreement.py before.npz     # on the old code: writes the file
    python examples/benchmarks/agreement.py before.npz     # on the new code: compares with it

It makes a wide set of seeded fits, and prints each result that has moved by more than rounding.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from processes import CASES, ar1, long_memory, showers
from rates import cells
from scipy import stats

import wassertest as w

RESULTS = ("pvalues_", "critical_value_", "effective_size_", "overall_pvalue_", "status_")
RESULTS += ("verdict_", "burn_in_", "shift_", "global_pvalue_", "outliers_")


def ensembles(rng, m):
    """Yield named (cell, run, time), of every sort that the method treats in a way of its own."""
    time = np.linspace(0, 1, 400)
    for name in ("AR(1) 0.5, n 200", "rain", "rounded AR(1) 0.8", "shared trend"):
        yield name, CASES[name].generate(rng, (12, m))
    for name in ("lengths 500 and 2000", "10% missing in gaps", "Student t, 3 dof"):
        yield name, CASES[name].generate(rng, (6, m))
    x, first = ar1(rng, (12, m), 400, 0.6), np.eye(m, 1)
    yield "shifted on a cycle", x + first + 5 * np.sin(200 * time)
    yield "wider", x * (1 + 2 * first)
    yield "drifting", x + 3 * first * time
    yield "jumping", x + 4 * first * (time > 0.7)
    yield "blowing up", x * 1e4 ** (first * time)
    yield "slower", np.where(first, ar1(rng, (12, m), 400, 0.95), x)
    yield "gaps on a trend", np.where(rng.random(x.shape) < 0.2, np.nan, x + 8 * time)
    yield "a gap on a trend", np.where(first * (time > 0.6), np.nan, x + 8 * time)
    yield "transient", x + 9 * rng.normal(size=(12, m, 1)) * np.exp(-30 * time)
    yield "copied", x[:, [0, 0, *range(2, m)]]
    yield "random walks", x.cumsum(axis=2)
    yield "long memory", long_memory(rng, (12, m), 400, 0.2)
    yield "showers", showers(rng, (12, m), 365, np.geomspace(1, 60, 12))


def fits(x):
    """Yield named tests of `x`, with the groups that they are fitted to."""
    m, paper = x.shape[1], w.LongRunCovariance("flat_top", 20)
    yield "pairwise", w.PairwiseW1Test(), None
    yield "one-sample", w.OneSampleW1Test(stats.norm()), None
    if m == 2:
        yield "paper", w.PairwiseW1Test(covariance=paper, calibration="asymptotic"), None
        yield "asymptotic", w.PairwiseW1Test(calibration="asymptotic"), None
        yield "window", w.PairwiseW1Test(covariance=w.LongRunCovariance("parzen")), None
        yield "band", w.PairwiseW1Test(covariance=w.LongRunCovariance("cosine", 25)), None
        yield "known", w.PairwiseW1Test(covariance=w.GaussianCovariance([1, 0.5])), None
        yield "angles", w.PairwiseW1Test(period=7), None
        return
    yield "burn-in", w.PairwiseW1Test(burn_in="auto", correction="holm", family="all"), None
    yield "groups", w.EnsembleW1Test(), np.arange(m) < m // 2
    yield "three groups", w.EnsembleW1Test(), np.arange(m).clip(max=3) ** 0.5 // 0.9
    yield "pooled", w.EnsembleW1Test(calibration="pooled"), np.arange(m) < 2
    yield "groups, paper", w.EnsembleW1Test(covariance=paper), np.arange(m) < 2


def results():
    found, rng = {}, np.random.default_rng(0)
    for m in (2, 6):
        for data, x in ensembles(rng, m):
            for name, test, y in fits(x):
                key = f"{data}, {m} runs; {name}"
                test.fit(cells(x), y)
                found |= {f"{key}: {k}": getattr(test, k) for k in RESULTS if hasattr(test, k)}
                found[f"{key}: interval"] = test.confidence_interval()
                found[f"{key}: predict"] = test.predict_pvalues(cells(x[..., ::-1]))
    snapshots = cells(rng.lognormal(size=(30, 33, 1)))
    found["snapshots"] = w.EnsembleW1Test().fit(snapshots, np.arange(33) < 3).pvalues_
    return {key: np.asarray(value) for key, value in found.items()}


def compare(old, new, tolerance):
    for key, before in old.items():
        if before.dtype.kind == "f":
            same = np.isclose(new[key], before, tolerance, 1e-12, equal_nan=True)
        else:
            same = new[key] == before
        if not same.all():
            example = f"{before[~same].flat[0]} to {new[key][~same].flat[0]}"
            print(f"{key}: {np.mean(~same):.0%} moved, as from {example}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--tolerance", type=float, default=2e-3, help="single precision needs this")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    start = time.process_time()
    found = results()
    seconds = time.process_time() - start
    if options.file.exists():
        old = dict(np.load(options.file))
        print(f"{seconds / old.pop('seconds'):.2f} times as long")
        compare(old, found, options.tolerance)
    else:
        np.savez(options.file, seconds=seconds, **found)
