"""Sections of the calibration benchmark with forcing, unlike members and long memory."""

from functools import partial

import numpy as np
from processes import CASES, FORCINGS, ar1, long_memory
from rates import ANY, AT_MOST, LEVEL, cells, upper
from scipy import stats

from wassertest import EnsembleW1Test, OneSampleW1Test, PairwiseW1Test

NOISES = {
    "white, n 100": (100, 0),
    "AR(1) 0.5, n 150": (150, 0.5),
    "AR(1) 0.7, n 1000": (1000, 0.7),
}
CHANGES = {
    "shift": (lambda e, f, c: e + f + c, (0, 0.2, 0.4, 0.6, 1, 2, 5, 20)),
    "spread of the noise": (lambda e, f, c: c * e + f, (1, 1.2, 1.5, 2, 3, 5, 10, 30)),
    "spread of the whole": (lambda e, f, c: c * (e + f), (1, 1.05, 1.1, 1.2, 1.5, 2, 5, 30)),
}


def forced_level(forcing, noise, m, rng, size):
    n, phi = NOISES[noise]
    x = ar1(rng, (size, m + 1), n, phi) + FORCINGS[forcing](n)
    test = PairwiseW1Test().fit(cells(x[:, :m]))
    return {
        "at 5%": (upper(test.pvalues_) <= 0.05, LEVEL),
        "predict": (test.predict(cells(x[:, m:])), (0, 7.5)),
        "global": (test.global_pvalue_ <= 0.05, LEVEL),
        "flagged": (test.status_ != "ok", (0, 5)),
    }


def forced_power(noise, shift, least, rng, size):
    n, phi = NOISES[noise]
    x = ar1(rng, (size, 2), n, phi) + np.c_[[0, shift]]
    forced, free = (PairwiseW1Test().fit(cells(x + f)) for f in (FORCINGS["trend of 10"](n), 0))
    return {
        "on the trend": (upper(forced.decisions_), (least, 100)),
        "with no trend": (upper(free.decisions_), ANY),
    }


def curve(change, forcing, noise, m, rng, size):
    """Power against the last member as it changes more; no point may fall below the one before."""
    (n, phi), (apply, amounts) = NOISES[noise], CHANGES[change]
    e, f = ar1(rng, (size, m), n, phi), FORCINGS[forcing](n)
    found, before = {}, 0.0
    for amount in amounts:
        x = np.concatenate([e[:, :-1] + f, apply(e[:, -1:], f - f.mean(), amount) + f.mean()], 1)
        rejected = PairwiseW1Test().fit(cells(x)).pvalues_[:, 0, -1] <= 0.05
        found[f"{amount:g}"] = rejected, (max(before - 1.5, 0), 100)
        before = 100 * float(rejected.mean())
    return found


def scattered(rng, x, share):
    return np.where(rng.random(x.shape) < share, np.nan, x)


def with_gaps(share, m, rng, size):
    """Monthly values for 20 years, on a cycle of amplitude 5; some are missing at random."""
    x = ar1(rng, (size, m + 1), 240, 0.5) + 5 * np.sin(np.arange(240) * np.pi / 6)
    gappy, shift = scattered(rng, x, share), np.eye(m, 1)
    level, shifted = (PairwiseW1Test().fit(cells(gappy[:, :m] + k * shift)) for k in (0, 1))
    return {
        "at 5%": (upper(level.pvalues_) <= 0.05, (0, 7.5)),
        "predict": (PairwiseW1Test().fit(cells(x[:, :m])).predict(cells(gappy[:, m:])), (0, 7.5)),
        "a shift of 1": (shifted.pvalues_[:, 0, 1] <= 0.05, ANY),
    }


def one_long_in_each(rng, shape):
    """Own offsets of 0.3; the first and the last member have 200 steps, and the others 50."""
    x = offsets(0.3, rng, shape)
    x[:, 1:-1, 50:] = np.nan
    return x


def mixed(rng, size, *parts, n=2000):
    """Return an ensemble of AR(1) members, from (number, coefficient, spread)."""
    return np.concatenate([s * ar1(rng, (size, m), n, phi) for m, phi, s in parts], axis=1)


def two_memories(slow, fast, forcing, rng, size):
    x = mixed(rng, size, (2, slow, 1), (6, fast, 1)) + FORCINGS[forcing](2000)
    test = PairwiseW1Test().fit(cells(x))
    rejected = test.pvalues_.values <= 0.05
    return {
        "slow pair": (rejected[:, 0, 1], LEVEL),
        "mixed pair": (rejected[:, :2, 2:], LEVEL),
        "fast pair": (upper(rejected[:, 2:, 2:]), LEVEL),
        "global": (test.global_pvalue_ <= 0.05, LEVEL),
        "any outlier": (test.outliers_.any("trajectory"), (0, 7.5)),
        "one group": (test.labels_.max("trajectory") == 0, (92.5, 100)),
    }


