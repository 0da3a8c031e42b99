"""The long-run variance of one series, averaged over the spectra that could have given it.

No bandwidth is chosen. Every spectrum of `spectra.family` is weighted by its prior and by Whittle's
likelihood of the squared cosine coefficients. Each makes the run's mean follow Student's
distribution, so the mean's predictive distribution is a mixture of these. It is summarised by the
one scaled Student distribution that has the same critical values at 5% and at 0.01%. A run that
cannot rule out a slow part thus gets few degrees of freedom, and a heavy far tail.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from ..batches import interpolate, ratio
from .spectra import BIN_EDGES, Spectra

MATCHED_LEVELS = np.array([0.05, 1e-4])
# No bin counts for more degrees of freedom, since no real spectrum follows the family exactly.
_MOST_DOF_IN_A_BIN = 500.0
# Nor do bins count beyond those that hold this many together. With fewer, weak long memory goes
# unseen; with more, a misfit at fast cosines biases the slow ones.
_AMPLE_DOF = 3000.0
_MISFIT = 0.001  # the p-value of the best spectrum's deviance at which it does not fit
_FEWEST_BINS = 6  # that are kept whatever the fit: up to cosine 7
_LONGEST_BLOCK, _MOST_BLOCKS = 4, 1024  # beyond which the expected squares hardly change

# The mixture is added up on a lattice of logarithms, about the posterior mean of the variance's.
_SPACING = 0.125
_LOG_VARIANCES = _SPACING * np.arange(-32, 48)
_LOG_SQUARED_MEANS = _SPACING * np.arange(-8, 88)
# Student's two critical values have these log ratios, at these inverse degrees of freedom.
_INVERSE_DOFS = np.linspace(1e-3, 1, 200) ** 2
_LOG_RATIOS = np.diff(np.log(-special.stdtrit(1 / _INVERSE_DOFS, MATCHED_LEVELS[:, None] / 2)).T)


class Periodogram(NamedTuple):
    """By series and bin of `spectra.BIN_EDGES`. A bin that is not used has no `dof`."""

    powers: np.ndarray  # the mean square of its cosines
    dof: np.ndarray


class Posterior(NamedTuple):
    """By series."""

    probabilities: np.ndarray  # (spectrum,)
    log_variances: np.ndarray  # (spectrum,): of the long-run variance, if that spectrum is right
    dof: np.ndarray  # of each of those variances

    def mean(self, by_spectrum: np.ndarray) -> np.ndarray:
        """Return the posterior mean of a quantity that each spectrum has."""
        return (self.probabilities * by_spectrum).sum(axis=1)


def resolution(n_blocks: int, n_steps: int) -> tuple[int, int]:
    """Return the arguments of `spectra.family` for a run of `n_steps` in `n_blocks`."""
    return min(n_blocks, _MOST_BLOCKS), min(max(round(n_steps / n_blocks), 1), _LONGEST_BLOCK)


def _whittle(powers: np.ndarray, dof: np.ndarray, family: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of each spectrum's best scale, and its deviance at that scale.

    For observed `powers` p and expected ones f, both by bin, the scale is s = sum(dof p / f) /
    sum(dof), and the deviance is sum(dof log(s f / p)).
    """
    total = dof.sum(axis=1, keepdims=True)
    log_scales = np.log(np.einsum("sb,bf->sf", dof * powers / total, 1 / family.powers))
    deviances = total * log_scales + np.einsum("sb,bf->sf", dof, np.log(family.powers))
    return log_scales, deviances - (dof * np.log(powers)).sum(axis=1, keepdims=True)


