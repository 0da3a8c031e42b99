"""How far each cell's covariance can be trusted, and the record that says so."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..numerics.batches import deviations_of, members_of, ratio
from ..numerics.covariance import drift
from ..numerics.diagnostics import copies, faults
from ..numerics.diagnostics.faults import STATUSES
from .batch import Batch
from .counting import Counts
from .covariance import Estimation
from .findings import CovarianceEstimate

Faults = Callable[[Estimation, np.ndarray], tuple[np.ndarray, ...]]


def _is_dependent(batch: Batch, counts: Counts) -> np.ndarray:
    """Return, by cell, whether some trajectories are copies or twins."""
    dependent = np.zeros(batch.numbers.size, bool)
    fingerprints = batch.order_statistics.fingerprints
    if fingerprints.shape[3] > 1:  # else none were taken
        dependent = copies.has_copies(fingerprints.min(axis=2))
    cohorts = [members for members in batch.sampling.cohorts if members.size > 2]
    if cohorts and not batch.brief:
        steps = copies.rank_steps(counts.blocks.below, counts.blocks.sizes)
        for members in cohorts:
            dependent |= copies.has_twins(members_of(steps, members))
    return dependent


def faults_of_runs(found: Estimation, effective_size: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return by cell a p-value for wandering; whether runs are short; and if extremes dominate."""
    batch, _, dependence, estimate = found
    pieces, spectrum = batch.order_statistics.pieces(), dependence.spectrum
    wanders = drift.towers(spectrum.squares.sum(axis=2), spectrum.exposure, spectrum.dof)
    short = (
        faults.is_short(dependence.long_run.effective_blocks, batch.counts.mean(axis=1))
        | faults.is_short(estimate.classes.estimates.effective_blocks, batch.counts).any(axis=1)
        | faults.has_brief_member(batch.counts, effective_size)
    )
    heavy = faults.rests_on_extremes(pieces.means, pieces.counts)
    by_cosines = dependence.long_run.n_cosines > 0
    return np.where(by_cosines, wanders, 1.0), short & by_cosines, heavy & by_cosines


def faults_of_members(_: Estimation, effective_size: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return none: the spread between members allows for any autocorrelation."""
    return np.ones(effective_size.size), *np.zeros((2, effective_size.size), bool)


def _lower_triangles(covariances: np.ndarray, unused: np.ndarray) -> np.ndarray:
    """Return them row by row, with NaN in the rows of the nodes that are `unused`."""
    rows, columns = np.tril_indices(unused.shape[1])
    return np.where(unused[:, rows], np.nan, covariances[:, rows, columns])


def assess(found: Estimation, find_faults: Faults, uneven: np.ndarray) -> CovarianceEstimate:
    """Return the covariance with its status. `uneven` is that of the `UnevenTimes`.

    The effective sample size is n (a / b)^2, where b is the integral of the standard deviation of
    G, and a is what that would be for independent values of the noise.
    """
    batch, counting, dependence, estimate = found
    n_cells, n_trajectories = batch.counts.shape
    cdf, variance = dependence.cdf, dependence.variance
    if oracle := batch.settings.oracle:
        cdf = np.broadcast_to(oracle.cdf, cdf.shape)
        variance = cdf * (1 - cdf)
    if_independent = (dependence.weights * np.sqrt(variance)).sum(axis=1)
    actual = (dependence.weights * deviations_of(estimate.covariance)).sum(axis=1)
    efficiency = ratio(if_independent, actual, np.nan) ** 2
    effective_size = batch.counts.mean(axis=1) * efficiency * estimate.unforced

    of_wandering, short, heavy = find_faults(found, effective_size)
    short |= batch.plan.few_steps_count
    of_wandering[counting.drifts.doubtful.any(axis=1)] = 0.0
    drift_pvalue = np.minimum(counting.drift_pvalue, of_wandering)
    wanders, drifting = of_wandering < drift.FALSE_DRIFT, drift_pvalue < drift.FALSE_DRIFT
    no_variance = actual == 0
    swamped = faults.is_swamped(counting.alignment.slow_share(), estimate.unforced, n_trajectories)
    dependent = _is_dependent(batch, counting.aligned)
    # A drift that was taken out is a difference like any other, and leaves the p-values sound.
    # Nor does it take a sound p-value to tell apart runs that have no value in common.
    overlap = batch.extremes[..., 0].max(axis=1) <= batch.extremes[..., 1].min(axis=1)
    at_fault = dependent | short | no_variance | uneven | ((wanders | swamped) & overlap)
    signs = [  # the first that holds gives the status
        ("constant", batch.constant.any(axis=1)),
        ("dependent", dependent),
        ("short", no_variance | batch.plan.few_steps_count),
        ("nonstationary", drifting | uneven | swamped),
        ("short", short | heavy),
        ("missing", np.full(n_cells, not batch.usable.all())),
    ]
    status = np.select([sign for _, sign in signs], [STATUSES.index(name) for name, _ in signs])

    drifting &= status == STATUSES.index("nonstationary")
    shared_drift, raw = np.zeros(n_cells, bool), counting.raw.blocks
    if not batch.brief:
        shared_drift = dependence.shared & drift.is_shared(raw)
        if groups := batch.sampling.groups:  # their test holds, but does not tell all
            drifting |= drift.parts_groups(raw, groups)

    nodes = counting.aligned.grid.nodes
    unused = np.isnan(nodes)
    covariance: Any = _lower_triangles(estimate.covariance, unused) if batch.detailed else None
    return CovarianceEstimate(
        status=status,
        distrusted=(at_fault | heavy) & ~batch.constant.all(axis=1),
        heavy=heavy & ~at_fault,
        drifting=drifting,
        drift_pvalue=np.where(short | heavy | uneven | swamped, 0.0, drift_pvalue),
        shared_drift=shared_drift,
        grid=nodes,
        cdf=np.where(unused, np.nan, cdf),
        weights=np.where(unused, np.nan, dependence.weights),
        covariance=covariance,
        bandwidth=estimate.bandwidth,
        effective_size=effective_size,
        profile=dependence.profile(batch.span),
    )


def with_prescribed(record: CovarianceEstimate, prescribed: np.ndarray) -> CovarianceEstimate:
    """Return the `record`, given where all runs have the same values. Rounding is no drift."""
    copied = prescribed & (record.status != STATUSES.index("constant"))
    status = np.where(copied, STATUSES.index("dependent"), record.status)
    return record._replace(status=status, drifting=record.drifting & ~prescribed)
