"""Error rates of the default settings, on independent replicates.

    python examples/benchmarks/calibration.py [--replicates N] [--seed S] [SECTION ...]

Replicates are the cells of one array, since each cell is tested by itself. Every figure
is a percentage, and is printed with its standard error and its target.
"""

import argparse
import re
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

import dask
import numpy as np
import realistic
import small_pvalues
from processes import CASES, ar1, ma3
from rates import ANY, AT_MOST, LEVEL, cells, upper
from scipy import stats

from wassertest import (
    EnsembleW1Test,
    LongRunCovariance,
    OneSampleW1Test,
    PairwiseW1Test,
    ReliabilityWarning,
    systems,
)

SHAPES = {"Gaussian": lambda r, s: ar1(r, s, 1000, 0.7)}
SHAPES |= {"skewed": CASES["exp of AR(1) 0.7"].generate, "rain": CASES["rain"].generate}


class Figure(NamedTuple):
    """A rate in per cent."""

    name: str
    rate: float
    error: float
    target: tuple[float, float]

    def __str__(self):
        low, high = self.target
        missed = not low <= self.rate <= high
        target = "" if self.target == ANY else f" [{low:g}, {high:g}]{' MISSED' * missed}"
        digits = 3 if high < 1 else 1
        return f"{self.name} {self.rate:.{digits}f} ±{self.error:.{digits}f}{target}"


def level(name, m, rng, size):
    """Test true nulls: `m` trajectories pairwise, or one against its law."""
    case, one_sample = CASES[name], m == 1
    x = case.generate(rng, (size, 2 if one_sample and name.startswith("lengths") else m))
    make = partial(OneSampleW1Test, case.law) if one_sample else PairwiseW1Test
    plain = LongRunCovariance("flat_top", round(x.shape[-1] ** 0.5))
    ours, plug_in = (
        (np.asarray if one_sample else upper)(test.fit(cells(x)).pvalues_)
        for test in (make(), make(covariance=plain, calibration="asymptotic"))
    )
    rows = [[row[~np.isnan(row)] for row in replicate[:2]] for replicate in x]
    ks = [
        stats.ks_1samp(r[0], case.law.cdf, method="asymp")
        if one_sample
        else stats.ks_2samp(*r, method="asymp")
        for r in rows
    ]
    return {
        "at 5%": (ours <= 0.05, LEVEL),
        "at 1%": (ours <= 0.01, (0, 2.2 if case.hard else 1.8)),
        "flat-top": (plug_in <= 0.05, ANY),
        "KS": (np.array([result.pvalue for result in ks]) <= 0.05, ANY),
    }


def family(shape, m, rng, size):
    """Everything that looks at a whole homogeneous ensemble."""
    x = SHAPES[shape](rng, (size, m + 1))
    test = PairwiseW1Test().fit(cells(x[:, :m]))
    return {
        "Bonferroni": (upper(test.decisions_).any(axis=1), AT_MOST),
        "global": (test.global_pvalue_ <= 0.05, LEVEL),
        "any outlier": (test.outliers_.any("trajectory"), AT_MOST),
        "one group": (test.labels_.max("trajectory") == 0, (93, 100)),
        "predict": (test.predict(cells(x[:, m:])), LEVEL),
    }


def power(n, least, rng, size):
    x = ma3(rng, (size, 2), n) + np.c_[[0, 0.5]]
    oracle = PairwiseW1Test(covariance=systems.ma3().covariance())
    return {
        "default": (upper(PairwiseW1Test().fit(cells(x)).decisions_), (least, 100)),
        "oracle": (upper(oracle.fit(cells(x)).decisions_), ANY),
    }


def flags(generate, m, target, rng, size):
    status = PairwiseW1Test().fit(cells(generate(rng, (size, m)))).status_
    return {"flagged": (status != "ok", target)}


def copied(share, noise, rng, shape):
    x = ar1(rng, shape, 1000, 0.7)
    steps = int(1000 * share)
    x[:, 1, :steps] = x[:, 0, :steps] + noise * rng.standard_normal((shape[0], steps))
    return x


def simultaneous(m, rng, size):
    x = ar1(rng, (size, m), 1000, 0.7) + np.linspace(0, 0.3, m)[:, None]
    test = PairwiseW1Test().fit(cells(x))
    ours, bonferroni = test.global_pvalue_ <= 0.05, upper(test.decisions_).any(axis=1)
    return {"max": (ours, (100 * bonferroni.mean(), 100)), "Bonferroni": (bonferroni, ANY)}


def regimes(shifts, rng, size):
    test = PairwiseW1Test().fit(cells(ar1(rng, (size, len(shifts)), 1000, 0.7) + np.c_[shifts]))
    _, truth = np.unique(shifts, return_inverse=True)
    found = {"groups right": ((test.labels_ == truth).all("trajectory"), (90, 100))}
    if np.mean(truth == 0) > 0.5:
        found["outliers right"] = (test.outliers_ == (truth > 0)).all("trajectory"), (90, 100)
    return found


