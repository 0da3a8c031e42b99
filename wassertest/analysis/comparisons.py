"""Which samples each test compares, and its statistic. A sample is a trajectory, or a group."""

from functools import lru_cache
from typing import Any

import numpy as np

from ..numerics.batches import by_group, take
from .plan import Plan


@lru_cache(maxsize=4)
def _pairs(n_samples: int) -> list[np.ndarray]:
    return list(np.triu_indices(n_samples, 1))


def sides(plan: Plan, n_samples: int) -> list[np.ndarray]:
    """Return, for each side of the tests, the number of its sample in each."""
    if plan.against_last:
        return [np.arange(n_samples - 1), np.full(n_samples - 1, n_samples - 1)]
    return _pairs(n_samples) if plan.all_pairs else [np.arange(n_samples)]


def pair_numbers(sample: int, others: np.ndarray, n_samples: int) -> np.ndarray:
    """Return the numbers of the tests between one sample and some `others`."""
    low, high = np.minimum(sample, others), np.maximum(sample, others)
    return low * (2 * n_samples - low - 1) // 2 + high - low - 1


def by_side(plan: Plan, by_sample: Any) -> list[Any]:
    """Turn (cell, sample, ...), or a record of such, into (cell, test, ...) for each side."""
    first = by_sample[0] if isinstance(by_sample, tuple) else by_sample
    return [take(by_sample, (slice(None), side)) for side in sides(plan, first.shape[1])]


def tested_counts(plan: Plan, counts: np.ndarray) -> np.ndarray:
    """Return each sample's values, from each trajectory's; NaN where too few for a test."""
    enough = by_group(counts, plan.groups, np.max) >= plan.least_steps
    return np.where(enough, by_group(counts, plan.groups), np.nan)


def statistics(plan: Plan, distances: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return sqrt(n) W1, where n is the harmonic mean of the sides' numbers of values."""
    inverses = by_side(plan, 1 / by_group(counts, plan.groups).clip(1))
    return distances * np.sqrt(len(inverses) / sum(inverses))
