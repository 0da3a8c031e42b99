"""Shared forcing: the part of the ensemble mean that the noise about it cannot explain."""

import numpy as np
from scipy import fft, ndimage, special

from ..batches import ratio
from ..kernels import kernel
from . import cosine

# Of the noise against which one cosine of the ensemble mean is judged. With more, the neighbours
# that estimate it reach into other parts of the spectrum.
_NEIGHBOUR_DOF, _FEWEST_NEIGHBOURS_A_SIDE = 24, 2
_FALSE_FORCING = 0.01  # the one-sided level, shared among the cosines by Bonferroni's rule
_FEWEST_OTHERS = 0.25  # trajectories beside any one; keeps the threshold finite if few overlap
_LEAKAGE = 8  # cosines beside one of the forcing's, into which it is taken to spill
_PROBES, _LONGEST_STRIDE = 800, 3  # so many values tell the share of the noise well enough


def _mean_of_neighbours(powers: np.ndarray, reach: int) -> np.ndarray:
    """Return, for each of `powers` (cell, cosine), the mean of the `2 * reach` nearest others."""
    n_cosines = powers.shape[1]
    first = (np.arange(n_cosines) - reach).clip(0, n_cosines - 1 - 2 * reach)
    running = np.pad(np.cumsum(powers, axis=1), ((0, 0), (1, 0)))
    return (running[:, first + 2 * reach + 1] - running[:, first] - powers) / (2 * reach)


def find_forcing(anomalies: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the forcing (cell, block): the cosines of the ensemble mean that stand out.

    `anomalies` (cell, trajectory, block) are standardised sums of `sizes` values, less each
    trajectory's own mean. Each cosine of their mean gets Student's test, against the power that the
    departures from that mean have at the neighbouring cosines. Its own is left out, so that unequal
    responses do not hide the forcing.
    """
    _, n_trajectories, n_blocks = sizes.shape
    pooled_sizes = sizes.sum(axis=1)
    n_present = np.count_nonzero(sizes, axis=(1, 2)) / np.count_nonzero(pooled_sizes, axis=1)
    n_others = (n_present - 1).clip(_FEWEST_OTHERS)[:, None]
    weights = 1 / pooled_sizes.clip(1)
    ensemble_mean = anomalies.sum(axis=1) * weights
    signal = fft.dct(ensemble_mean, norm="ortho")

    departures = (anomalies - sizes * ensemble_mean[:, None]) * weights[:, None]
    coefficients = cosine.transform(departures)[..., 1:]
    noise = np.einsum("cik,cik->ck", coefficients, coefficients).astype(float)
    wanted_reach = max(_NEIGHBOUR_DOF / (n_trajectories - 1) / 2, _FEWEST_NEIGHBOURS_A_SIDE)
    reach = int(min(wanted_reach, (n_blocks - 2) // 2))
    t_squared = special.stdtrit((2 * reach * n_others).clip(1), _FALSE_FORCING / n_blocks) ** 2
    threshold = t_squared * _mean_of_neighbours(noise, reach) * (n_others + 1) / n_others

    signal[:, 0] = 0.0
    signal[:, 1:] *= signal[:, 1:] ** 2 > threshold + 1e-20
    return fft.idct(signal, norm="ortho")


def refine(
    forcing: np.ndarray, residuals: np.ndarray, sizes: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return `forcing` (cell, block) with the cosines that lie near those that stood out.

    What is left of it would be stretched along with a trajectory's noise. It is taken from the mean
    of the `residuals` (cell, trajectory, block), in which the trajectories have these `weights`.
    """
    mean_residual = ratio(*(np.einsum("cib,ci->cb", x, weights) for x in (residuals, sizes)))
    strengths = np.abs(fft.dct(forcing))
    stood_out = strengths > 1e-9 * strengths.max(axis=1, keepdims=True)
    near = ndimage.maximum_filter1d(stood_out, 2 * _LEAKAGE + 1)
    return forcing + fft.idct(fft.dct(mean_residual) * near)


def mean_square_shift(sizes: np.ndarray, usual: np.ndarray, forcing: np.ndarray) -> np.ndarray:
    """Return (cell, trajectory): how far gaps are expected to move a mean, squared.

    `sizes` (cell, trajectory, block) count the values, and `usual` those of what it is set against.
    With g and f the cosine coefficients of the difference in their shares and of the `forcing`
    (cell, block), the shift is sum(g f). For gaps that are blind to the phase of the forcing, its
    mean square is sum(g^2 f^2): scattered gaps feel a fast cycle, and a long gap does not.
    """
    shares = sizes / sizes.sum(axis=-1, keepdims=True)
    usual_shares = usual / usual.sum(axis=-1, keepdims=True)
    gap_powers = fft.dct(shares - usual_shares, norm="ortho") ** 2
    return np.einsum("cik,ck->ci", gap_powers, fft.dct(forcing, norm="ortho") ** 2)


@kernel
def _add_squares(
    probes: np.ndarray, members: np.ndarray, by_step: np.ndarray, out: np.ndarray
) -> None:
    """Add the sums of squares of standardised `members`: about each step's mean, and in all.

    `by_step` is room for the count, the sum and the sum of squares at each step.
    """
    for c in range(out.shape[0]):
        by_step.fill(0.0)
        for i in members:
            count = total = square = 0.0
            for x in probes[c, i]:
                if x == x:  # not NaN
                    count, total = count + 1, total + x
            mean = total / max(count, 1.0)
            for x in probes[c, i]:
                square += (x - mean) ** 2 if x == x else 0.0
            gain = max(square / max(count, 1.0), 1e-300) ** -0.5
            for step, x in enumerate(probes[c, i]):
                if x == x:
                    by_step[0, step] += 1
                    by_step[1, step] += (x - mean) * gain
                    by_step[2, step] += ((x - mean) * gain) ** 2
        for step in range(by_step.shape[1]):
            count, total, square = max(by_step[0, step], 1.0), by_step[1, step], by_step[2, step]
            out[c, 0] += square - total * total / count
            out[c, 1] += square * (1 - 1 / count)


def unforced_share(probes: np.ndarray, cohorts: list[np.ndarray]) -> np.ndarray:
    """Return, by cell, the share of the standard deviation that is left at a given step.

    Its square is the mean square within steps over the total one, as in an analysis of variance.
    `probes` (cell, trajectory, step) are some of the values, NaN where missing.
    """
    stride = np.clip(probes[0].size // _PROBES, 1, _LONGEST_STRIDE)
    probes = np.ascontiguousarray(probes[..., ::stride])
    squares = np.zeros((len(probes), 2))
    for members in cohorts:
        _add_squares(probes, members, np.empty((3, probes.shape[2])), squares)
    within_steps, in_all = squares.T
    return np.sqrt(ratio(within_steps, in_all, 1.0).clip(0, 1))
