"""The long-run variance of one series, averaged over the spectra that could have given it.

No bandwidth is chosen. Every spectrum of `spectra.family` is weighted by its prior and by Whittle's
likelihood of the squared cosine coefficients. Each makes the run's mean follow Student's
distribution, so the mean's predictive distribution is a mixture of these. It is summarised by the
one scaled Student distribution that has the same critical values at 5% and at 0.01%. A run that
cannot rule out a slow part thus gets few degrees of freedom, and a heavy far tail. These are steps
3 and 4 of the method page.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..batches import put, ratio, take
from ..kernels import finite_kernel, kernel, vector_kernel
from .spectra import BIN_EDGES, Spectra

MATCHED_LEVELS = np.array([0.05, 1e-4])
# No bin counts for more degrees of freedom, since no real spectrum follows the family exactly.
_MOST_DOF_IN_A_BIN = 500.0
# Nor do bins count beyond those that hold this many together. With fewer, weak long memory goes
# unseen; with more, a misfit at fast cosines biases the slow ones.
_AMPLE_DOF = 3000.0
# By the number of bins: the best spectrum does not fit if its deviance has a p-value under 0.1%.
_MISFIT_DEVIANCES = special.chdtri(np.arange(BIN_EDGES.size) - 2, 0.001)
_FEWEST_BINS = 6  # that are kept whatever the fit: up to cosine 7
_LONGEST_BLOCK, _MOST_BLOCKS = 4, 1024  # beyond which the expected squares hardly change

# The mixture is added up on a lattice of logarithms, about the posterior mean of the variance's.
_SPACING = 0.125
_LOG_VARIANCES = _SPACING * np.arange(-32, 48)
_LOG_SQUARED_MEANS = _SPACING * np.arange(-8, 88)
_LEAST_LOG_WEIGHT = -60.0  # smaller weights would be denormal numbers, which are slow
_NEGLIGIBLE = 1e-12  # a spectrum's probability
# Student's two critical values have these log ratios, at these inverse degrees of freedom.
_INVERSE_DOFS = np.linspace(1e-3, 1, 200) ** 2
_LOG_RATIOS = np.diff(np.log(-special.stdtrit(1 / _INVERSE_DOFS, MATCHED_LEVELS[:, None] / 2)).T)


class Periodogram(NamedTuple):
    """By series and bin of `spectra.BIN_EDGES`. A bin that is not used has no `dof`."""

    powers: np.ndarray  # the mean square of its cosines
    dof: np.ndarray


@vector_kernel
def _means(probabilities: np.ndarray, table: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Write each series' mean of its row of `table` (row, spectrum) under `probabilities`."""
    for series in range(out.size):
        total = 0.0
        for spectrum in range(table.shape[1]):
            total += probabilities[series, spectrum] * table[rows[series], spectrum]
        out[series] = total


