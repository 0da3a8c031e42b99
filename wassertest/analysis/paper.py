"""The procedure of Yordanov and Hristov: a covariance by a lag window, or one that is known.

The data stay as they are, and the covariance is plugged into the distribution of the norm of G.
"""

from typing import Any

import numpy as np

from ..numerics.covariance import lag_window
from ..numerics.covariance.variance_classes import VarianceClasses
from ..numerics.diagnostics.faults import LEAST_STEPS
from ..numerics.inference import gaussian_norm
from ..numerics.inference.gaussian_process import Oracle
from ..numerics.inference.null_tables import PAIR
from .batch import Batch
from .counting import Counting
from .covariance import Estimation, LongRunEstimate, SerialDependence, cosine_coefficients
from .findings import Findings, NullDistributions

_FEWEST_WINDOWS = 4  # of an automatic lag window that fit into a run


def _oracle(batch: Batch) -> Oracle:
    assert batch.settings.oracle is not None
    return batch.settings.oracle


def _lag_windows(
    values: np.ndarray, _: Any, nodes: np.ndarray, cdfs: np.ndarray, name: str, lags: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return, by cell, the sum of the rows' estimates, and of the inverses of their dof."""
    totals, inverse_dofs = np.zeros((*nodes.shape, nodes.shape[1])), np.zeros(len(nodes))
    for cell, rows in enumerate(values):
        size = np.count_nonzero(~np.isnan(nodes[cell]))
        arguments = nodes[cell, :size], cdfs[cell, :size], name, int(lags[cell])
        for row in rows:
            if np.count_nonzero(~np.isnan(row)) < LEAST_STEPS:
                continue
            estimate, dof = lag_window.lag_window_covariance(row, *arguments)
            totals[cell, :size, :size] += estimate
            inverse_dofs[cell] += 1 / dof
    return totals, inverse_dofs


def _as_estimate(
    batch: Batch,
    counting: Counting,
    dependence: SerialDependence,
    classes: VarianceClasses,
    *found: np.ndarray,
) -> LongRunEstimate:
    """Return a covariance, its bandwidth and its dof, with the cosines that the intervals need."""
    covariance, bandwidth, dof = found
    for_intervals = cosine_coefficients(batch, counting, dependence, classes)
    return LongRunEstimate(covariance, bandwidth, dof, np.ones(len(dof)), classes, *for_intervals)


def by_window(
    batch: Batch, counting: Counting, dependence: SerialDependence, classes: VarianceClasses
) -> LongRunEstimate:
    """Return the mean of the trajectories' estimates. It takes another pass over the data."""
    settings, m = batch.settings, batch.usable.sum()
    if settings.bandwidth is None:  # the window with as many degrees of freedom as the cosines
        n_cosines = dependence.cosines_for_one(batch.sampling).clip(1)
        n_windows = n_cosines * lag_window.SQUARE_INTEGRALS[settings.kernel]
        bandwidth = (batch.span / n_windows.clip(_FEWEST_WINDOWS)).astype(int)
    else:
        bandwidth = np.full(batch.numbers.size, settings.bandwidth)
    arguments = counting.raw.grid.nodes, dependence.cdf, settings.kernel, bandwidth
    tiles = batch.view.map(batch.cells, _lag_windows, *arguments, whole=True)
    totals, inverse_dofs = (sum(parts) for parts in zip(*(tile for (tile,) in tiles), strict=True))
    return _as_estimate(
        batch, counting, dependence, classes, totals / m, bandwidth, m**2 / inverse_dofs
    )


def known(
    batch: Batch, counting: Counting, dependence: SerialDependence, classes: VarianceClasses
) -> LongRunEstimate:
    """Return the oracle's covariance in every cell."""
    oracle, ones = _oracle(batch), np.ones(batch.numbers.size)
    covariance = np.tile(oracle.covariance, (ones.size, 1, 1))
    return _as_estimate(
        batch, counting, dependence, classes, covariance, oracle.lags * ones, np.inf * ones
    )


def _without_error(batch: Batch, tables: np.ndarray, concentration: Any) -> NullDistributions:
    return NullDistributions(
        statistic_table=tables + PAIR if batch.plan.compare == "pairs" else tables,
        one_sample_table=tables,
        leading=np.full(len(tables), -np.inf),
        student_dof=np.full(len(tables), np.inf),
        concentration=np.full(len(tables), concentration),
        tail_excess=np.zeros(len(tables)),
    )


def plug_in(found: Estimation, _gain: Any) -> NullDistributions:
    """Return the distributions that take the estimated covariance for the truth."""
    batch, _, dependence, estimate = found
    covariance = estimate.covariance
    if batch.settings.kernel in lag_window.SQUARE_INTEGRALS:  # it may have negative eigenvalues
        covariance = gaussian_norm.repair(covariance)
    factor = gaussian_norm.factorise(covariance, dependence.weights, batch.view.period)
    tables = gaussian_norm.norm_table(factor, batch.plan.seed)
    return _without_error(batch, tables, factor.concentration())


def of_the_oracle(found: Estimation, _gain: Any) -> NullDistributions:
    """Return the distributions under the known covariance."""
    batch = found.batch
    tables = np.tile(_oracle(batch).table, (batch.numbers.size, 1))
    return _without_error(batch, tables, _oracle(batch).concentration)


def keep_nothing(*_: Any) -> Findings:
    """Leave the verdict and `predict` to the same null distribution."""
    return Findings()
