"""Lorenz's 1963 model of convection."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..checks import check_number
from .base import System
from .runge_kutta import LORENZ63, integrate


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
        integrate(LORENZ63, parameters, state, out, float(self.dt), substeps)
