"""The tools for CI: a baseline beside the raw runs, the assertion beside KS, and weights.

    python examples/benchmarks/in_ci.py [SECTION ...] [--replicates N] [--cesm F] [--stations F]

Rates are in per cent. In the rows of a baseline each cell is one replicate, so that the p-values of
one check give the rate; `detectable` counts whole verdicts.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from processes import ar1
from scipy import stats

from wassertest import Baseline, EnsembleW1Test, PairwiseW1Test, ReliabilityWarning
from wassertest.preprocessing import Reweight
from wassertest.testing import assert_same_distribution


def rain(rng, shape, n):
    return np.maximum(ar1(rng, shape, n, 0.5) - 0.5, 0) ** 1.5


def forced(rng, shape, n):
    steps = np.arange(n)
    return ar1(rng, shape, n, 0.5) + 5 * steps / n + 4 * np.sin(steps * 2 * np.pi / 12)


# How to draw (*shape, steps), and the steps.
PROCESSES = {
    "AR(1) 0.8": (lambda rng, shape, n: ar1(rng, shape, n, 0.8), 400),
    "rain": (rain, 400),
    "counts": (lambda rng, shape, n: np.rint(ar1(rng, shape, n, 0.5) / 2), 400),
    "trend and cycle": (forced, 480),
    "snapshots": (lambda rng, shape, n: rng.normal(size=(*shape, n)), 1),
}


def cells(values):
    return xr.DataArray(values, dims=("cell", "member", "time"))


def rates(reference, values, m):
    """Return the rates of a check of all but the first `m` members, and of the raw test."""
    data, groups = cells(values), np.arange(values.shape[1]) >= m
    tests = reference.check(data[:, m:]), EnsembleW1Test().fit(data, groups)
    return [100 * float((test.pvalues_[:, 0, 1] <= 0.05).mean()) for test in tests]


def agreement(values, m, sizes=(1, 3, 10)):
    """Yield the level and the power, for a shift of 2.5 standard errors, of both."""
    reference = Baseline().fit(cells(values[:, :m]))
    deviation = np.sqrt(np.nanmean(values, axis=2).var(axis=1, ddof=1).mean())
    for n_new in sizes:
        own = values[:, : m + n_new].copy()
        levels = rates(reference, own, m)
        own[:, m:] += 2.5 * deviation * np.sqrt(1 / m + 1 / n_new)
        yield *levels, *rates(reference, own, m)


def show(name, values, m):
    figures = ("{:.1f} ({:.1f}), {:.0f} ({:.0f})".format(*row) for row in agreement(values, m))
    print(f"| {name} | {m} |", " | ".join(figures), "|", flush=True)


def baseline(rng, options):
    """A check: its level, then its power for 2.5 standard errors. In brackets, on the raw runs."""
    print("| data | members | 1 new | 3 new | 10 new |\n|---|---|---|---|---|")
    for name, (draw, n) in PROCESSES.items():
        show(name, draw(rng, (options.replicates, 40), n), 30)
    show("snapshots", rng.normal(size=(options.replicates, 210, 1)), 200)
    show("AR(1) 0.8", ar1(rng, (options.replicates // 3, 210), 300, 0.8), 200)
    real = {}
    if options.cesm:
        (sst,) = xr.load_dataset(options.cesm).data_vars.values()
        real["CESM's first 29"] = sst.transpose("member", ...).values[:29]
    if options.stations:
        for name, variable in xr.load_dataset(options.stations).data_vars.items():
            real[f"{name} at one station"] = variable.values[0]
    for name, members in real.items():
        orders = [rng.permutation(len(members)) for _ in range(options.replicates)]
        show(name, members[np.array(orders)].astype(float), len(members) - 10)


def planted(rng, draw, n, n_cells, m, n_new, replicates):
    """Return how often the verdict finds the shift that was predicted for a power of 80%."""
    found = 0
    for _ in range(replicates):
        data = cells(draw(rng, (n_cells, m + n_new), n))
        reference = Baseline().fit(data[:, :m])
        data[0, m:] += rng.choice([-1, 1]) * float(reference.detectable_shift(n_new)[0])
        found += reference.check(data[:, m:]).verdict_ == "differ"
    return 100 * found / replicates


def detectable(rng, options):
    """How often a check finds the `detectable_shift` for a power of 80%, against 30 members."""
    print("| data | cells | 1 new member | 3 | 10 |\n|---|---|---|---|---|")
    for name in ("AR(1) 0.8", "rain", "snapshots"):
        draw, n = PROCESSES[name]
        for n_cells in (1, 20):
            row = [
                planted(rng, draw, min(n, 100), n_cells, 30, k, options.replicates // 8)
                for k in (1, 3, 10)
            ]
            print(f"| {name} | {n_cells} |", " | ".join(f"{x:.0f}" for x in row), "|", flush=True)


def metropolis(rng, shape, n, step=2.4):
    """Return chains that sample a standard normal, from a start that does."""
    chains, x = np.empty((*shape, n)), rng.normal(size=shape)
    for t in range(n):
        proposal = x + step * rng.normal(size=shape)
        accepted = np.log(rng.random(shape)) < (x**2 - proposal**2) / 2
        chains[..., t] = x = np.where(accepted, proposal, x)
    return chains


def fails(a, b):
    try:
        assert_same_distribution(a, b)
    except AssertionError:
        return True
    return False


def assertion(rng, options):
    """The assertion on two chains of 2000 steps, beside KS on every 10th or 50th draw."""
    print("| chains | false failures in 1000 | KS, 10th | power | KS, 10th | KS, 50th | a call |")
    print("|---" * 7 + "|")
    shape, n = (options.replicates, 2), 2000
    kinds = {f"AR(1) {phi}": (ar1(rng, shape, n, phi), s) for phi, s in ((0.5, 0.25), (0.9, 0.65))}
    kinds["Metropolis"] = metropolis(rng, shape, n), 0.3
    kinds["Metropolis, small steps"] = metropolis(rng, shape, n, 0.8), 0.5
    for name, (pairs, shift) in kinds.items():

        def ks(every, shift, pairs=pairs):
            a, b = pairs[:, :, ::every].swapaxes(0, 1)
            return np.mean(stats.ks_2samp(a, b + shift, axis=1, method="asymp").pvalue <= 0.001)

        start = time.perf_counter()
        false = np.mean([fails(a, b) for a, b in pairs])
        each = (time.perf_counter() - start) / len(pairs)
        power = np.mean([fails(a, b + shift) for a, b in pairs[:200]])
        print(
            f"| {name}, shift {shift} | {1000 * false:.1f} | {1000 * ks(10, 0):.1f} | "
            f"{100 * power:.0f} | {100 * ks(10, shift):.0f} | {100 * ks(50, shift):.0f} | "
            f"{1000 * each:.0f} ms |",
            flush=True,
        )


def reweighted(rng, replicates, phi, biases, shift, noise=0.0):
    """Return the rate at 5% and the share flagged, for runs that sample N(bias, 1) for N(0, 1).

    `noise` is the deviation of a further, slow part of the log weights, which has no bearing on x.
    """
    biases, shape = np.array(biases)[:, None], (replicates, len(biases))
    x = ar1(rng, shape, 2000, phi) + biases
    log_weights = -biases * x + noise * ar1(rng, shape, 2000, 0.95)
    x[:, 0] += shift
    each = (
        Reweight(xr.DataArray(w, dims=("member", "time")), log=True).fit_transform(own)
        for own, w in zip(x, log_weights, strict=True)
    )
    tests = [PairwiseW1Test().fit(runs).verdict_ for runs in each]
    return [100 * tests.count(verdict) / replicates for verdict in ("differ", "inconclusive")]


def weights(rng, options):
    """`Reweight` on runs of 2000 steps, whose means are biased by so many standard deviations."""
    print("| runs | level | inconclusive | power for a shift of 0.3 |\n|---|---|---|---|")
    rows = {
        "one of two biased by 0.5": (0.7, (0.5, 0), 0),
        "one of two biased by 1": (0.7, (1, 0), 0),
        "both, by 1 and -1": (0.7, (1, -1), 0),
        "four, all by 1": (0.7, (1, 1, 1, 1), 0),
        "both by 0.5, with slow weights": (0.7, (0.5, 0.5), 0.7),
        "one by 1, independent steps": (0, (1, 0), 0),
        "one by 1.5": (0.7, (1.5, 0), 0),
        "one by 3": (0.7, (3, 0), 0),
    }
    for name, (phi, biases, noise) in rows.items():
        level, flagged = reweighted(rng, options.replicates // 2, phi, biases, 0, noise)
        power, _ = reweighted(rng, options.replicates // 10, phi, biases, 0.3, noise)
        print(f"| {name} | {level:.1f} | {flagged:.1f} | {power:.0f} |", flush=True)


SECTIONS = {f.__name__: f for f in (baseline, detectable, assertion, weights)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--cesm", type=Path, help="as for real_data.py")
    parser.add_argument("--stations", type=Path, help="as for real_data.py")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ReliabilityWarning)
    for section in arguments.sections or SECTIONS:
        print(f"{SECTIONS[section].__doc__}\n")
        SECTIONS[section](np.random.default_rng(0), arguments)
        print()
