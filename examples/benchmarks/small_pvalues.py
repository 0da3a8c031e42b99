"""Sections of the calibration benchmark on the far tail, drifts, oscillations and flags."""

from functools import partial

import numpy as np
from processes import FORCINGS, ar1, limit_cycle, oscillation
from rates import ANY, LEVEL, cells, upper
from scipy import stats

from wassertest import EnsembleW1Test, OneSampleW1Test, PairwiseW1Test
from wassertest.preprocessing import Anomalies

# Rates in per cent: the level, and at most 1.5 and 2 times it in the far tail.
TAIL_LEVELS = {"at 5%": (0.05, LEVEL), "at 1e-3": (1e-3, (0, 0.15)), "at 1e-4": (1e-4, (0, 0.02))}
CELLS_A_REPLICATE = 40  # so that 500 replicates hold 2 rejections at 1e-4


def _in_the_tail(pvalues, size):
    by_replicate = np.reshape(np.asarray(pvalues), (size, -1))
    return {name: (by_replicate <= level, bounds) for name, (level, bounds) in TAIL_LEVELS.items()}


def tail_of_pairs(generate, m, rng, size):
    x = generate(rng, (size * (CELLS_A_REPLICATE if m == 2 else 2), m))
    return _in_the_tail(upper(PairwiseW1Test().fit(cells(x)).pvalues_), size)


def tail_of_groups(generate, sizes, rng, size):
    y = np.repeat([0, 1], sizes)
    x = generate(rng, (size * CELLS_A_REPLICATE, y.size))
    return _in_the_tail(upper(EnsembleW1Test().fit(cells(x), y).pvalues_), size)


def tail_of_one_sample(generate, law, rng, size):
    x = generate(rng, (size * CELLS_A_REPLICATE, 1))
    return _in_the_tail(OneSampleW1Test(law).fit(cells(x)).pvalues_, size)


