"""How often the verdict finds changes other than a shift, beside the test that knows what to seek.

    python aspects.py [SECTION...] [--replicates N] [--cesm FILE] [--stations FILE] [--ipsl FILE]

The files are those of `real_data.py`. The best test compares the mean of one score, or the moment
that changed, with its true standard error, which a simulation of the null gives.
"""

import argparse
import contextlib
import io
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import dask
import numpy as np
import xarray as xr
from in_ci import fails
from processes import CASES, ar1, long_memory
from rates import cells
from scipy import special, stats
from sklearn.pipeline import make_pipeline

from wassertest import Baseline, EnsembleW1Test, OneSampleW1Test, PairwiseW1Test
from wassertest.preprocessing import Segments, Slices
from wassertest.results.overall import OverallResult


def verdict_pvalues(test):
    """Return the p-value that the verdict would have if each cell were fitted alone."""
    overall = OverallResult(test._fit)
    return np.array([overall.pvalue_of(np.array([k])) for k in range(test._fit.layout.n_cells)])


def differ(x):
    """Return the per cent that the verdict finds of (replicate, run, time), and that W1 does."""
    test = PairwiseW1Test().fit(cells(x))
    return 100 * np.mean(verdict_pvalues(test) <= 0.05), 100 * np.mean(test.global_pvalue_ <= 0.05)


def with_margin(law):
    return lambda x: (law.ppf(special.ndtr(x)) - law.mean()) / law.std()


def skewness(x):
    return stats.skew(x, axis=-1)


def kurtosis(x):
    return stats.kurtosis(x, axis=-1)


# What is done to one run; the best test's statistic; and the least per cent that must be found.
CHANGES = {
    "a shift of 0.3": (lambda x: x + 0.3, lambda x: x.mean(axis=-1), 55),
    "1.15 times the spread": (lambda x: 1.15 * x, lambda x: np.log(x.var(axis=-1)), 35),
    "1.25 times the spread": (lambda x: 1.25 * x, lambda x: np.log(x.var(axis=-1)), 80),
    "the skew of gamma(16)": (with_margin(stats.gamma(16)), skewness, 45),
    "the tails of t(5)": (with_margin(stats.t(5)), kurtosis, 65),
    "its values cut at 2 standard deviations": (lambda x: x.clip(-2, 2), kurtosis, 45),
}


def best(statistic, null, changed):
    gaps = (np.abs(statistic(x[:, 0]) - statistic(x[:, 1])) for x in (null, changed))
    critical = np.quantile(next(gaps), 0.95)
    return 100 * np.mean(next(gaps) > critical)


def show(name, verdict, w1, peer, target):
    rates = " | ".join("" if np.isnan(x) else f"{float(x):.1f}" for x in (verdict, w1, peer))
    print(f"| {name} | {rates} | {target} |")


def shapes(rng, options):
    null = ar1(rng, (options.replicates, 2), 1000, 0.7)
    for name, (change, statistic, least) in CHANGES.items():
        x = np.stack([change(null[:, 0]), null[:, 1]], axis=1)
        show(name, *differ(x), best(statistic, null, x), f"{least} or more")


