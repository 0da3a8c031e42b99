"""The processes of the calibration benchmark, made without wassertest where SciPy can.

Each generator takes a random generator and a shape (replicate, trajectory), and returns
(replicate, trajectory, time).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, signal, special, stats

from wassertest import systems


def ar1(rng, shape, n, phi):
    """Return a stationary AR(1) process of unit variance."""
    noise = rng.standard_normal((*shape, n))
    noise[..., 1:] *= np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], noise)


def filtered(rng, shape, n, ma, ar=(1,)):
    return signal.lfilter(ma, ar, rng.standard_normal((*shape, n + 200)))[..., 200:]


def ma3(rng, shape, n):
    return filtered(rng, shape, n, [1, 0.6, 0.4, 0.2])


def arma53(rng, shape, n):
    return filtered(rng, shape, n, [1, 0.5, -0.4, 0.25], [1, -0.7, 0.25, 0.18, -0.12, 0.08])


def long_memory(rng, shape, n, d):
    """Return fractional noise of unit variance, with a spectrum like f^(-2d) near zero."""
    lags = np.arange(1, n)
    correlations = np.append(1.0, np.cumprod((lags - 1 + d) / (lags - d)))
    return rng.standard_normal((*shape, n)) @ linalg.cholesky(linalg.toeplitz(correlations))


def oscillation(rng, shape, n, period, radius):
    """Return an AR(2) process of unit variance with this period, plus white noise of 0.3."""
    first, second = 2 * radius * np.cos(2 * np.pi / period), -(radius**2)
    variance = (1 - second) / ((1 + second) * ((1 - second) ** 2 - first**2))
    wave = signal.lfilter([1], [1, -first, -second], rng.standard_normal((*shape, n + 1000)))
    return wave[..., 1000:] / np.sqrt(variance) + 0.3 * rng.standard_normal((*shape, n))


def limit_cycle(rng, shape, n, noise):
    """Return a sine of period 50 whose phase is a random walk, plus white noise."""
    steps = 2 * np.pi / 50 + 0.03 * rng.standard_normal((*shape, n))
    phases = rng.uniform(0, 2 * np.pi, (*shape, 1)) + steps.cumsum(axis=-1)
    return np.sin(phases) + noise * rng.standard_normal((*shape, n))


def showers(rng, shape, n, days):
    """Return daily rain, which falls on so many `days` a year in each cell of the first axis."""
    wet = ar1(rng, shape, n, 0.5) > -special.ndtri(np.asarray(days) / 365)[:, None, None]
    return wet * rng.gamma(0.6, 8, wet.shape)


def simulated(system, name, n):
    def generate(rng, shape):
        data = system.simulate(int(np.prod(shape)), n, random_state=rng)
        return data[name].values.reshape(*shape, n)

    return generate


def unequal(rng, shape):
    x = ar1(rng, shape, 2000, 0.7)
    x[:, ::2, 500:] = np.nan
    return x


def gappy(rng, shape):
    x = ar1(rng, shape, 1000, 0.7)
    spells = x.reshape(*shape, 50, 20)
    spells[rng.random((*shape, 50)).argsort(axis=-1) < 5] = np.nan
    return spells.reshape(x.shape)


class Rain(stats.rv_continuous):
    """The law of max(Z - 0.7, 0)^2, with its atom at zero."""

    def _cdf(self, x):
        return special.ndtr(np.sqrt(x) + 0.7)

    def _ppf(self, q):
        return np.maximum(special.ndtri(q) - 0.7, 0) ** 2

    def _stats(self):
        return 1.49 * special.ndtr(-0.7) - 0.7 * stats.norm.pdf(0.7), None, None, None


class Volatile(stats.rv_continuous):
    """The law of Z exp(H / 2) for independent standard normal Z and H."""

    def _cdf(self, x):
        h, weights = np.polynomial.hermite_e.hermegauss(60)
        return special.ndtr(x[..., None] * np.exp(-h / 2)) @ (weights / weights.sum())

    def _sf(self, x):
        return self._cdf(-x)

    def _stats(self):
        return 0.0, None, None, None


class Case(NamedTuple):
    """A true null, with its law where that is known and there is no forcing."""

    generate: Callable[..., np.ndarray]
    law: Any = None
    hard: bool = False  # held to the wider bounds


_atoms = np.arange(-8, 9)
_rounded = stats.rv_discrete(values=(_atoms, np.diff(special.ndtr(np.arange(-8.5, 9)))))
_season = 2 * np.sin(2 * np.pi * np.arange(1000) / 100)
_normal = stats.norm()

CASES = {
    "independent, n 200": Case(lambda r, s: ar1(r, s, 200, 0), _normal),
    "AR(1) 0.5, n 200": Case(lambda r, s: ar1(r, s, 200, 0.5), _normal),
    "AR(1) 0.9, n 500": Case(lambda r, s: ar1(r, s, 500, 0.9), _normal),
    "AR(1) 0.9, n 2000": Case(lambda r, s: ar1(r, s, 2000, 0.9), _normal),
    "AR(1) 0.98, n 2000": Case(lambda r, s: ar1(r, s, 2000, 0.98), _normal),
    "MA(3), n 100": Case(lambda r, s: ma3(r, s, 100), stats.norm(0, 1.56**0.5)),
    "ARMA(5,3), n 1000": Case(lambda r, s: arma53(r, s, 1000), stats.norm(0, 2.5451**0.5)),
    "exp of AR(1) 0.7": Case(lambda r, s: np.exp(ar1(r, s, 1000, 0.7)), stats.lognorm(1)),
    "rain": Case(lambda r, s: np.maximum(ar1(r, s, 1000, 0.6) - 0.7, 0) ** 2, Rain(a=0)),
    "rounded AR(1) 0.8": Case(lambda r, s: np.round(ar1(r, s, 1000, 0.8)), _rounded),
    "Lorenz63 x, n 2000": Case(simulated(systems.Lorenz63(), "x", 2000)),
    "Lorenz63 z, n 2000": Case(simulated(systems.Lorenz63(), "z", 2000)),
    "DoubleWell, n 2000": Case(
        simulated(systems.DoubleWell(), "x", 2000), systems.DoubleWell().marginal()
    ),
    "shared seasonal cycle": Case(lambda r, s: ar1(r, s, 1000, 0.7) + _season),
    "shared trend": Case(lambda r, s: ar1(r, s, 1000, 0.7) + np.linspace(0, 3, 1000)),
    "lengths 500 and 2000": Case(unequal, _normal),
    "10% missing in gaps": Case(gappy, _normal),
    "noise + 0.3 AR(1) 0.98, n 4000": Case(
        lambda r, s: ar1(r, s, 4000, 0) + 0.3 * ar1(r, s, 4000, 0.98),
        stats.norm(0, 1.09**0.5),
        True,
    ),
    "stochastic volatility, n 2000": Case(
        lambda r, s: ar1(r, s, 2000, 0) * np.exp(ar1(r, s, 2000, 0.95) / 2), Volatile(), True
    ),
    "Student t, 3 dof": Case(lambda r, s: r.standard_t(3, (*s, 1000)), stats.t(3), True),
}

# What all members share, by the number of steps; in standard deviations of the noise.
FORCINGS = {
    "none": np.zeros,
    "trend of 3": lambda n: np.linspace(0, 3, n),
    "trend of 10": lambda n: np.linspace(0, 10, n),
    "curve of 10": lambda n: 10 * np.linspace(0, 1, n) ** 3,
    "cycle of 10": lambda n: 10 * np.sin(2 * np.pi * np.arange(n) / 12),
    "slow cycle of 5": lambda n: 5 * np.sin(2 * np.pi * np.linspace(0, 2.7, n)),
}
