"""The long-run variances of any series, and of the two that set the scale of W1.

W1 is the greatest difference between two samples in the mean of any function of slope at most 1.
Its large values nearly always come from one of two such functions: the level, which is the value
itself, and the spread, which is its distance from the centre. See steps 4 and 5 of the method page.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from ..batches import ratio, take
from . import averaging, spectra
from .averaging import Periodogram
from .cosine import LEAST_DOF, LEVEL, SPREAD, WIDEST_SHARE, cosines_with, in_band

# Of the indicators' covariance. More describe its shape better, and reach faster cosines.
_COVARIANCE_DOF = 12
_FEWEST_TERMS, _LONG = 8, 4  # that show a spectrum; and the steps that a term stands for


class Estimate(NamedTuple):
    """A value whose error, over its standard error, has Student's distribution."""

    value: np.ndarray
    error: np.ndarray
    dof: np.ndarray

    def pvalue(self) -> np.ndarray:
        """Return that for the true value 0, on both sides. An exact 0 has the p-value 1."""
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.where(self.value == 0, 0.0, np.abs(self.value) / self.error)
        return 2 * special.stdtr(self.dof, -t)


class LongRun(NamedTuple):
    """By estimate. The variances are the squared scales of Student distributions."""

    level: np.ndarray
    spread: np.ndarray
    dof: np.ndarray  # of the greater of the two, as is the next field
    best_guess: np.ndarray  # at the greater variance; a heavy tail puts it above the scale
    n_flat: np.ndarray  # cosines over which the spectrum is about flat
    n_cosines: np.ndarray  # from which the covariance of the indicators is to be found
    extrapolation: np.ndarray  # the long-run variance over the mean power of those cosines
    effective_blocks: np.ndarray  # the effective sample size of one trajectory's block sums

    @property
    def variance(self) -> np.ndarray:
        """That of the level and the spread together."""
        return self.level + self.spread

    @property
    def greater(self) -> np.ndarray:
        """The greater of the two variances."""
        return np.maximum(self.level, self.spread)