def tail_of_predict(generate, m, rng, size):
    x = generate(rng, (size * 2, m + CELLS_A_REPLICATE // 2))
    test = PairwiseW1Test().fit(cells(x[:, :m]))
    return _in_the_tail(test.predict_pvalues(cells(x[:, m:])), size)


def large_shift(rng, size):
    """Nine standard errors, in 100 steps of white noise."""
    x = ar1(rng, (size, 2), 100, 0) + np.c_[[0, 9 * np.sqrt(2 / 100)]]
    return {"at 1e-4": (upper(PairwiseW1Test().fit(cells(x)).pvalues_) <= 1e-4, (70, 100))}


def oscillating(periods, period, radius, rng, size):
    """A shift that the oracle, which knows the null distribution, finds in 80%."""

    def distances(x):
        return np.abs(np.diff(np.sort(x), axis=1)).mean(axis=(1, 2))

    x, pilot = (oscillation(rng, (k, 2), periods * period, period, radius) for k in (size, 1000))
    critical = np.quantile(distances(pilot), 0.95)
    shifts = np.linspace(0, 2 * critical, 21)
    shift = np.interp(
        0.8, [np.mean(distances(pilot + np.c_[[0, s]]) > critical) for s in shifts], shifts
    )
    null, shifted = (PairwiseW1Test().fit(cells(x + np.c_[[0, s]])) for s in (0, shift))
    return {
        "level": (upper(null.decisions_), LEVEL),
        "power": (upper(shifted.decisions_), (55, 100)),
    }


def ramp(shape, m, rng, size):
    """Power as one member's ramp grows, after `Anomalies`: 50 years of months, on a trend."""
    months = np.arange(600)
    x = ar1(rng, (size, m), 600, 0.5) + 5 * np.sin(months * np.pi / 6) + months / 200
    found, before = {}, 0.0
    for height in (0, 0.5, 1, 1.5, 2, 3, 5, 20):
        planted = x + height * np.eye(m, 1) * shape(months / 600)
        test = PairwiseW1Test().fit(Anomalies(cycle=12).fit_transform(cells(planted)))
        rejected = test.pvalues_[:, 0, 1] <= 0.05
        found[f"{height:g}"] = rejected, (max(before - 1.5, 0), 100)
        before = 100 * float(rejected.mean())
    return found


def verdicts(generate, m, flagged, rng, size):
    """Each replicate is fitted alone, since a verdict learns from the other cells."""
    tests = [PairwiseW1Test().fit(x) for x in generate(rng, (size, m))]
    return {
        "flagged": ([test.status_ != "ok" for test in tests], flagged),
        "differ": ([test.verdict_ == "differ" for test in tests], (0, 8)),
    }


def many_short_runs(m, n, phi, rng, size):
    tests = [PairwiseW1Test().fit(cells(ar1(rng, (1, m), n, phi))) for _ in range(size)]
    return {
        "global": ([test.global_pvalue_.item() <= 0.05 for test in tests], (0, 8)),
        "differ": ([test.verdict_ == "differ" for test in tests], (0, 8)),
        "no difference": ([test.verdict_ == "no difference" for test in tests], (85, 100)),
    }


def independent_oscillators(noise, rng, size):
    status = PairwiseW1Test().fit(cells(limit_cycle(rng, (size, 6), 2000, noise))).status_
    return {"dependent": (status == "dependent", (0, 5)), "flagged": (status != "ok", ANY)}


def heavy_tails(index, m, rng, size):
    """Independent Pareto values with this tail index; below 1 they have no mean."""
    test = PairwiseW1Test().fit(cells(rng.pareto(index, (size, m, 1000))))
    return {
        "at 5%": (test.global_pvalue_ <= 0.05, (0, 7.5)),
        "at 1e-3": (test.global_pvalue_ <= 1e-3, (0, 0.5)),
        "flagged": (test.status_ != "ok", ANY),
    }


def _noise(n, phi, forcing="none"):
    return lambda rng, shape: ar1(rng, shape, n, phi) + FORCINGS[forcing](n)


def _skewed(rng, shape):
    return np.exp(ar1(rng, shape, 300, 0.7))


def _walk(step, noise):
    return lambda rng, shape: (
        step * ar1(rng, shape, 1000, 0).cumsum(axis=-1) + noise * ar1(rng, shape, 1000, 0)
    )


_noises = {
    "white, n 100": _noise(100, 0),
    "AR(1) 0.7, n 300": _noise(300, 0.7),
    "white, n 100, on a trend of 10": _noise(100, 0, "trend of 10"),
    "AR(1) 0.7, n 300, on a trend of 10": _noise(300, 0.7, "trend of 10"),
}
_ramps = {
    "straight": lambda t: t,
    "parabola": np.square,
    "from half way": lambda t: (2 * t - 1).clip(0),
}

SECTIONS = {
    "tail": {
        f"{name}; {m} trajectories": partial(tail_of_pairs, generate, m)
        for name, generate in _noises.items()
        for m in (2, 10)
    }
    | {
        "weather over a slow process, n 120; 2 trajectories": partial(
            tail_of_pairs, lambda r, s: ar1(r, s, 120, 0.3) + 0.4 * ar1(r, s, 120, 0.9), 2
        ),
        "AR(1) 0.7, n 300; one-sample": partial(tail_of_one_sample, _noise(300, 0.7), stats.norm()),
        "exp of AR(1) 0.7, n 300; one-sample": partial(
            tail_of_one_sample, _skewed, stats.lognorm(1)
        ),
        "exp of AR(1) 0.7, n 300; 2 trajectories": partial(tail_of_pairs, _skewed, 2),
        "exp of AR(1) 0.7, n 300; 10 trajectories": partial(tail_of_pairs, _skewed, 10),
        "AR(1) 0.7, n 300; predict from 6": partial(tail_of_predict, _noise(300, 0.7), 6),
        "AR(1) 0.5, n 40; groups of 3": partial(tail_of_groups, _noise(40, 0.5), (3, 3)),
        "AR(1) 0.5, n 40; groups of 10": partial(tail_of_groups, _noise(40, 0.5), (10, 10)),
        "white, n 40, on a trend of 10; groups of 10": partial(
            tail_of_groups, _noise(40, 0, "trend of 10"), (10, 10)
        ),
        "3 snapshots against 30": partial(tail_of_groups, _noise(1, 0), (30, 3)),
        "3 lognormal snapshots against 30": partial(
            tail_of_groups, lambda rng, shape: rng.lognormal(size=(*shape, 1)), (30, 3)
        ),
        "a shift of 9 standard errors": large_shift,
    }
    | {
        f"1 lognormal snapshot against 30, sigma {sigma}": partial(
            tail_of_groups, lambda rng, shape, s=sigma: rng.lognormal(0, s, (*shape, 1)), (30, 1)
        )
        for sigma in (1, 2)
    },
    "many_runs": {
        f"{m} runs x {n} of AR(1) {phi}": partial(many_short_runs, m, n, phi)
        for m, n, phi in ((256, 50, 0.6), (128, 100, 0.8), (128, 500, 0.95))
    },
    "oscillations": {
        f"{periods} periods of {period} steps, radius {radius}": partial(
            oscillating, periods, period, radius
        )
        for periods, period, radius in (
            (6, 48, 0.95),
            (12, 100, 0.99),
            (25, 48, 0.95),
            (50, 24, 0.9),
        )
    }
    | {
        f"6 limit cycles, noise {noise}": partial(independent_oscillators, noise)
        for noise in (0, 0.3)
    },
    "drifts": {
        f"ramp, {name}; {m} trajectories": partial(ramp, shape, m)
        for name, shape in _ramps.items()
        for m in (2, 6)
    }
    | {
        f"{name}; {m} trajectories": partial(verdicts, generate, m, flagged)
        for name, generate, flagged in (
            ("random walks", _walk(1, 0), (90, 100)),
            ("random walks under noise", _walk(0.1, 1), ANY),
        )
        for m in (2, 6)
    },
    "heavy_tails": {
        f"tail index {index}; {m} trajectories": partial(heavy_tails, index, m)
        for index in (0.3, 1, 2)
        for m in (2, 8)
    },
}