def fit(powers: np.ndarray, dof: np.ndarray, family: Spectra) -> tuple[Posterior, Periodogram]:
    """Weigh the spectra, given mean squared coefficients and their `dof`, both (series, cosine).

    Where no spectrum fits, as when there are several peaks, the fastest bin is left out until one
    does.
    """
    firsts, used = BIN_EDGES[: len(family.powers)], slice(BIN_EDGES[-1])
    bin_dof = np.add.reduceat(dof[:, used], firsts, axis=1)
    bin_powers = ratio(np.add.reduceat((dof * powers)[:, used], firsts, axis=1), bin_dof)
    # The small terms keep the logarithms finite for an empty bin, and for a constant series.
    bin_powers = np.maximum(bin_powers, 1e-12 * bin_powers.max(axis=1, keepdims=True) + 1e-200)
    needed = np.cumsum(bin_dof, axis=1) - bin_dof < _AMPLE_DOF
    needed[:, :_FEWEST_BINS] = True
    bin_dof = needed * bin_dof / (1 + bin_dof / _MOST_DOF_IN_A_BIN) + 1e-12

    log_scales, deviances = _whittle(bin_powers, bin_dof, family)
    misfits = np.arange(len(powers))
    for last_bin in range(len(firsts) - 1, _FEWEST_BINS - 1, -1):
        least_deviances = deviances[misfits].min(axis=1)
        n_bins = needed[misfits, : last_bin + 1].sum(axis=1)
        misfits = misfits[least_deviances > special.chdtri(n_bins - 2, _MISFIT)]
        if not misfits.size:
            break
        bin_dof[misfits, last_bin] = 0.0
        log_scales[misfits], deviances[misfits] = _whittle(
            bin_powers[misfits], bin_dof[misfits], family
        )
    probabilities = special.softmax(family.log_prior - deviances / 2, axis=1)
    fitted = Posterior(probabilities, log_scales, bin_dof.sum(axis=1))
    return fitted, Periodogram(bin_powers, bin_dof)


def refit(periodogram: Periodogram, family: Spectra) -> Posterior:
    """Weigh the spectra again, under the prior that `family` has now."""
    log_scales, deviances = _whittle(periodogram.powers, periodogram.dof, family)
    probabilities = special.softmax(family.log_prior - deviances / 2, axis=1)
    return Posterior(probabilities, log_scales, periodogram.dof.sum(axis=1))


def _on_lattice(log_variances: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Return the mass at each of `_LOG_VARIANCES`; a value's is shared between its neighbours."""
    n_series, size = len(probabilities), _LOG_VARIANCES.size
    places = ((log_variances - _LOG_VARIANCES[0]) / _SPACING).clip(0, size - 1.001)
    below = places.astype(np.intp)
    upper_masses = probabilities * (places - below)
    below = (below + size * np.arange(n_series)[:, None]).ravel()
    masses = np.bincount(below, (probabilities - upper_masses).ravel(), n_series * size)
    masses += np.bincount(below + 1, upper_masses.ravel(), n_series * size)
    return masses.reshape(n_series, size)


def matching_student(fitted: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared scale and the degrees of freedom of the Student distribution.

    The mixture has the tail P(|mean| sqrt(n) > x) = sum(probability P(|t_dof| > x / deviation)).
    """
    centre = fitted.mean(fitted.log_variances)
    masses = _on_lattice(fitted.log_variances - centre[:, None], fitted.probabilities)

    # In logarithms that sum is a convolution.
    least_gap = _LOG_SQUARED_MEANS[0] - _LOG_VARIANCES[-1]
    gaps = least_gap + _SPACING * np.arange(_LOG_VARIANCES.size + _LOG_SQUARED_MEANS.size - 1)
    dofs, which = np.unique(fitted.dof.clip(1), return_inverse=True)
    student_tails = 2 * special.stdtr(dofs[:, None], -np.exp(gaps / 2))[which]
    windows = sliding_window_view(student_tails, _LOG_VARIANCES.size, axis=1)
    tails = np.einsum("sxv,sv->sx", windows, np.ascontiguousarray(masses[:, ::-1]))
    log_near, log_far = interpolate(
        -np.log(MATCHED_LEVELS), -np.log(tails + 1e-300), _LOG_SQUARED_MEANS / 2
    ).T

    dof = 1 / np.interp(log_far - log_near, _LOG_RATIOS[:, 0], _INVERSE_DOFS)
    dof = np.minimum(dof, fitted.dof.clip(1))  # a tail beyond the lattice is no lighter for that
    variance = np.exp(centre + 2 * log_near) / special.stdtrit(dof, MATCHED_LEVELS[0] / 2) ** 2
    return variance, dof