def wild(rng, options):
    shape, first = (options.replicates // 2, 2), np.array([[1.0], [0]])
    cauchy = stats.cauchy.ppf(special.ndtr(ar1(rng, shape, 1000, 0.3)))
    spiked = np.where(np.arange(1000) == 0, 1e4, ar1(rng, shape, 1000, 0.7))
    for name, null, shift in (("Cauchy", cauchy, 0.5), ("wild first values", spiked, 1)):
        for size, target in ((shift, "90 or more"), (0, "7.5 or less")):
            x = null + size * first
            found = [PairwiseW1Test().fit(pair) for pair in x[:200]]
            verdict = 100 * np.mean([test.verdict_ == "differ" for test in found])
            w1 = 100 * np.mean([test.global_pvalue_ <= 0.05 for test in found])
            peer = best(lambda v: np.median(v, axis=-1), null, x)
            show(f"{name}, shifted by {size}", verdict, w1, peer, target)


def correlated(x, correlations):
    """Give the first two variables of (replicate, run, variable, time) these correlations."""
    rho, y = np.reshape(correlations, (-1, 1)), x.copy()
    y[:, :, 1] = rho * x[:, :, 0] + np.sqrt(1 - rho**2) * x[:, :, 1]
    return y


def sliced(rng, options):
    def correlation(x):
        return np.arctanh(stats.pearsonr(x[:, 0], x[:, 1], axis=-1).statistic)

    noise = ar1(rng, (options.replicates // 4, 2, 2), 1000, 0.7)
    null, x = correlated(noise, [0.5, 0.5]), correlated(noise, [0.2, 0.5])
    tests = [make_pipeline(Slices(), PairwiseW1Test()).fit(v.swapaxes(1, 2))[-1] for v in x]
    verdict = 100 * np.mean([test.verdict_ == "differ" for test in tests])
    w1 = 100 * np.mean([test.global_pvalue_.min() * 6 <= 0.05 for test in tests])
    show(
        "a correlation of 0.2 against 0.5, after `Slices`",
        verdict,
        w1,
        best(correlation, null, x),
        "55 or more",
    )


def narrow_chain(rng, options):
    import arviz_stats.base

    x = ar1(rng, (options.replicates // 10, 4, 3), 5000, 0.85)
    x[:, 0, 0] *= 0.75
    tests = [make_pipeline(Segments(), PairwiseW1Test()).fit(v.swapaxes(1, 2))[-1] for v in x]
    verdict = 100 * np.mean([test.verdict_ != "no difference" for test in tests])
    w1 = 100 * np.mean([test.global_pvalue_.min() * 3 <= 0.05 for test in tests])
    r_hat = 100 * np.mean(arviz_stats.base.array_stats.rhat(x[:, :, 0]) > 1.01)
    show("`converged`, one chain of four 25% too narrow", verdict, w1, r_hat, "R-hat's or more")


def covariance(correlation):
    matrix = np.eye(3)
    matrix[0, 1] = matrix[1, 0] = correlation
    return matrix


def metropolis(rng, shape, n, target):
    """Return (*shape, draw, parameter): a random walk with the best step, on a normal target."""
    chains, x = np.empty((*shape, n, 3)), rng.normal(size=(*shape, 3))
    for t in range(n):
        proposal = x + 1.37 * rng.normal(size=x.shape)
        accepted = np.log(rng.random(shape)) < (x**2 - proposal**2).sum(axis=-1) / 2
        chains[..., t, :] = x = np.where(accepted[..., None], proposal, x)
    return chains @ np.linalg.cholesky(target).T


def assertion(rng, options):
    shape, right = (options.replicates // 10, 4), covariance(0.5)
    sound, target = metropolis(rng, shape, 5000, right), stats.multivariate_normal(cov=right)
    faults = {
        "10% too narrow": 0.81 * right,
        "a correlation of 0.35": covariance(0.35),
        "sound": right,
    }
    for name, matrix in faults.items():
        chains = metropolis(rng, shape, 5000, matrix)
        moments = [np.cov(x.reshape(-1, 3).T).ravel() for x in (*chains, *sound)]
        errors = np.abs(moments - right.ravel()) / np.std(moments[len(chains) :], axis=0)
        peer = 100 * np.mean(errors[: len(chains)].max(axis=1) > stats.norm.isf(0.001 / 12))
        for side, others in (("its target", [target] * len(sound)), ("a sound sampler", sound)):
            failed = 100 * np.mean(list(map(fails, chains, others)))
            show(
                f"the assertion, {name}, against {side}",
                failed,
                np.nan,
                peer,
                "about 0.1" if name == "sound" else "90 or more",
            )


def hotelling(old, new):
    (n, p), m, gap = old.shape, len(new), new.mean(axis=0) - old.mean(axis=0)
    pooled = ((n - 1) * np.cov(old.T) + (m - 1) * np.cov(new.T)) / (n + m - 2)
    t_squared = n * m / (n + m) * gap @ np.linalg.solve(pooled, gap)
    return stats.f.sf(t_squared * (n + m - p - 1) / (p * (n + m - 2)), p, n + m - p - 1)


def snapshots(rng, options):
    for shift, target in ((1, "within 15 of Hotelling's"), (0, "7.5 or less")):
        outcomes = []
        for _ in range(options.replicates // 5):
            x = 0.87**0.5 * rng.normal(size=(153, 1)) + 0.13**0.5 * rng.normal(size=(153, 40))
            x[150:, 0] += shift
            test = Baseline().fit(x[:150, None]).check(x[150:, None])
            least = 40 * float(test.global_pvalue_.min())
            outcomes.append(
                [test.verdict_ == "differ", least <= 0.05, hotelling(x[:150], x[150:]) <= 0.05]
            )
        show(
            f"3 snapshots against 150, one of 40 variables off by {shift}",
            *100 * np.mean(outcomes, axis=0),
            target,
        )


def nulls(rng, options):
    show(
        "long memory, d 0.15",
        *differ(long_memory(rng, (options.replicates, 2), 1000, 0.15)),
        np.nan,
        "8 or less",
    )
    for phis in ((0, 0.9), (0.5, 0.5, 0.5, 0.95), (0.9, 0.9, 0.9, 0)):
        x = np.stack([ar1(rng, (options.replicates // 2,), 2000, phi) for phi in phis], axis=1)
        show(f"AR(1) {phis}", *differ(x), np.nan, "7.5 or less")


def levels(rng, options):
    for (name, case), m in itertools.product(CASES.items(), (2, 20)):
        x = case.generate(rng, (options.replicates * 4 // m, m))
        test = PairwiseW1Test().fit(cells(x))
        verdict, w1 = verdict_pvalues(test), test.global_pvalue_.values
        target = f"7.5 or less; {np.sum(verdict <= 1e-3)} of {len(x)} at 1e-3"
        show(
            f"{name}; {m} runs",
            100 * np.mean(verdict <= 0.05),
            100 * np.mean(w1 <= 0.05),
            np.nan,
            target,
        )


def other_designs(rng, options):
    """Show the level of each cell's aspects alone, as the verdict of a field rests on its tail."""
    margins = {"normal": np.positive, "lognormal": np.exp, "rain": lambda x: (x - 0.7).clip(0) ** 2}
    designs = [
        (20, 3, 24),
        (30, 1, 100),
        (30, 3, 1),
        (30, 10, 1),
        (5, 5, 100),
        (3, 3, 100),
        (0, 1, 200),
        (0, 40, 50),
    ]
    for (margin, change), (a, b, n) in itertools.product(margins.items(), designs):
        size = options.replicates * 20_000 // max(n * (a + b), 1000)
        x = cells(change(ar1(rng, (size, a + b), n, 0.6)))
        if a:
            name, test = f"{a} against {b}", EnsembleW1Test().fit(x, np.arange(a + b) < a)
        elif b > 1:
            name, test = f"{b} runs", PairwiseW1Test().fit(x)
        elif margin != "rain":
            law = stats.norm() if margin == "normal" else stats.lognorm(1)
            name, test = "one sample", OneSampleW1Test(law).fit(x)
        else:
            continue
        pvalues = OverallResult(test._fit).aspects_pvalues
        target = f"the aspects alone; {np.sum(pvalues <= 1e-3)} of {size} at 1e-3"
        show(f"{margin}, {name}, n {n}", 100 * np.mean(pvalues <= 0.05), np.nan, np.nan, target)


def real(rng, options):
    if options.cesm:
        sst = xr.load_dataset(options.cesm).SST.transpose("member", "time").values
        pairs = sst[list(itertools.combinations(range(29), 2))]
        show("two of CESM's first 29 members", *differ(pairs), np.nan, "12 or less")
    if options.ipsl:
        tas = xr.load_dataset(options.ipsl).tas.sel(member=["ssp585_r1", "ssp585_r2"])
        windows = [tas.isel(time=slice(k, k + 120)) for k in range(0, 913, 120)]
        x = np.concatenate([v.transpose(..., "member", "time").values for v in windows])
        show(
            "ten years of IPSL's two members, each cell",
            *differ(x.reshape(-1, 2, 120)),
            np.nan,
            "8 or less",
        )
        fields = [PairwiseW1Test().fit(tas.isel(time=slice(k, k + 120))) for k in range(0, 913, 12)]
        verdict = 100 * np.mean([test.verdict_ == "differ" for test in fields])
        show("the same, each field", verdict, np.nan, np.nan, "8 or less")
    if options.stations:
        years = xr.load_dataset(options.stations).pr.sel(location="Vancouver").values
        null = np.array(
            [rng.permutation(years).reshape(2, -1) for _ in range(options.replicates // 2)]
        )
        x, top = null.copy(), np.nanquantile(years, 0.95)
        x[:, 0] += 0.5 * (x[:, 0] - top).clip(0)

        def beyond(v):
            return np.nanmean((v - top).clip(0), axis=-1)

        show(
            "Vancouver's rain, its top 5% stretched by 1.5",
            *differ(x),
            best(beyond, null, x),
            "70 or more",
        )
        show("the same, unchanged", *differ(null), np.nan, "")


SECTIONS = {
    f.__name__: f
    for f in (
        shapes,
        wild,
        sliced,
        narrow_chain,
        assertion,
        snapshots,
        nulls,
        levels,
        other_designs,
        real,
    )
}


def run(name, options):
    with warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.simplefilter("ignore")
        with contextlib.redirect_stdout(io.StringIO()) as rows:
            SECTIONS[name](np.random.default_rng(options.seed), options)
    return rows.getvalue()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    for flag in ("--cesm", "--stations", "--ipsl"):
        parser.add_argument(flag)
    options = parser.parse_args()
    print(
        "| case | the verdict | W1 alone | the best test | target |\n|---|---|---|---|---|",
        flush=True,
    )
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for rows in pool.map(run, options.sections or SECTIONS, itertools.repeat(options)):
            print(rows, end="", flush=True)
