"""Faults in MCMC chains: what `wassertest converged` does, beside rank-normalised R-hat.

Four random-walk Metropolis chains aim at a standard normal, and each case breaks them in one
way. R-hat raises the alarm above 1.01. Pass --quick for fewer replicates.
"""

import sys
import warnings

import numpy as np
from arviz_stats.base import array_stats

from wassertest import PairwiseW1Test, ReliabilityWarning
from wassertest.preprocessing import Segments

REPLICATES = 10 if "--quick" in sys.argv else 400
FIRST = np.arange(4) == 0  # the chain at fault
rng = np.random.default_rng(0)
warnings.simplefilter("ignore", ReliabilityWarning)


def metropolis(energy, draws=5000, step=2.4):
    """Return (replicate, chain, draw), after 500 draws of warm-up."""
    x = rng.uniform(-1, 1, (REPLICATES, 4))
    chains = np.empty((*x.shape, draws))
    for draw in range(-500, draws):
        y = x + step * rng.standard_normal(x.shape)
        x = np.where(energy(y, draw) - energy(x, draw) < rng.exponential(size=x.shape), y, x)
        chains[..., max(draw, 0)] = x
    return chains


def normal(x, draw):
    return x**2 / 2


CASES = {
    "no fault": lambda: metropolis(normal),
    "no fault, but slow: 1000 small steps": lambda: metropolis(normal, 1000, 0.4),
    "one chain in another mode": lambda: metropolis(lambda x, t: (x - 3 * FIRST) ** 2 / 2),
    "one chain off by 0.15": lambda: metropolis(lambda x, t: (x - 0.15 * FIRST) ** 2 / 2),
    "one chain 15% too wide": lambda: metropolis(lambda x, t: (x / (1 + 0.15 * FIRST)) ** 2 / 2),
    "one chain misses the tails": lambda: metropolis(
        lambda x, t: x**2 / 2 + 1e3 * (FIRST & (abs(x) > 1.8))
    ),
    "all chains drift alike": lambda: metropolis(lambda x, t: (x - t / 5000) ** 2 / 2),
    "all chains share a transient": lambda: metropolis(normal) + 3 * np.exp(-np.arange(5000) / 500),
    "two chains share a seed": lambda: metropolis(normal)[:, [0, 0, 2, 3]],
    "all chains off by 1": lambda: metropolis(lambda x, t: (x - 1) ** 2 / 2),
}

print("| case | differ | inconclusive | either | R-hat > 1.01 |\n|---|---|---|---|---|")
for case, sample in CASES.items():
    chains = sample()
    tests = (PairwiseW1Test().fit(Segments().fit_transform(own)) for own in chains)
    verdicts = np.array([test.verdict_ for test in tests])
    rhat = array_stats.rhat(chains, chain_axis=1, draw_axis=2, method="rank")
    alarms = verdicts == "differ", verdicts == "inconclusive", verdicts != "no difference"
    print(f"| {case} |", " | ".join(f"{x.mean():.0%}" for x in (*alarms, rhat > 1.01)), "|")
