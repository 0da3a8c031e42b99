import itertools

import numpy as np
import pytest
from processes import Rain
from scipy import integrate, stats

from wassertest import OneSampleW1Test

pytestmark = pytest.mark.usefixtures("flagged")


def distance(x, law, **options):
    return OneSampleW1Test(law, **options).fit(x).distance_.item()


def by_quadrature(x, law):
    x, (low, high) = np.sort(x), law.support()
    cuts = np.unique([*x, *law.ppf(np.arange(1, x.size) / x.size), low, high])

    def gap(u):
        level = np.mean(x <= u)
        return law.sf(u) if level == 1 else abs(level - law.cdf(u))

    return sum(
        integrate.quad(gap, *ends, epsabs=1e-13, limit=200)[0] for ends in itertools.pairwise(cuts)
    )


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(0.3, 2),
        stats.uniform(-1, 2),
        stats.lognorm(1),
        stats.t(2.5),
        stats.pareto(1.5),
        stats.beta(0.4, 0.6),
        stats.gamma(0.5, scale=3),
        stats.laplace(),
        Rain(a=0)(),
    ],
    ids=lambda law: law.dist.name,
)
def test_continuous_laws_agree_with_quadrature(law):
    x = np.round(np.random.default_rng(0).normal(0.5, 1.5, 12), 1)
    assert distance(x, law) == pytest.approx(by_quadrature(x, law), rel=1e-8)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (stats.norm(), np.sqrt(2 / np.pi)),
        (stats.Normal(mu=0, sigma=3), 3 * np.sqrt(2 / np.pi)),
        (stats.Uniform(a=0, b=4), 2),
        (stats.norm, np.sqrt(2 / np.pi)),
        (stats.pareto(1.1), 11),
        (stats.zipf(3), stats.zipf(3).mean()),
        (stats.norm(0, 1e-20), 1e-20 * np.sqrt(2 / np.pi)),
        (stats.expon(scale=1e20), 1e20),
    ],
)
def test_zeros_are_the_mean_absolute_value_away(law, expected):
    assert distance(np.zeros(10), law) == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("law", "atoms", "masses"),
    [
        (stats.poisson(3), np.arange(60), stats.poisson(3).pmf(np.arange(60))),
        (stats.binom(9, 0.3, loc=0.1), np.arange(10) + 0.1, stats.binom(9, 0.3).pmf(np.arange(10))),
        (stats.Binomial(n=9, p=0.3), np.arange(10), stats.binom(9, 0.3).pmf(np.arange(10))),
        (stats.dlaplace(0.8), np.arange(-80, 80), stats.dlaplace(0.8).pmf(np.arange(-80, 80))),
        (
            stats.rv_discrete(values=([-1.5, 0.2, 7], [0.2, 0.5, 0.3])),
            [-1.5, 0.2, 7],
            [0.2, 0.5, 0.3],
        ),
        (stats.bernoulli(1), [1], [1]),
    ],
)
def test_discrete_laws_agree_with_scipy(law, atoms, masses):
    x = np.append(np.random.default_rng(0).poisson(3, 200), [-4.5, 2.25, 100])
    expected = stats.wasserstein_distance(x, atoms, None, masses)
    assert distance(x, law) == pytest.approx(expected, rel=1e-10)


def test_a_long_sample_agrees_with_the_normal_closed_form():
    x = np.sort(np.random.default_rng(0).normal(size=20_000))
    q = stats.norm.ppf(np.arange(x.size + 1) / x.size)
    c = np.clip(x, q[:-1], q[1:])
    levels = (2 * np.arange(x.size) + 1) / x.size
    parts = x * (2 * stats.norm.cdf(c) - levels) + 2 * stats.norm.pdf(c)
    expected = (parts - stats.norm.pdf(q[:-1]) - stats.norm.pdf(q[1:])).sum()
    assert distance(x, stats.norm()) == pytest.approx(expected, rel=1e-9)


def test_a_point_is_a_quarter_turn_from_the_uniform_circle():
    assert distance(np.full(9, 1.0), stats.uniform(0, 360), period=360) == pytest.approx(90, 1e-6)


def test_von_mises_on_the_circle():
    law = stats.vonmises(2, loc=3)
    expected = integrate.quad(lambda u: 2 * u * stats.vonmises(2).pdf(u), 0, np.pi)[0]
    assert distance(np.full(9, 3.0), law, period=2 * np.pi) == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize("law", [stats.cauchy(), stats.pareto(0.9), stats.t(1), stats.zipf(2)])
def test_no_finite_mean_is_refused(law):
    with pytest.raises(ValueError, match="no finite mean"):
        distance(np.arange(20.0), law)
