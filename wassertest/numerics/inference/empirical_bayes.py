"""The prior over spectra, learnt from all cells of a field (empirical Bayes).

One short run cannot rule out a slow part, so its p-value has a heavy tail. The cells of a field can
do so together, or can show that slow parts are common. The verdict therefore estimates the prior
from them, and finds each cell's long-run variance again under it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..covariance import averaging, spectra
from ..covariance.averaging import Periodogram
from ..covariance.spectra import Spectra

# The fixed prior counts as much as this many cells, and the estimate takes this many steps of the
# EM algorithm. More trust in the field gains power, but its cells are seldom independent.
_PRIOR_CELLS, _EM_STEPS = 10.0, 10
_CELLS_AT_ONCE = 1024  # bounds the memory; so many also tell the prior well enough


class Evidence(NamedTuple):
    """What a fit keeps of the spectrum of each cell's leading series; NaN if that was not used."""

    resolution: np.ndarray  # (2,): the arguments of `spectra.family`
    bin_powers: np.ndarray  # (bin,): over the squared scale that the cell's own p-values use
    bin_dof: np.ndarray  # (bin,)


def _periodogram(evidence: Evidence, cells: np.ndarray, family: Spectra) -> Periodogram:
    bins = slice(len(family.powers))
    powers, dof = evidence.bin_powers[cells, bins], evidence.bin_dof[cells, bins]
    return Periodogram(powers.astype(float), dof.astype(float))


def _learn(evidence: Evidence, cells: np.ndarray, family: Spectra) -> Spectra:
    """Return `family` with the prior that these `cells` support.

    In each step of the EM algorithm, a spectrum's prior becomes the sum of its posteriors over the
    cells, plus `_PRIOR_CELLS` times its fixed prior.
    """
    # An even choice among the cells, in an order that does not depend on how they were given.
    order = cells[np.argsort(evidence.bin_powers[cells, 1], kind="stable")]
    stride = math.ceil(order.size / _CELLS_AT_ONCE)
    some = _periodogram(evidence, order[::stride], family)
    fixed_prior = np.exp(family.log_prior)
    for _ in range(_EM_STEPS):
        counts = averaging.weigh(some, family)[0].probabilities.sum(axis=0, dtype=float)
        family = family._replace(log_prior=np.log(counts + _PRIOR_CELLS * fixed_prior))
    return family


def variances(
    evidence: Evidence, cells: np.ndarray, cautious: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factor on the squared scale of each of `cells`, and its dof, under their prior.

    Cells learn from those of the same length. Both are NaN for a cell that has no `Evidence`.
    """
    factors, dofs = np.full((2, cells.size), np.nan)
    resolutions = evidence.resolution[cells]
    waiting = ~np.isnan(resolutions[:, 0])
    while waiting.any():
        resolution = resolutions[waiting.argmax()]
        places = np.flatnonzero((resolutions == resolution).all(axis=1))
        family = spectra.family(*resolution.astype(int).tolist())
        family = family.cautious(places.size) if cautious else family
        family = _learn(evidence, cells[places], family) if places.size > 1 else family
        for part in np.split(places, range(_CELLS_AT_ONCE, places.size, _CELLS_AT_ONCE)):
            posterior, _ = averaging.weigh(_periodogram(evidence, cells[part], family), family)
            factors[part], dofs[part] = averaging.matching_student(posterior)
        waiting[places] = False
    return factors, dofs
