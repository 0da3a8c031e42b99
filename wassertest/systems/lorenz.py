"""Lorenz's models of 1963 and 1996, by the classical Runge-Kutta scheme."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..checks import check_integer, check_number
from ..numerics.kernels import kernel
from .base import System

_MOST_SITES = 100_000
_LORENZ63, _LORENZ96 = 63, 96  # numba cannot cache a kernel that takes another as an argument


@kernel
def _rates(system: int, y: np.ndarray, parameters: np.ndarray, out: np.ndarray) -> None:
    if system == _LORENZ63:
        sigma, rho, beta = parameters[0], parameters[1], parameters[2]
        out[0] = sigma * (y[1] - y[0])
        out[1] = y[0] * (rho - y[2]) - y[1]
        out[2] = y[0] * y[1] - beta * y[2]
    else:
        for k in range(y.size):
            out[k] = (y[k + 1 - y.size] - y[k - 2]) * y[k - 1] - y[k] + parameters[0]


@kernel
def _integrate(
    system: int, parameters: np.ndarray, state: np.ndarray, out: np.ndarray, dt: float, n: int
) -> None:
    """Write a sample every `n` steps, or `dt`, into `out` (variable, step), and move `state` on."""
    h = dt / n
    rate, trial, change = np.empty(state.size), state.copy(), np.zeros(state.size)
    for t in range(out.shape[1]):
        for k in range(state.size):
            out[k, t] = state[k]
        for _ in range(n):
            for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
                _rates(system, trial, parameters, rate)
                for k in range(state.size):
                    change[k] += weight * h * rate[k]
                    trial[k] = state[k] + reach * h * rate[k]
            for k in range(state.size):
                state[k] += change[k]
                trial[k], change[k] = state[k], 0.0


@dataclass(frozen=True)
class Lorenz63(System):
    """Lorenz's three equations of convection.

    The observables are ``x``, ``y`` and ``z``. Trajectories start at random around the attractor,
    and the default burn-in is 1000 steps.

    Parameters
    ----------
    sigma, rho, beta : float
        The coefficients; by default the chaotic 10, 28 and 8/3.
    dt : float, default 0.05
        The time between samples.

    See Also
    --------
    Lorenz96 : A chaotic system with many variables.

    Notes
    -----
    The equations are ``x' = sigma (y - x)``, ``y' = x (rho - z) - y`` and ``z' = x y - beta z``.

    Examples
    --------
    >>> from wassertest import systems
    >>> list(systems.Lorenz63().simulate(2, 100, random_state=0))
    ['x', 'y', 'z']
    """

    sigma: float = 10.0
    rho: float = 28.0
    beta: float = 8 / 3
    dt: float = 0.05

    _default_burn_in: ClassVar[int] = 1000

    def __post_init__(self) -> None:
        for name in ("sigma", "rho", "beta", "dt"):
            check_number(name, getattr(self, name), 0)

    @property
    def _observables(self) -> dict[str, str]:
        return dict.fromkeys("xyz", "1")

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        return rng.normal([0, 0, self.rho], 8)

    def _advance(self, state: np.ndarray, rng: np.random.Generator, out: np.ndarray) -> None:
        substeps = self._substeps(self.dt * 4 * (self.sigma + self.rho + self.beta))
        parameters = np.array([self.sigma, self.rho, self.beta], float)
        _integrate(_LORENZ63, parameters, state, out, float(self.dt), substeps)


@dataclass(frozen=True)
class Lorenz96(System):
    """Lorenz's model of a ring of sites along a latitude.

    The observables are ``x0``, ``x1``, and so on. The default burn-in is 500 steps.

    Parameters
    ----------
    n_sites : int, default 40
        The number of sites.
    forcing : float, default 8
        The constant forcing; at 8 the motion is chaotic.
    dt : float, default 0.05
        The time between samples.

    See Also
    --------
    Lorenz63 : A chaotic system with three variables.

    Notes
    -----
    The equations are ``x_k' = (x_(k+1) - x_(k-2)) x_(k-1) - x_k + forcing``.

    Examples
    --------
    >>> from wassertest import systems
    >>> list(systems.Lorenz96(n_sites=4).simulate(2, 100, random_state=0))
    ['x0', 'x1', 'x2', 'x3']
    """

    n_sites: int = 40
    forcing: float = 8.0
    dt: float = 0.05

    _default_burn_in: ClassVar[int] = 500

    def __post_init__(self) -> None:
        check_number("n_sites", check_integer("n_sites", self.n_sites, 4), 3, _MOST_SITES)
        check_number("forcing", self.forcing)
        check_number("dt", self.dt, 0)

    @property
    def _observables(self) -> dict[str, str]:
        return {f"x{k}": "1" for k in range(self.n_sites)}

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(self.forcing, 1, self.n_sites)

    def _advance(self, state: np.ndarray, rng: np.random.Generator, out: np.ndarray) -> None:
        substeps = self._substeps(self.dt * 10 * (abs(self.forcing) + 2))
        _integrate(_LORENZ96, np.array([self.forcing], float), state, out, float(self.dt), substeps)
