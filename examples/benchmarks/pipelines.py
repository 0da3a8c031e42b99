"""Level and power of the verdict after each transformer, and Slices beside MMD.

    python examples/benchmarks/pipelines.py [--replicates N] [--match TEXT] [--mmd]

Replicates are cells, which the transformers keep apart; the ranking gives each its overall p-value.
"""

import argparse
import time
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import dask
import numpy as np
import xarray as xr
from processes import ar1
from scipy.spatial.distance import pdist, squareform

from wassertest import PairwiseW1Test, ReliabilityWarning
from wassertest.preprocessing import Anomalies, Seasons, Segments, Slices

LEVEL, ANY = (2.5, 7), (0, 100)


def differ(step, data):
    """Return, by replicate, whether the verdict is "differ"."""
    data = step.fit_transform(data) if step else data
    data = data.rename({"observable": "slice"} if "observable" in data.dims else {})
    pvalues = PairwiseW1Test().fit(data.rename(replicate="observable")).ranking().pvalue
    return pvalues.values <= 0.05


def weather(rng, size, m, calendar="noleap", freq="D", n=3650, gaps=False):
    """Return AR(1) 0.8, or 0.3 for months, and a cycle of amplitude 4."""
    dates = xr.date_range("2001", periods=n, freq=freq, calendar=calendar, use_cftime=True)
    x = xr.DataArray(
        ar1(rng, (size, m), n, 0.8 if freq == "D" else 0.3),
        {"time": dates},
        ("replicate", "member", "time"),
    )
    if gaps:
        x = x.where(np.repeat(rng.random((size, m, n // 10)) > 0.1, 10, axis=2))
    return x, 4 * np.sin(2 * np.pi * x.time.dt.dayofyear / x.time.dt.days_in_year)


def seasonal_null(step, m, options, rng, size):
    noise, cycle = weather(rng, size, m, **options)
    return differ(step, noise + cycle + np.linspace(0, 1, cycle.size))


def wider_weather(step, rng, size):
    noise, cycle = weather(rng, size, 2)
    return differ(step, noise * np.c_[[1, 1.3]] + cycle)


def seasons_out(step, rng, size):
    noise, cycle = weather(rng, size, 2)
    return differ(step, noise + np.c_[[1, -1]] * cycle.values)


def chains(step, m, n, phi, drift, rng, size):
    x = ar1(rng, (size, m), n, phi) + np.linspace(0, drift, n)
    return differ(step, xr.DataArray(x, dims=("replicate", "chain", "draw")))


def transient(rng, size):
    """Return whether the verdict is "no difference"."""
    x = ar1(rng, (size, 4), 2000, 0.7) + 3 * np.exp(-np.arange(2000) / 300)
    return [
        PairwiseW1Test().fit(Segments().fit_transform(own)).verdict_ == "no difference" for own in x
    ]


def joint(x):
    return xr.DataArray(x, dims=("replicate", "observable", "member", "time"))


def correlated(first, second, rng, size, phi=0.7):
    u, v = np.moveaxis(ar1(rng, (size, 2, 2), 1000, phi), 1, 0)
    rho = np.c_[[first, second]]
    return np.stack([u, rho * u + np.sqrt(1 - rho**2) * v], axis=1)


def mixed(d, m, phi, rng, size, collinear=False):
    """Return d correlated observables in units from 1 to a million."""
    mixing = rng.normal(size=(d, d // 2 if collinear else d)) * np.geomspace(1, 1e6, d)[:, None]
    return np.einsum("ab,rbit->rait", mixing, ar1(rng, (size, mixing.shape[1], m), 1000, phi))


def memories(first, second, rng, size):
    return np.concatenate([ar1(rng, (size, 1, 1), 2000, phi) for phi in (first, second)], axis=2)


def sliced(step, generate, rng, size):
    return differ(step, joint(generate(rng, size)))


_CALENDARS = {
    "360-day": {"calendar": "360_day", "n": 1440},
    "no-leap, with gaps": {"n": 1460, "gaps": True},
    "monthly": {"freq": "MS", "n": 360},
}
_POWER = {
    "1.3 times the weather's spread": (Anomalies(), wider_weather, 90),
    "seasons half a year out": (Seasons(), seasons_out, 99),
    "4 chains drift by 1": (Segments(), lambda step, *x: chains(step, 4, 2000, 0.7, 1, *x), 95),
    "correlation 0.98 against 0.95": (
        Slices(),
        lambda step, *x: sliced(step, partial(correlated, 0.98, 0.95), *x),
        85,
    ),
    "AR(1) 0.5 against 0.75, lag 1": (
        Slices(lags=(1,)),
        lambda step, *x: sliced(step, partial(memories, 0.5, 0.75), *x),
        90,
    ),
}
ROWS = {
    f"{type(step).__name__} | {case}": (partial(run, step), (least, 100))
    for case, (step, run, least) in _POWER.items()
}
QUICK = list(ROWS)
ROWS |= {f"none | {case}": (partial(run, None), ANY) for case, (_, run, _) in _POWER.items()}
ROWS["Segments | one run drifts by 1"] = partial(chains, Segments(), 1, 4000, 0.7, 1), (95, 100)
ROWS["Segments | a shared transient is 'no difference'"] = transient, (0, 0)
for m in (2, 20):
    for step in (Anomalies(), Seasons()):
        ROWS |= {
            f"{type(step).__name__} | null, {name}, {m} runs": (
                partial(seasonal_null, step, m, x),
                LEVEL,
            )
            for name, x in _CALENDARS.items()
        }
    ROWS[f"Segments | null, {m} runs"] = partial(chains, Segments(), m, 2000, 0.7, 0), LEVEL
    for d, phi, collinear in (
        (2, 0.7, False),
        (2, 0.95, False),
        (6, 0.7, True),
        (20, 0.7, False),
        (20, 0.95, False),
    ):
        name = f"Slices | null, {d} {'collinear ' * collinear}observables of AR(1) {phi}, {m} runs"
        ROWS[name] = (
            partial(sliced, Slices(), partial(mixed, d, m, phi, collinear=collinear)),
            LEVEL,
        )
ROWS["Slices | null, lag 1"] = (
    partial(sliced, Slices(lags=(1,)), partial(memories, 0.7, 0.7)),
    LEVEL,
)
QUICK += [
    row
    for row in ROWS
    if row.endswith(("monthly, 2 runs", "null, 2 runs", "0.7, 2 runs")) and "20 obs" not in row
]


def run(row, replicates):
    """Return the rate in per cent, and its bounds."""
    (experiment, bounds), rng = ROWS[row], np.random.default_rng(zlib.crc32(row.encode()))
    with warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.simplefilter("ignore", ReliabilityWarning)
        found = [experiment(rng, min(20, replicates - k)) for k in range(0, replicates, 20)]
    return 100 * np.concatenate(found).mean(), bounds


def wild_mmd(x, rng, draws=200, memory=20):
    """Return whether MMD rejects for (observable, 2, time), with a Gaussian kernel at the median.

    The wild bootstrap is that of Chwialkowski, Sejdinovic and Gretton, with centred multipliers.
    """
    n = x.shape[2]
    squares = pdist(x.reshape(len(x), -1).T, "sqeuclidean")
    kernel = np.exp(-squareform(squares) / (2 * np.median(squares)))
    multipliers = ar1(rng, (draws, 2), n, np.exp(-1 / memory))
    signs = np.repeat([1, -1], n)
    weights = np.vstack(
        [signs, signs * (multipliers - multipliers.mean(axis=2, keepdims=True)).reshape(draws, -1)]
    )
    statistics = ((weights @ kernel) * weights).sum(axis=1)
    return np.mean(statistics >= statistics[0]) <= 0.05


def large_together(rng, size):
    """Equal marginals and no correlation, but in one run the observables are large together."""
    x, scale = ar1(rng, (size, 2, 2), 1000, 0.7), np.exp(0.5 * ar1(rng, (size, 2, 2), 1000, 0.7))
    scale[:, 1, 1] = scale[:, 0, 1]
    return x * scale


AGAINST_MMD = {
    "true null, AR(1) 0.7": partial(correlated, 0.5, 0.5),
    "true null, AR(1) 0.95": partial(correlated, 0.5, 0.5, phi=0.95),
    "correlation 0.98 against 0.95": partial(correlated, 0.98, 0.95),
    "correlation 0.5 against 0.2": partial(correlated, 0.5, 0.2),
    "large together, with no correlation": large_together,
    "10 observables, all 10% wider": lambda rng, size: (
        ar1(rng, (size, 10, 2), 1000, 0.7) * np.c_[[1, 1.1]]
    ),
}


def against_mmd(case, replicates):
    rng = np.random.default_rng(0)
    x, times = AGAINST_MMD[case](rng, replicates), [time.process_time()]
    with warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.simplefilter("ignore", ReliabilityWarning)
        ours = differ(Slices(), joint(x)).mean()
        times.append(time.process_time())
        for own in x[:20]:  # timed one at a time, as a user would
            PairwiseW1Test().fit(Slices().fit_transform(joint(own[None])[0])).summary()
    times.append(time.process_time())
    theirs = np.mean([wild_mmd(own, rng) for own in x])
    ratio = (time.process_time() - times[2]) / replicates / ((times[2] - times[1]) / len(x[:20]))
    return f"{case} | Slices {100 * ours:.1f} | MMD {100 * theirs:.1f} | its time x {ratio:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--match", default="", help="only the rows whose name holds this")
    parser.add_argument("--mmd", action="store_true", help="set Slices beside MMD instead")
    options = parser.parse_args()
    rows = [row for row in (AGAINST_MMD if options.mmd else ROWS) if options.match in row]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        work = partial(against_mmd if options.mmd else run, replicates=options.replicates)
        for row, found in zip(rows, pool.map(work, rows), strict=True):
            if not options.mmd:
                rate, (low, high) = found
                found = (
                    f"{row} | {rate:.1f} [{low:g}, {high:g}]{' MISSED' * (not low <= rate <= high)}"
                )
            print(found, flush=True)