class Posterior(NamedTuple):
    """By series."""

    probabilities: np.ndarray  # (spectrum,)
    log_variances: np.ndarray  # (spectrum,): of the long-run variance, if that spectrum is right
    dof: np.ndarray  # of each of those variances

    def mean(self, by_spectrum: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Return the posterior mean of a quantity that each spectrum has.

        If it is a table, each series takes its own of the `rows`.
        """
        out = np.empty(self.dof.size)
        rows = np.zeros(out.size, np.intp) if rows is None else rows
        _means(self.probabilities, np.atleast_2d(np.asarray(by_spectrum, float)), rows, out)
        return out

    def mean_log_variance(self) -> np.ndarray:
        """Return the posterior mean of the log of the long-run variance."""
        return self.mean(self.log_variances, np.arange(self.dof.size))


def resolution(n_blocks: int, n_steps: int) -> tuple[int, int]:
    """Return the arguments of `spectra.family` for a run of `n_steps` in `n_blocks`."""
    return min(n_blocks, _MOST_BLOCKS), min(max(round(n_steps / n_blocks), 1), _LONGEST_BLOCK)


@vector_kernel
def _combine_rows(weights: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Write `weights @ table`. Unlike BLAS, it rounds a row alike whichever rows are beside it."""
    last = table.shape[0] - 1
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            out[row, column] = 0.0
        for a in range(0, last + 1, 4):  # four terms for each pass over the row
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            p = weights[row, a]
            q = weights[row, b] if a < b else 0.0
            r = weights[row, c] if b < c else 0.0
            s = weights[row, d] if c < d else 0.0
            for k in range(out.shape[1]):
                out[row, k] += p * table[a, k] + q * table[b, k] + r * table[c, k] + s * table[d, k]


def _product(weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return `weights @ table`, by `_combine_rows`."""
    out = np.empty((len(weights), table.shape[1]))
    _combine_rows(np.ascontiguousarray(weights), table, out)
    return out


@finite_kernel
def _log_weights(
    log_scales: np.ndarray,
    total_dof: np.ndarray,
    offsets: np.ndarray,
    rows: np.ndarray,
    log_prior: np.ndarray,
    out: np.ndarray,
    least: np.ndarray,
) -> None:
    """Write log(prior) - deviance / 2, less its greatest, and the `least` deviance.

    The deviance is `total_dof * log_scales + offsets[rows]`, but for a term of the data alone.
    """
    for series in range(out.shape[0]):
        dof, offset = total_dof[series], offsets[rows[series]]
        lowest, greatest = 1e300, -1e300
        for k in range(log_prior.size):
            deviance = dof * log_scales[series, k] + offset[k]
            lowest = deviance if deviance < lowest else lowest
            weight = log_prior[k] - deviance / 2
            greatest = weight if weight > greatest else greatest
        for k in range(log_prior.size):
            weight = log_prior[k] - (dof * log_scales[series, k] + offset[k]) / 2 - greatest
            out[series, k] = weight if weight > _LEAST_LOG_WEIGHT else _LEAST_LOG_WEIGHT
        least[series] = lowest


def weigh(periodogram: Periodogram, family: Spectra) -> tuple[Posterior, np.ndarray]:
    """Return the posterior by Whittle's likelihood, and the least deviance of any spectrum.

    For observed powers p and expected ones f, both by bin, a spectrum's best scale is
    s = sum(dof p / f) / sum(dof), and its deviance at that scale is sum(dof log(s f / p)).
    """
    powers, dof = periodogram
    total_dof = dof.sum(axis=1)
    log_scales = _product(dof * powers / total_dof[:, None], 1 / family.powers)
    np.log(log_scales, out=log_scales)
    changes = np.append(True, (dof[1:] != dof[:-1]).any(axis=1))  # most series have the same dof
    offsets = _product(dof[changes], np.log(family.powers))
    rows = np.cumsum(changes) - 1  # of the offsets

    probabilities, least = np.empty(log_scales.shape, np.float32), np.empty(len(dof))
    _log_weights(log_scales, total_dof, offsets, rows, family.log_prior, probabilities, least)
    np.exp(probabilities, out=probabilities)
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    least -= (dof * np.log(powers)).sum(axis=1)
    return Posterior(probabilities, log_scales, total_dof), least


def fit(powers: np.ndarray, dof: np.ndarray, family: Spectra) -> tuple[Posterior, Periodogram]:
    """Weigh the spectra, given mean squared coefficients and their `dof`, both (series, cosine).

    Where no spectrum fits, as when there are several peaks, the fastest bin is left out until one
    does.
    """
    firsts, used = BIN_EDGES[: len(family.powers)], slice(BIN_EDGES[len(family.powers)])
    bin_dof = np.add.reduceat(dof[:, used], firsts, axis=1)
    bin_powers = ratio(np.add.reduceat((dof * powers)[:, used], firsts, axis=1), bin_dof)
    # The small terms keep the logarithms finite for an empty bin, and for a constant series.
    bin_powers = np.maximum(bin_powers, 1e-12 * bin_powers.max(axis=1, keepdims=True) + 1e-200)
    needed = np.cumsum(bin_dof, axis=1) - bin_dof < _AMPLE_DOF
    needed[:, :_FEWEST_BINS] = True
    bin_dof = needed * bin_dof / (1 + bin_dof / _MOST_DOF_IN_A_BIN) + 1e-12

    periodogram = Periodogram(bin_powers, bin_dof)
    posterior, deviances = weigh(periodogram, family)
    misfits = np.arange(len(powers))
    for last_bin in range(len(firsts) - 1, _FEWEST_BINS - 1, -1):
        n_bins = needed[misfits, : last_bin + 1].sum(axis=1)
        misfits = misfits[deviances[misfits] > _MISFIT_DEVIANCES[n_bins]]
        bin_dof[misfits, last_bin] = 0.0
        if (changed := misfits[needed[misfits, last_bin]]).size:
            put((posterior, deviances), changed, weigh(take(periodogram, changed), family))
    return posterior, periodogram


@lru_cache(maxsize=256)
def _student_tails(dof: float) -> np.ndarray:
    """Return P(t^2 > squared mean / variance), for falling ratios of the two on their lattices."""
    greatest = _LOG_SQUARED_MEANS[-1] - _LOG_VARIANCES[0]
    logs = greatest - _SPACING * np.arange(_LOG_VARIANCES.size + _LOG_SQUARED_MEANS.size - 1)
    return 2 * special.stdtr(dof, -np.exp(logs / 2))


@vector_kernel
def _mixture_tail(masses: np.ndarray, student_tails: np.ndarray, knot: int) -> float:
    """Return the tail at one of `_LOG_SQUARED_MEANS`. In logarithms, it is a convolution."""
    total, shifted = 1e-300, student_tails[_LOG_SQUARED_MEANS.size - 1 - knot :]
    for k in range(masses.size):
        total += masses[k] * shifted[k]
    return total


@kernel
def _critical_values(
    posterior: Posterior,
    centres: np.ndarray,
    student_tails: np.ndarray,
    rows: np.ndarray,
    masses: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the logs of the mixture's critical values at `MATCHED_LEVELS`, about the `centres`."""
    for series in range(out.shape[0]):
        for k in range(masses.size):
            masses[k] = 0.0
        origin = centres[series] + _LOG_VARIANCES[0]
        for spectrum in range(posterior.probabilities.shape[1]):
            probability = posterior.probabilities[series, spectrum]
            if probability > _NEGLIGIBLE:  # its mass is shared between its two neighbours
                place = (posterior.log_variances[series, spectrum] - origin) / _SPACING
                place = min(max(place, 0.0), masses.size - 1.001)
                below = np.uint64(place)
                upper_mass = probability * (place - below)
                masses[below] += probability - upper_mass
                masses[below + np.uint64(1)] += upper_mass

        tails = student_tails[rows[series]]
        for k in range(MATCHED_LEVELS.size):
            low, high = 0, _LOG_SQUARED_MEANS.size - 1
            while high - low > 1:
                middle = (low + high) // 2
                if _mixture_tail(masses, tails, middle) >= MATCHED_LEVELS[k]:
                    low = middle
                else:
                    high = middle
            before, after = _mixture_tail(masses, tails, low), _mixture_tail(masses, tails, high)
            share = math.log(before / MATCHED_LEVELS[k]) / max(math.log(before / after), 1e-300)
            out[series, k] = (_LOG_SQUARED_MEANS[low] + _SPACING * min(max(share, 0.0), 1.0)) / 2


def matching_student(fitted: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared scale and the degrees of freedom of the Student distribution.

    The mixture has the tail P(|mean| sqrt(n) > x) = sum(probability P(|t_dof| > x / deviation)).
    """
    centre = fitted.mean_log_variance()
    dofs, rows = np.unique(fitted.dof.clip(1), return_inverse=True)
    tails = np.array([_student_tails(dof) for dof in dofs.tolist()])
    logs = np.empty((centre.size, MATCHED_LEVELS.size))
    _critical_values(fitted, centre, tails, rows, np.empty(_LOG_VARIANCES.size), logs)
    log_near, log_far = logs.T

    dof = 1 / np.interp(log_far - log_near, _LOG_RATIOS[:, 0], _INVERSE_DOFS)
    dof = np.minimum(dof, fitted.dof.clip(1))  # a tail beyond the lattice is no lighter for that
    variance = np.exp(centre + 2 * log_near) / special.stdtrit(dof, MATCHED_LEVELS[0] / 2) ** 2
    return variance, dof