def _effective_blocks(squares: np.ndarray, exposure: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Return the number of blocks, times their variance over their long-run variance.

    That is the summed power of all cosines, over the mean power of those in the `band`. Where it
    is small, it is the effective sample size of the run; it cannot much exceed the number of
    blocks.
    """
    both = squares.sum(axis=1)
    slow = ratio(in_band(both, band), in_band(exposure, band))
    return ratio(ratio(both.sum(axis=1), exposure.mean(axis=1)), slow, np.inf)


def from_band(
    squares: np.ndarray, exposure: np.ndarray, dof: np.ndarray, n_cosines: np.ndarray | int
) -> LongRun:
    """Return the equal-weighted cosine estimates, from the first `n_cosines` alone.

    `squares` (estimate, 2, cosine) are summed over trajectories, and have the expected values
    `exposure` (estimate, cosine) times the variance.
    """
    bands = np.full(len(squares), n_cosines)
    variances = ratio(in_band(squares, bands), in_band(exposure, bands)[:, None])
    total_dof = in_band(dof, bands).clip(1)
    return LongRun(
        level=variances[:, LEVEL],
        spread=variances[:, SPREAD],
        dof=total_dof,
        best_guess=variances.max(axis=1),
        n_flat=bands,
        n_cosines=bands,
        extrapolation=np.ones(bands.size),
        effective_blocks=_effective_blocks(squares, exposure, bands),
    )


def _weigh_spectra(
    squares: np.ndarray, exposure: np.ndarray, dof: np.ndarray, family: spectra.Spectra
) -> tuple[averaging.Posterior, Periodogram, np.ndarray]:
    """Return `averaging.fit`, with a row for each series of each estimate, and which rows vary."""
    powers = ratio(squares, exposure[:, None]).reshape(-1, squares.shape[2])
    posterior, periodogram = averaging.fit(powers, np.repeat(dof, squares.shape[1], axis=0), family)
    return posterior, periodogram, np.count_nonzero(powers, axis=1) > 0


def _students(*arguments: Any) -> np.ndarray:
    """Return (2, row): the variance and the dof of each row of `_weigh_spectra`."""
    posterior, _, varies = _weigh_spectra(*arguments)
    variances, dofs = averaging.matching_student(posterior)
    return np.array([varies * variances, dofs])


def of_each_series(
    squares: np.ndarray, exposure: np.ndarray, dof: np.ndarray, n_steps: int, locations: int
) -> np.ndarray:
    """Return (2, estimate, series): their long-run variances and dof. So many are `locations`."""
    resolution, parts = averaging.resolution(squares.shape[2], n_steps), []
    for of_powers, series in enumerate(np.split(squares, [locations], axis=1)):
        if series.size:
            if of_powers:
                family = spectra.family(*resolution, True)
            else:
                family = spectra.family(*resolution).cautious()
            parts.append(_students(series, exposure, dof, family).reshape(2, len(dof), -1))
    return np.concatenate(parts, axis=2)


def of_totals(terms: np.ndarray) -> np.ndarray:
    """Return (2, series): the variance of the total of each row of centred `terms`, and its dof.

    Terms of 0 stand for no data. A few terms are taken for independent.
    """
    found, present = np.ones((2, len(terms))), terms != 0
    after_the_last = present[:, ::-1].argmax(axis=1)
    ends = np.column_stack([present.argmax(axis=1), terms.shape[1] - after_the_last])
    for start, stop in np.unique(ends, axis=0):
        rows, n = (ends == (start, stop)).all(axis=1), stop - start
        size = np.abs(terms[rows]).max(axis=1, keepdims=True)
        squares = fft.dct(ratio(terms[rows, start:stop], size), norm="ortho") ** 2
        if n < _FEWEST_TERMS:
            found[:, rows] = np.broadcast_arrays(squares.sum(axis=1) / max(n - 1, 1), max(n - 1, 1))
        else:
            dof = np.tile(np.arange(n).clip(max=1.0), (len(squares), 1))
            family = spectra.family(n, _LONG)
            found[:, rows] = _students(squares[:, None], dof, dof, family)
        found[0, rows] *= n * size[:, 0] ** 2
    return found


def from_all_spectra(
    squares: np.ndarray, exposure: np.ndarray, dof: np.ndarray, n_steps: int
) -> tuple[LongRun, Periodogram]:
    """Return the estimates by `averaging`, and the periodogram of the greater series.

    The runs have `n_steps`; the other arguments are those of `from_band`.
    """
    n_estimates, _, n_blocks = squares.shape
    family = spectra.family(*averaging.resolution(n_blocks, n_steps))
    posterior, periodogram, varies = _weigh_spectra(squares, exposure, dof, family)
    variances, dofs = averaging.matching_student(posterior)

    # The series with the greater critical value leads. The other is given the same degrees of
    # freedom, and the scale that then keeps its own critical value at 5%.
    t_squared = special.stdtrit(dofs, averaging.MATCHED_LEVELS[0] / 2) ** 2
    critical = (varies * variances * t_squared).reshape(-1, 2)
    greater = 2 * np.arange(n_estimates) + critical.argmax(axis=1)
    variances = critical / t_squared[greater, None]

    # The band for the indicators, and what the spectrum gains between it and frequency 0.
    flat_band = np.exp(posterior.mean(family.log_flat_bands)).reshape(-1, 2).min(axis=1)
    n_flat = np.rint(np.minimum(flat_band, WIDEST_SHARE * n_blocks)).astype(int)
    n_flat = np.maximum(n_flat, cosines_with(dof, LEAST_DOF))
    n_cosines = np.maximum(n_flat, cosines_with(dof, _COVARIANCE_DOF))
    last_cosines = np.repeat(n_cosines.clip(max=len(family.log_band_means) - 1), 2)
    factors = np.exp(-posterior.mean(family.log_band_means, last_cosines)).reshape(-1, 2)
    in_cosines = in_band(squares, n_cosines)

    estimates = LongRun(
        level=variances[:, LEVEL],
        spread=variances[:, SPREAD],
        dof=dofs[greater],
        best_guess=(varies * np.exp(posterior.mean_log_variance()))[greater],
        n_flat=n_flat,
        n_cosines=n_cosines,
        extrapolation=ratio((factors * in_cosines).sum(axis=1), in_cosines.sum(axis=1), 1.0),
        effective_blocks=_effective_blocks(squares, exposure, n_flat),
    )
    return estimates, take(periodogram, greater)


def estimate(
    squares: np.ndarray, exposure: np.ndarray, dof: np.ndarray, n_steps: int, band: int | None
) -> tuple[LongRun, Periodogram | None]:
    """Return the estimates from a `band` of cosines if one is given, and else from all spectra."""
    if band is None:
        return from_all_spectra(squares, exposure, dof, n_steps)
    return from_band(squares, exposure, dof, band), None