def many_memories(rng, size):
    x = mixed(rng, size, *((1, phi, 1) for phi in 1 - np.geomspace(1, 0.04, 10)))
    test = PairwiseW1Test().fit(cells(x))
    rejected = test.pvalues_.values <= 0.05
    return {
        "slow pair": (rejected[:, -1, -2], LEVEL),
        "mixed pair": (rejected[:, 0, -1], LEVEL),
        "fast pair": (rejected[:, 0, 1], LEVEL),
        "global": (test.global_pvalue_ <= 0.05, LEVEL),
    }


def odd_one(own, others, rng, size):
    x = mixed(rng, size, (1, own, 1), (5, others, 1))
    alone = OneSampleW1Test(stats.norm()).fit(cells(x)).pvalues_ <= 0.05
    reference, pool = (
        t.fit(cells(x[:, 1:])) for t in (OneSampleW1Test(stats.norm()), PairwiseW1Test())
    )
    return {
        "one-sample": (alone[:, 0], LEVEL),
        "one-sample, the others": (alone[:, 1:], LEVEL),
        "predict": (pool.predict(cells(x[:, :1])), LEVEL),
        "one-sample predict": (reference.predict(cells(x[:, :1])), LEVEL),
    }


def two_spreads(spread, forcing, rng, size):
    x = mixed(rng, size, (2, 0.6, spread), (6, 0.6, 1)) + FORCINGS[forcing](2000)
    rejected = PairwiseW1Test().fit(cells(x)).pvalues_.values <= 0.05
    return {
        "wide pair": (rejected[:, 0, 1], LEVEL),
        "narrow pair": (upper(rejected[:, 2:, 2:]), LEVEL),
    }


def beside_a_wide_one(rng, size):
    x = mixed(rng, size, (5, 0.6, 1), (1, 0.6, 10)) + 0.3 * np.eye(6, 1)
    beside, without = (PairwiseW1Test().fit(cells(x[:, :m])) for m in (6, 5))
    return {
        "found": (beside.decisions_[:, 0, 1], (90, 100)),
        "without it": (without.decisions_[:, 0, 1], ANY),
    }


def beside_a_far_group(rng, size):
    """Two like groups of 10, and a third with five times the spread, ten deviations away."""
    x, y = ar1(rng, (size, 30), 200, 0.5), np.repeat([0, 1, 2], 10)
    x[:, y == 2] = 10 + 5 * x[:, y == 2]
    null, shifted = (EnsembleW1Test().fit(cells(x + k * np.c_[y == 0]), y) for k in (0, 0.16))
    return {
        "at 5%": (null.pvalues_[:, 0, 1] <= 0.05, LEVEL),
        "a shift of 0.16": (shifted.pvalues_[:, 0, 1] <= 0.05, ANY),
    }


def across_the_cut(rng, size):
    """Six angles on a trend; the first is turned by 3 radians."""
    x = 0.3 * ar1(rng, (size, 6), 200, 0.5) + np.linspace(0, 4, 200) + 3 * np.eye(6, 1)
    test = PairwiseW1Test(period=2 * np.pi).fit(cells(x))
    return {
        "the others": (test.pvalues_[:, 1, 2] <= 0.05, AT_MOST),
        "found": (test.pvalues_[:, 0, 1] <= 0.05, (95, 100)),
        "flagged": (test.status_ != "ok", (0, 10)),
    }


def between(generate, sizes, bounds, rng, size):
    y = np.repeat([0, 1], sizes)
    pvalues = upper(EnsembleW1Test().fit(cells(generate(rng, (size, y.size))), y).pvalues_)
    return {"at 5%": (pvalues <= 0.05, bounds), "at 1%": (pvalues <= 0.01, ANY)}


def offsets(spread, rng, shape):
    return ar1(rng, shape, 200, 0) + spread * rng.standard_normal((*shape, 1))


def slow_first(m, n, rng, shape):
    return mixed(rng, shape[0], (m, 0.95, 1), (shape[1] - m, 0.3, 1), n=n)


