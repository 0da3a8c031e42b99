"""Overdamped Langevin dynamics in a double well."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import integrate, interpolate, stats

from ..checks import check_number
from ..numerics.kernels import kernel
from .base import System


@lru_cache(maxsize=16)
def _table(depth: float) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return the distribution function of exp(-depth (x^2 - 1)^2), with its nodes and values."""
    x = np.linspace(-1, 1, 8001) * math.sqrt(1 + math.sqrt(45 / depth))
    density = np.exp(-depth * (x**2 - 1) ** 2)
    cdf = np.maximum.accumulate(integrate.cumulative_simpson(density, x=x, initial=0))
    return interpolate.CubicHermiteSpline(x, cdf / cdf[-1], density / cdf[-1]), x, cdf / cdf[-1]


class _Boltzmann(stats.rv_continuous):
    """The density proportional to exp(-depth (x^2 - 1)^2)."""

    def _pdf(self, x: np.ndarray, depth: np.ndarray) -> np.ndarray:
        peak = _table(float(np.max(depth)))[0]
        return np.exp(-depth * ((x**2 - 1) ** 2 - 1)) * peak(0.0, 1)

    def _cdf(self, x: np.ndarray, depth: np.ndarray) -> np.ndarray:
        spline, nodes, _ = _table(float(np.max(depth)))
        return spline(np.clip(x, nodes[0], nodes[-1])).clip(0, 1)

    def _sf(self, x: np.ndarray, depth: np.ndarray) -> np.ndarray:
        return self._cdf(-x, depth)

    def _ppf(self, q: np.ndarray, depth: np.ndarray) -> np.ndarray:
        _, nodes, cdf = _table(float(np.max(depth)))
        return np.interp(q, cdf, nodes)

    def _stats(self, depth: np.ndarray) -> tuple[float, None, float, None]:
        return 0.0, None, 0.0, None


@kernel
def _walk(x: float, noise: np.ndarray, out: np.ndarray, depth: float, h: float) -> float:
    """Take Metropolis-adjusted Langevin steps; `h` is the step times the temperature."""
    for t in range(out.size):
        out[t] = x
        for k in range(noise.shape[1]):
            forward = math.sqrt(2 * h) * noise[t, k, 0]
            y = x - 4 * h * depth * x * (x * x - 1) + forward
            back = x - y + 4 * h * depth * y * (y * y - 1)
            cost = depth * ((y * y - 1) ** 2 - (x * x - 1) ** 2) + (back**2 - forward**2) / (4 * h)
            if cost < (noise[t, k, 1] ** 2 + noise[t, k, 2] ** 2) / 2:  # an exponential variable
                x = y
    return x


@dataclass(frozen=True)
class DoubleWell(System):
    r"""Overdamped Langevin dynamics in a potential with two wells.

    The observable is ``x``. The steps are Metropolis-adjusted and trajectories start in
    equilibrium, so `marginal` is their exact distribution.

    Parameters
    ----------
    temperature : float, default 0.5
        The temperature, in the unit of the potential.
    barrier : float, default 1
        The height of the potential between the wells.
    dt : float, default 0.25
        The time between samples.

    See Also
    --------
    ARMA : A Gaussian process with a known distribution.

    Notes
    -----
    :math:`dx = -V'(x)\,dt + \sqrt{2T}\,dW`, with :math:`V(x) = b\,(x^2 - 1)^2` for the
    `temperature` :math:`T` and the `barrier` :math:`b`.

    Examples
    --------
    >>> from wassertest import OneSampleW1Test, systems
    >>> ds = systems.DoubleWell(temperature=1.0).simulate(2, 20_000, random_state=0)
    >>> colder = systems.DoubleWell(temperature=0.5).marginal()
    >>> bool(OneSampleW1Test(colder).fit(ds).decisions_.all())
    True
    """

    temperature: float = 0.5
    barrier: float = 1.0
    dt: float = 0.25

    def __post_init__(self) -> None:
        for name in ("temperature", "barrier", "dt"):
            check_number(name, getattr(self, name), 0)
        check_number("barrier / temperature", self.barrier / self.temperature, 1e-9, 1e6)

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        _, nodes, cdf = _table(self.barrier / self.temperature)
        return np.interp(rng.random(1), cdf, nodes)

    def _advance(self, state: np.ndarray, rng: np.random.Generator, out: np.ndarray) -> None:
        stiffness = 8 * (self.barrier + math.sqrt(self.barrier * self.temperature))
        substeps = self._substeps(self.dt * stiffness * 3)
        noise = rng.standard_normal((out.shape[1], substeps, 3))
        h = self.temperature * self.dt / substeps
        state[0] = _walk(state[0], noise, out[0], self.barrier / self.temperature, h)

    def marginal(self) -> Any:
        """Give the Boltzmann distribution, whose density is proportional to ``exp(-V / T)``.

        Returns
        -------
        SciPy distribution
            A frozen one.
        """
        return _Boltzmann(name="boltzmann", shapes="depth")(self.barrier / self.temperature)
