"""Lorenz's 1996 model of an atmospheric quantity around a latitude circle."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..checks import check_integer, check_number
from .base import System
from .runge_kutta import LORENZ96, integrate

_MOST_SITES = 100_000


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
        integrate(LORENZ96, np.array([self.forcing], float), state, out, float(self.dt), substeps)