def against_welch(generate, m, rng, size):
    x, y = generate(rng, (size, 2 * m)), np.repeat([0, 1], m)
    x[:, m:] += 2.8 * x.mean(axis=2).std() * np.sqrt(2 / m)
    means = np.split(x.mean(axis=2), 2, axis=1)
    welch = stats.ttest_ind(*means, axis=1, equal_var=False).pvalue <= 0.05
    ours, pooled = (
        upper(EnsembleW1Test(calibration=name).fit(cells(x), y).decisions_)
        for name in ("auto", "pooled")
    )
    return {
        "default": (ours, (100 * welch.mean() - 5, 100)),
        "Welch": (welch, ANY),
        "pooled": (pooled, ANY),
    }


def unresolved(d, m, rng, size):
    test = PairwiseW1Test().fit(cells(long_memory(rng, (size, m), 1000, d)))
    sound = test.status_.values == "ok"
    return {
        "rejected and not flagged": (
            (upper(test.pvalues_) <= 0.05) & sound[:, None],
            (0, 10) if m >= 8 else ANY,
        ),
        "flagged": (~sound, ANY),
    }


_members = {
    "noise": partial(offsets, 0),
    "own offsets of 0.15": partial(offsets, 0.15),
    "AR(1) 0.8, n 365": lambda r, s: ar1(r, s, 365, 0.8),
}
_strong = [name for name in FORCINGS if name != "none"]

SECTIONS = {
    "forcing": {
        f"{noise}, shifted by {shift}": partial(forced_power, noise, shift, least)
        for noise, shift, least in (
            ("white, n 100", 1, 99),
            ("white, n 100", 0.5, 77),
            ("AR(1) 0.7, n 1000", 0.4, 80),
        )
    }
    | {
        f"{forcing}; {noise}; {m} trajectories": partial(forced_level, forcing, noise, m)
        for forcing in _strong
        for noise in NOISES
        for m in (2, 6, 20)
    },
    "gaps": {
        f"{share:.0%} missing; {m} trajectories": partial(with_gaps, share, m)
        for share in (0.1, 0.3)
        for m in (2, 5)
    },
    "curves": {
        f"{change}; {forcing}; {noise}; {m} trajectories": partial(curve, change, forcing, noise, m)
        for change in CHANGES
        for forcing in ("none", "trend of 10", "curve of 10", "cycle of 10")
        for noise, m in (("white, n 100", 2), ("AR(1) 0.7, n 1000", 2), ("AR(1) 0.5, n 150", 6))
    },
    "unlike": {
        f"2 of AR(1) {slow} among 6 of {fast}; forcing: {forcing}": partial(
            two_memories, slow, fast, forcing
        )
        for slow, fast, forcing in (
            (0.95, 0.3, "none"),
            (0.8, 0.6, "none"),
            (0.95, 0.3, "trend of 10"),
        )
    }
    | {"10 of AR(1) 0 to 0.96": many_memories}
    | {
        f"1 of AR(1) {own} among 5 of {others}": partial(odd_one, own, others)
        for own, others in ((0.95, 0.3), (0.8, 0.6), (0.3, 0.95))
    }
    | {
        f"2 with {spread} times the spread of 6; forcing: {forcing}": partial(
            two_spreads, spread, forcing
        )
        for spread, forcing in ((3, "none"), (1.2, "none"), (3, "trend of 10"))
    }
    | {
        "a shift of 0.3 beside 10 times the spread": beside_a_wide_one,
        "two groups beside a far one": beside_a_far_group,
        "an angle turned across the cut": across_the_cut,
    },
    "members": {
        f"own offsets of {spread}; sizes {sizes}": partial(
            between, partial(offsets, spread), sizes, LEVEL
        )
        for spread in (0, 0.15, 1)
        for sizes in ((2, 2), (3, 3), (5, 5), (3, 12), (1, 10))
    }
    | {
        f"one long member in each; sizes {sizes}": partial(between, one_long_in_each, sizes, LEVEL)
        for sizes in ((2, 10), (5, 5), (10, 10))
    }
    | {
        f"{m} slow against {rest} fast, n {n}": partial(
            between, partial(slow_first, m, n), (m, rest), (2.5, 8)
        )
        for m, rest, n in ((3, 12, 2000), (3, 12, 200), (12, 3, 2000), (1, 10, 2000))
    }
    | {
        f"power, {name}; {m} a side": partial(against_welch, generate, m)
        for name, generate in (_members | {"rain": CASES["rain"].generate}).items()
        for m in (3, 5, 20)
    },
    "long_memory": {
        f"d {d}; {m} trajectories": partial(unresolved, d, m)
        for d in (0.15, 0.3)
        for m in (2, 8, 30)
    },
}