def groups(generate, sizes, rng, size):
    y = np.repeat(np.arange(len(sizes)), sizes)
    pvalues = upper(EnsembleW1Test().fit(cells(generate(rng, (size, y.size))), y).pvalues_)
    return {"at 5%": (pvalues <= 0.05, LEVEL), "at 1%": (pvalues <= 0.01, (0, 1.8))}


# What the second sample is, from AR(1) 0.7 like the first, and the true distance.
DIFFERENCES = {
    "none": (lambda r, s: ar1(r, s, 1000, 0.7), 0.0),
    "autocorrelation alone": (lambda r, s: ar1(r, s, 1000, 0.95), 0.0),
    "shift": (lambda r, s: ar1(r, s, 1000, 0.7) + 0.5, 0.5),
    "shift and autocorrelation": (lambda r, s: ar1(r, s, 1000, 0.95) + 1, 1.0),
    "spread": (lambda r, s: 3 * ar1(r, s, 1000, 0.9), 2 * np.sqrt(2 / np.pi)),
    "skew": (lambda r, s: np.exp(ar1(r, s, 1000, 0.7)), np.exp(0.5)),
}


def interval(kind, difference, rng, size):
    generate, truth = DIFFERENCES[difference]
    first, second = {
        "pairwise": (1, 1),
        "among 10": (9, 1),
        "one-sample": (0, 1),
        "groups": (4, 2),
    }[kind]
    x = cells(
        np.concatenate([ar1(rng, (size, first), 1000, 0.7), generate(rng, (size, second))], 1)
    )
    if kind == "one-sample":
        test, pick = OneSampleW1Test(stats.norm()).fit(x), np.s_[..., 0]
    else:
        test = EnsembleW1Test() if kind == "groups" else PairwiseW1Test()
        test, pick = test.fit(x, [0] * first + [1] * second), np.s_[..., 0, -1]
    low, high = test.confidence_interval().values[pick]
    found = {"coverage": ((low <= truth) & (truth <= high), (94, 100))}
    if truth:
        found["false equivalence"] = test.equivalent(truth).values[pick], (0, 6)
    return found


def burn_in(m, decay, rng, size):
    x = ar1(rng, (size, m), 2000, 0.9)
    transient = rng.normal(0, 10, (size, m, 1)) * np.exp(-np.arange(2000) / decay)
    shift = np.where(np.arange(m) == 0, 1.0, 0.0)[:, None]
    stationary, settling, different = (
        PairwiseW1Test(burn_in="auto", correction=None).fit(cells(data))
        for data in (x, x + transient, x + transient + shift)
    )
    return {
        "level": (upper(settling.decisions_), (0, 7)),
        "level, stationary": (upper(stationary.decisions_), LEVEL),
        "steps lost, stationary": (stationary.burn_in_ / 2000, (0, 10)),
        "shifted member found": (different.decisions_[:, 0, 1], (90, 100)),
    }


def angles(kind, m, rng, size):
    if kind == "uniform":  # a random walk round the circle
        x = rng.uniform(0, 7, (size, m, 1)) + np.cumsum(rng.normal(0, 0.6, (size, m, 1000)), -1)
        law = stats.uniform(0, 2 * np.pi)
    else:
        spread = {"narrow, on the cut": 0.3, "wide": 1.5}[kind]
        x, law = np.pi + spread * ar1(rng, (size, m), 1000, 0.7), stats.norm(np.pi, spread)
    test = OneSampleW1Test(law, period=2 * np.pi) if m == 1 else PairwiseW1Test(period=2 * np.pi)
    pvalues = test.fit(cells((x + np.pi) % (2 * np.pi) - np.pi)).pvalues_
    pvalues = pvalues.values if m == 1 else upper(pvalues)
    return {"at 5%": (pvalues <= 0.05, LEVEL), "at 1%": (pvalues <= 0.01, (0, 1.8))}


def pendulum(energy, share, rng, size):
    """One ensemble, with a trajectory for every `share` replicates; the errors are over these."""
    m = size // share
    data = systems.DoublePendulum(energy).simulate(m, 50_000, burn_in=50_000, random_state=rng)
    decisions = PairwiseW1Test(correction=None).fit(data).decisions_
    rates = decisions.sum("trajectory_b") / (m - 1)
    targets = (
        {"omega1": (45, 100), "omega2": (45, 100)} if energy > 12 else dict.fromkeys(data, LEVEL)
    )
    return {name: (rates.sel(observable=name), targets.get(name, ANY)) for name in data}


def _setting(m):
    return "one-sample" if m == 1 else f"{m} trajectories"


