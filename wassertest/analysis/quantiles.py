"""Each sample's chosen quantiles, with their intervals."""

from typing import Any

import numpy as np
from scipy import special

from ..engine.cells import Corner
from ..numerics.batches import each, membership, ratio
from ..numerics.inference import woodruff
from ..numerics.inference.scales import Scales
from .comparisons import tested_counts
from .covariance import Estimation
from .scores import FindMeans

# A sample with few values beyond a quantile often lacks their long spells, and so underrates its
# own error. They must therefore be enough by its own autocorrelation, and by that of the median.
_FEWEST_BEYOND, _FEWEST_AS_THE_MEDIAN = 3, 1.6
_DOF_A_VALUE = 4.0  # for each independent value beyond a quantile, in its standard error


def count_below(values: np.ndarray, corner: Corner, limits: np.ndarray, edges: np.ndarray) -> Any:
    """Return (cell, run, quantile, block): the values that are at most their sample's `limits`."""
    limits = limits[:, corner[0] : corner[0] + values.shape[1]]
    edges, counts = (edges - corner[1]).clip(0, values.shape[2]), []
    for limit in np.moveaxis(limits, 2, 0):
        running = np.zeros((*limit.shape, values.shape[2] + 1), np.int32)
        np.cumsum(values <= limit[..., None], axis=2, out=running[..., 1:])
        counts.append(np.diff(running[..., edges]))
    return [np.stack(counts, axis=2).astype(float)]


def find_quantiles(found: Estimation, scales: Scales, find_means: FindMeans) -> np.ndarray | None:
    """Return `Findings.quantiles`. Angles have none."""
    batch, plan = found.batch, found.batch.plan
    if not plan.quantiles or batch.view.period:
        return None
    samples = membership(plan.groups) if plan.groups else slice(None)
    limits = woodruff.estimates(batch.ladders)
    capped = limits == batch.ladders[..., -1]  # then the values at the cap are those beyond it
    limits = np.where(capped, np.nextafter(limits, -np.inf), limits)[:, samples]
    (sums,) = batch.join(batch.view.map(batch.cells, count_below, limits, batch.edges))
    means = find_means(found, scales, np.arange(len(sums)), sums, False)
    shares, deviations, dofs = each(batch.sampling.among_all, means)
    inflation = ratio(deviations**2, shares * (1 - shares), np.inf)
    counts = tested_counts(plan, batch.trajectories.counts)[..., None]
    # With few values beyond a quantile, their clustering is less well known than a spectrum says.
    levels = np.array([0.5, *plan.quantiles])
    n_beyond = np.minimum(levels, 1 - levels) * counts
    beyond = n_beyond / inflation.clip(1)
    dofs = 1 / (1 / dofs + ratio(_DOF_A_VALUE**-1, beyond))
    t = special.stdtrit(dofs, 1 - plan.alpha / 2)
    ends = woodruff.intervals(batch.ladders, levels, counts, inflation, t)
    of_the_median = np.nan_to_num(inflation[..., :1], posinf=1)
    ends[~(beyond >= _FEWEST_BEYOND) | (n_beyond < _FEWEST_AS_THE_MEDIAN * of_the_median)] = np.nan
    return np.concatenate([ends, dofs[..., None]], axis=3)[:, :, 1:]
