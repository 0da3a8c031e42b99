"""Data as the reference, the nearest run, the intervals of quantiles, and the advice.

python models.py [SECTION...] [--replicates N]
"""

import argparse
import contextlib
import io
import itertools
import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import dask
import numpy as np
from processes import ar1
from rates import cells
from scipy import stats
from sklearn.pipeline import make_pipeline

from wassertest import EnsembleW1Test, OneSampleW1Test, PairwiseW1Test
from wassertest.preprocessing import Segments
from wassertest.results.overall import OverallResult

MARGINS = {"normal": np.positive, "lognormal": np.exp, "rain": lambda x: (x - 0.3).clip(0) ** 2}


def show(name, outcomes, target):
    print(
        f"| {name} | {100 * np.mean(outcomes):.1f} | {np.size(outcomes)} | {target} |", flush=True
    )


def reference(rng, replicates):
    designs = [(1, n, 0.7, "normal", 0) for n in (200, 1000, 5000)]
    designs += [(5, 200, 0.7, "lognormal", 0), (5, 5000, 0.7, "rain", 0), (1, 3000, 0, "normal", 0)]
    designs += [(1, 300, 0.9, "normal", 0), (3, 2000, 0.7, "normal", 0.2)]
    for m, n, phi, margin, missing in designs:
        runs, data = ar1(rng, (replicates, m), 1000, 0.7), ar1(rng, (replicates, 1), n, phi)
        data[ar1(rng, (replicates, 1), n, 0.9) < stats.norm.ppf(missing)] = np.nan
        runs, data = (cells(MARGINS[margin](x)) for x in (runs, data))
        test = OneSampleW1Test(data).fit(runs)
        name = f"{m} {margin} runs; a reference of AR(1) {phi}, n {n}, {missing:.0%} missing"
        show(f"{name}: rejected", test.pvalues_ <= 0.05, "2.5 to 7")
        overall = OverallResult(test._fit)
        show(
            "the same: differ",
            [overall.pvalue_of(np.array([k])) <= 0.05 for k in range(replicates)],
            "7.5 or less",
        )


def field(rng, m, n, n_cells, phi=0.7, shared=0.5):
    """Return (cell, run, time), with this correlation between any two cells."""
    return shared**0.5 * ar1(rng, (1, m), n, phi) + (1 - shared) ** 0.5 * ar1(
        rng, (n_cells, m), n, phi
    )


def kept(runs, data):
    return (
        OneSampleW1Test(cells(data)).fit(cells(runs)).closest().could_be_closest.sort_index().values
    )


def closest(rng, replicates):
    def trials(offsets, n_cells=1, n=1000, **options):
        for _ in range(replicates // 5 // (1 + (len(offsets) * n_cells > 20))):
            runs = field(rng, len(offsets), 1000, n_cells, **options) + np.c_[offsets]
            yield kept(runs, field(rng, 1, n, n_cells, **options))

    show(
        "0.5 and 0.8 off: the farther is dropped", [~x[1] for x in trials([0.5, 0.8])], "65 or more"
    )
    for name, offsets, options in [
        ("0.5 and -0.5 off", [0.5, -0.5], {}),
        ("both right", [0, 0], {}),
        ("30 runs, all 0.5 off", [0.5] * 30, {}),
        (
            "0.5 and -0.5 off, 30 correlated cells, a reference of 300",
            [0.5, -0.5],
            {"n_cells": 30, "n": 300},
        ),
    ]:
        show(
            f"{name}: a nearest run is kept",
            [x[0] for x in trials(offsets, **options)],
            "93 or more",
        )
    slower = []
    for _ in range(replicates // 10):
        runs = np.hstack([field(rng, 1, 500, 60, phi, shared=0) for phi in (0.8, 0.2)])
        slower.append(kept(runs, field(rng, 1, 500, 60, shared=0))[0])
    show("both right in 60 independent cells: the slower is kept", slower, "93 or more")


def quantiles(rng, replicates):
    levels, designs = [0.9, 0.99], [(1, 1000), (1, 10_000), (5, 1000), (30, 30)]
    for (margin, change), (m, n) in itertools.product(MARGINS.items(), designs):
        size = replicates // (1 + m * n // 5000)
        x = change(ar1(rng, (size, 2 * m), n, 0.7))
        x[:, m:] *= 1.2
        test = PairwiseW1Test(quantiles=levels) if m == 1 else EnsembleW1Test(quantiles=levels)
        found = test.fit(cells(x), None if m == 1 else np.arange(2 * m) // m).quantile_shift_
        for k, level in enumerate(levels):
            lower, upper = (found[end].values[:, 1, 0, k] for end in ("lower", "upper"))
            truth, known = 0.2 * change(stats.norm.ppf(level)), ~np.isnan(lower)
            name = f"{margin}, {m} a side, n {n}, q {level}: covered ({known.mean():.0%} given)"
            show(name, ((lower <= truth) & (truth <= upper))[known], "92 to 98")


def converged(x):
    return make_pipeline(Segments(), PairwiseW1Test()).fit(x)[-1]


def advice(rng, replicates):
    size = replicates // 20
    show(
        "one settled run, with an effective size of 555: passes",
        [converged(x).verdict_ == "no difference" for x in ar1(rng, (2 * size, 1), 5000, 0.8)],
        "over 50",
    )
    for m, n, phi, ask in [
        (1, 2000, 0.9, converged),
        (4, 500, 0.9, converged),
        (4, 300, 0.97, converged),
        (2, 100, 0.95, PairwiseW1Test().fit),
    ]:
        outcomes = []
        for x in ar1(rng, (size, m), 200 * n, phi):
            if more := re.search(
                r"run about ([\d,]+) more steps", " ".join(ask(x[:, :n]).summary().split())
            ):
                more = int(more[1].replace(",", ""))
                outcomes.append(
                    [ask(x[:, : n + int(more / k)]).verdict_ != "inconclusive" for k in (1, 1.5)]
                )
        name = f"{m} runs of AR(1) {phi}, n {n}"
        show(
            f"{name}: settled by the steps that are advised", [x[0] for x in outcomes], "80 or more"
        )
        show("the same: by two thirds of them", [x[1] for x in outcomes], "under 80")
    cured = []
    for x in ar1(rng, (size, 1), 5000, 0.5) + 10 * np.exp(-np.arange(5000) / 100):
        drop = re.search(r"drop the first ([\d,]+) steps", " ".join(converged(x).summary().split()))
        cured.append(
            bool(drop)
            and converged(x[:, int(drop[1].replace(",", "")) :]).verdict_ == "no difference"
        )
    show(
        "an opening transient: passes without the steps that are to be dropped", cured, "80 or more"
    )


SECTIONS = {f.__name__: f for f in (reference, closest, quantiles, advice)}


def run(name, options):
    with warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.simplefilter("ignore")
        with contextlib.redirect_stdout(io.StringIO()) as rows:
            SECTIONS[name](np.random.default_rng(options.seed), options.replicates)
    return rows.getvalue()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| case | per cent | of | target |\n|---|---|---|---|", flush=True)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for rows in pool.map(run, options.sections or SECTIONS, itertools.repeat(options)):
            print(rows, end="", flush=True)
