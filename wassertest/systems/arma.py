"""Gaussian ARMA processes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, stats

from ..checks import check_number, check_numbers
from ..estimators.covariance import GaussianCovariance
from ..numerics.kernels import kernel
from .base import System

_MOST_LAGS, _MOST_ORDER = 2**20, 1000


@kernel
def _filter(ar: np.ndarray, gain: np.ndarray, state: np.ndarray, noise: np.ndarray) -> None:
    """Turn `noise` into the process: x = state[0] + e, then state = A state + gain e."""
    for t in range(noise.size):
        predicted, shock = state[0], noise[t]
        for k in range(state.size):
            following = state[k + 1] if k + 1 < state.size else 0.0
            state[k] = ar[k] * predicted + following + gain[k] * shock
        noise[t] = predicted + shock


@dataclass(frozen=True)
class ARMA(System):
    r"""A Gaussian autoregressive moving-average process.

    Trajectories start in the stationary state, and the observable is ``x``.

    Parameters
    ----------
    ar, ma : sequence of float
        The coefficients at the lags 1, 2, and so on.
    mean : float, default 0
        The mean of the process.
    sigma : float, default 1
        The standard deviation of the normal shocks.

    See Also
    --------
    ma3, arma53 : The processes of the paper.

    Notes
    -----
    About the mean, :math:`X_t = \sum_i a_i X_{t-i} + e_t + \sum_j m_j e_{t-j}`, for the
    coefficients :math:`a` in `ar` and :math:`m` in `ma`.

    Examples
    --------
    >>> from wassertest import systems
    >>> round(float(systems.ARMA(ar=[0.6]).marginal().std()), 2)
    1.25
    """

    ar: Sequence[float] = ()
    ma: Sequence[float] = ()
    mean: float = 0.0
    sigma: float = 1.0

    def __post_init__(self) -> None:
        for name in ("ar", "ma"):
            values = check_numbers(name, np.atleast_1d(getattr(self, name)))
            check_number(f"The length of {name}", values.size, -1, _MOST_ORDER)
            object.__setattr__(self, name, tuple(values.tolist()))
        check_number("mean", self.mean)
        check_number("sigma", self.sigma, 0)
        if self._radius >= 1 - 1e-9:
            raise ValueError(
                f"ar={self.ar} is not stationary: its characteristic polynomial has a root of "
                f"modulus {self._radius:.4g}, and all must be under 1. Mind the sign convention, "
                "X_t = ar[0] * X_(t-1) + ..."
            )

    @property
    def _radius(self) -> float:
        return float(np.abs(np.roots([1.0, *np.negative(self.ar)])).max(initial=0.0))

    @cached_property
    def _state_space(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The padded `ar`, the gain, and the state's stationary covariance and its root."""
        size = max(len(self.ar), len(self.ma), 1)
        ar, ma = (np.append(c, np.zeros(size - len(c))) for c in (self.ar, self.ma))
        transition = np.eye(size, k=1)
        transition[:, 0] += ar
        covariance = linalg.solve_discrete_lyapunov(transition, np.outer(ar + ma, ar + ma))
        eigenvalues, vectors = np.linalg.eigh(covariance)
        return ar, ar + ma, covariance, vectors * np.sqrt(eigenvalues.clip(0))

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        root = self._state_space[3]
        return root @ rng.standard_normal(len(root))

    def _advance(self, state: np.ndarray, rng: np.random.Generator, out: np.ndarray) -> None:
        ar, gain, _, _ = self._state_space
        noise = np.asarray(rng.standard_normal(out.shape[1]))
        _filter(ar, gain, state, noise)
        out[0] = self.mean + self.sigma * noise

    def marginal(self) -> Any:
        """Give the stationary distribution.

        Returns
        -------
        SciPy distribution
            A frozen normal one.
        """
        return stats.norm(self.mean, self.sigma * np.sqrt(1 + self._state_space[2][0, 0]))

    def covariance(self) -> GaussianCovariance:
        """Give the known covariance, for the oracle test.

        Returns
        -------
        GaussianCovariance
            With all lags that are not negligible.
        """
        ar, gain, covariance, _ = self._state_space
        decay = np.log(1e-13) / np.log(self._radius) if self._radius else 0
        lags: np.ndarray = np.zeros(min(len(self.ma) + int(decay) + len(self.ar), _MOST_LAGS))
        # The covariance of the next state with x decays by the recursion without shocks.
        following = ar * covariance[0, 0] + np.append(covariance[1:, 0], 0.0) + gain
        _filter(ar, gain, following, lags)
        return GaussianCovariance(self.sigma**2 * np.append(1 + covariance[0, 0], lags), self.mean)


def ma3(mean: float = 0.0) -> ARMA:
    """Return the paper's MA(3) process.

    Parameters
    ----------
    mean : float, default 0
        The mean of the process.

    Returns
    -------
    ARMA
        A moving average of three lags.

    See Also
    --------
    arma53 : The paper's other linear process.

    Examples
    --------
    >>> from wassertest import systems
    >>> round(float(systems.ma3().marginal().var()), 2)
    1.56
    """
    return ARMA(ma=(0.6, 0.4, 0.2), mean=mean)


def arma53() -> ARMA:
    """Return the paper's ARMA(5, 3) process.

    Returns
    -------
    ARMA
        With five autoregressive lags and three of moving average.

    See Also
    --------
    ma3 : The paper's other linear process.

    Examples
    --------
    >>> from wassertest import systems
    >>> systems.arma53().simulate(2, 100, random_state=0).x.shape
    (2, 100)
    """
    return ARMA(ar=(0.7, -0.25, -0.18, 0.12, -0.08), ma=(0.5, -0.4, 0.25))