_quiet = {name: CASES[name].generate for name in ("AR(1) 0.9, n 2000", "ARMA(5,3), n 1000")}
_quiet |= {
    "AR(1) 0.9, n 1000": lambda r, s: ar1(r, s, 1000, 0.9),
    "independent, n 1000": lambda r, s: ar1(r, s, 1000, 0),
}
_quiet |= {name: CASES[name].generate for name in ("rain", "shared seasonal cycle", "shared trend")}
_faulty = {
    "random walks": lambda r, s: ar1(r, s, 1000, 0).cumsum(axis=-1),
    "one drifts": lambda r, s: ar1(r, s, 1000, 0.7) + np.eye(s[1], 1) * np.linspace(0, 3, 1000),
    "a copy": partial(copied, 1, 0),
    "a third copied": partial(copied, 1 / 3, 0),
}
_grouped = {
    "AR(1) 0.7": SHAPES["Gaussian"],
    "rain": SHAPES["rain"],
    "shared seasonal cycle": CASES["shared seasonal cycle"].generate,
    "AR(1) 0.9, n 100": lambda r, s: ar1(r, s, 100, 0.9),
}

SECTIONS = {
    "level": {
        f"{name}; {_setting(m)}": partial(level, name, m)
        for name, case in CASES.items()
        for m in (2, 20, 1)
        if m > 1 or case.law is not None
    },
    "family": {f"{s}; {_setting(m)}": partial(family, s, m) for s in SHAPES for m in (3, 20, 100)},
    "power": {f"MA(3) 0.5 apart, n {n}": partial(power, n, p) for n, p in ((250, 62), (500, 87))}
    | {f"means spread over 0.3; {_setting(m)}": partial(simultaneous, m) for m in (5, 30)},
    "flags": {
        f"{name}; {_setting(m)}": partial(flags, generate, m, target)
        for cases, target in ((_quiet, (0, 5)), (_faulty, (90, 100)))
        for name, generate in cases.items()
        for m in (2, 20)
    }
    | {"a noisy copy; 20 trajectories": partial(flags, partial(copied, 1, 0.3), 20, (90, 100))},
    "regimes": {
        "three groups 1 apart": partial(regimes, [0] * 8 + [1] * 7 + [2] * 5),
        "six outliers in 20": partial(regimes, [0] * 14 + [0.8] * 6),
    },
    "groups": {
        f"{name}; sizes {sizes}": partial(groups, generate, sizes)
        for name, generate in _grouped.items()
        for sizes in ((1, 10), (5, 5), (30, 10, 3))
    },
    "intervals": {
        f"{difference}; {kind}": partial(interval, kind, difference)
        for difference in DIFFERENCES
        for kind in ("pairwise", "among 10", "one-sample", "groups")
    },
    "burn_in": {
        f"decay time {decay}; {_setting(m)}": partial(burn_in, m, decay)
        for decay in (10, 100)
        for m in (2, 10)
    },
    "angles": {
        f"{kind}; {_setting(m)}": partial(angles, kind, m)
        for kind in ("uniform", "wide", "narrow, on the cut")
        for m in (2, 10, 1)
    },
    **realistic.SECTIONS,
    **small_pvalues.SECTIONS,
    "pendulum": {f"{energy} J": partial(pendulum, energy, 2) for energy in (12, 120)}
    | {"120 J, a fifth of the trajectories": partial(pendulum, 120, 10)},
}


def share(section, row):
    """Return the share of the replicates that a row gets: less, if each is costly or tells much."""
    if section in ("level", "forcing", "flags") and "20 trajectories" in row:
        return 0.3
    if section in (
        "curves",
        "drifts",
        "intervals",
        "burn_in",
        "regimes",
        "heavy_tails",
        "many_runs",
    ):
        return 0.3
    return 0.5 if section == "tail" or "100 trajectories" in row or "30 traj" in row else 1.0


def run(section, row, replicates, seed=0):
    """Return the figures of one row."""
    rng = np.random.default_rng([seed, zlib.crc32(row.encode())])
    batch = replicates if section == "pendulum" else 250  # bounds the memory
    # Rows run side by side, so each keeps to one thread.
    with warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.simplefilter("ignore", ReliabilityWarning)
        sizes = np.diff([*range(0, replicates, batch), replicates])
        batches = [SECTIONS[section][row](rng, int(size)) for size in sizes]
    figures = []
    for name in batches[0]:
        parts = [np.asarray(found[name][0], float) for found in batches]
        rates = 100 * np.concatenate([part.reshape(len(part), -1).mean(axis=1) for part in parts])
        target = tuple(np.mean([found[name][1] for found in batches], axis=0).round(6))
        figures.append(Figure(name, rates.mean(), stats.sem(rates), target))
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--match", default="", help="only the rows that this regular expression finds"
    )
    options = parser.parse_args()
    rows = [
        (s, row)
        for s in options.sections or SECTIONS
        for row in SECTIONS[s]
        if re.search(options.match, row)
    ]
    work = partial(run, seed=options.seed)
    replicates = [int(options.replicates * share(*row)) for row in rows]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for (section, row), figures in zip(
            rows, pool.map(work, *zip(*rows, strict=True), replicates), strict=True
        ):
            print(f"{section} | {row} | {' | '.join(map(str, figures))}", flush=True)
