"""The planar double pendulum, on a surface of constant energy."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..checks import check_number
from ..numerics.kernels import kernel
from .base import System

State = tuple[float, float, float, float, float, float]  # cos, sin and speed of each arm

_TURN = 0.035  # the most that an arm may turn in one Runge-Kutta step, in radians


@kernel
def _rates(y: State, mu: float, ratio: float, g1: float) -> State:
    """Return dy/dt, with mu = m2 / (m1 + m2), ratio = l2 / l1 and g1 = g / l1.

    Carrying each angle as its cosine and sine keeps trigonometry out of the loop.
    """
    c1, s1, w1, c2, s2, w2 = y
    cos, sin = c1 * c2 + s1 * s2, s1 * c2 - c1 * s2
    first = -mu * ratio * w2 * w2 * sin - g1 * s1
    second = w1 * w1 * sin - g1 * s2
    inverse = 1 / (1 - mu * cos * cos)
    a1, a2 = (first - mu * cos * second) * inverse, (second - cos * first) * (inverse * (1 / ratio))
    return -s1 * w1, c1 * w1, a1, -s2 * w2, c2 * w2, a2


@kernel
def _move(y: State, k: State, h: float) -> State:
    return (
        y[0] + h * k[0],
        y[1] + h * k[1],
        y[2] + h * k[2],
        y[3] + h * k[3],
        y[4] + h * k[4],
        y[5] + h * k[5],
    )


@kernel
def _integrate(
    state: np.ndarray, out: np.ndarray, h: float, substeps: int, mu: float, ratio: float, g1: float
) -> None:
    y = (state[0], state[1], state[2], state[3], state[4], state[5])
    for t in range(out.shape[1]):
        out[0, t], out[1, t] = math.atan2(y[1], y[0]), y[2]
        out[2, t], out[3, t] = math.atan2(y[4], y[3]), y[5]
        for _ in range(substeps):
            k1 = _rates(y, mu, ratio, g1)
            k2 = _rates(_move(y, k1, h / 2), mu, ratio, g1)
            k3 = _rates(_move(y, k2, h / 2), mu, ratio, g1)
            k4 = _rates(_move(y, k3, h), mu, ratio, g1)
            y = _move(_move(_move(_move(y, k1, h / 6), k2, h / 3), k3, h / 3), k4, h / 6)
        # One Newton step back onto each unit circle.
        r1, r2 = (3 - y[0] ** 2 - y[1] ** 2) / 2, (3 - y[3] ** 2 - y[4] ** 2) / 2
        y = (y[0] * r1, y[1] * r1, y[2], y[3] * r2, y[4] * r2, y[5])
    for k in range(6):
        state[k] = y[k]


@dataclass(frozen=True)
class DoublePendulum(System):
    """Two point masses on rigid arms; the paper's by default.

    The observables are ``theta1``, ``omega1``, ``theta2`` and ``omega2``, with angles from the
    downward vertical, wrapped to [-pi, pi). The default burn-in is 10,000 steps.

    Parameters
    ----------
    energy : float
        Kinetic plus potential energy, in joules.
    m1, m2 : float, default 1
        The inner and the outer mass, in kilograms.
    l1, l2 : float, default 2
        The lengths of their arms, in metres.
    g : float, default 9.8
        The acceleration of gravity, in metres per second squared.
    dt : float, default 0.01
        The time between samples, in seconds.

    See Also
    --------
    Lorenz63 : A chaotic system with one invariant distribution.

    Notes
    -----
    The potential is ``-(m1 + m2) g l1 cos(theta1) - m2 g l2 cos(theta2)``, which is -58.8 J at
    rest. The paper's text counts from rest, so its 70 J and 178 J are about 12 J and 120 J here.
    Initial states come from the sampler of its Appendix A.

    References
    ----------
    Alexander Yordanov and Peter Hristov (2026). Wasserstein-Based Test for Empirical Measure
    Convergence of Dependent Sequences.

    Examples
    --------
    >>> from wassertest import systems
    >>> list(systems.DoublePendulum(energy=12).simulate(2, 100, random_state=0))
    ['theta1', 'omega1', 'theta2', 'omega2']
    """

    energy: float
    m1: float = 1.0
    m2: float = 1.0
    l1: float = 2.0
    l2: float = 2.0
    g: float = 9.8
    dt: float = 0.01

    _default_burn_in: ClassVar[int] = 10_000
    _time_units: ClassVar[str] = "s"

    def __post_init__(self) -> None:
        for name in ("m1", "m2", "l1", "l2", "g", "dt"):
            check_number(name, getattr(self, name), 0)
        if check_number("energy", self.energy) < -self._depths.sum():
            raise ValueError(
                f"energy={self.energy:g} J cannot be reached: the pendulum has "
                f"{-self._depths.sum():g} J at rest, its minimum. Pass a higher energy."
            )

    @property
    def _observables(self) -> dict[str, str]:
        return {"theta1": "rad", "omega1": "rad s-1", "theta2": "rad", "omega2": "rad s-1"}

    @property
    def _depths(self) -> np.ndarray:
        return self.g * np.array([(self.m1 + self.m2) * self.l1, self.m2 * self.l2])

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        above_rest = self.energy + self._depths.sum()
        # Proposing only angles that each arm could reach alone leaves the distribution as it is,
        # and accepts most proposals however low the energy.
        reach = 2 * np.arcsin(np.sqrt(np.minimum(above_rest / (2 * self._depths), 1)))
        kinetic = -1.0
        while kinetic < 0:
            theta = rng.uniform(-reach, reach)
            kinetic = above_rest - 2 * self._depths @ np.sin(theta / 2) ** 2
        between = theta[0] - theta[1]
        inertia = self.l1**2 * (self.m1 + self.m2 * math.sin(between) ** 2)
        share = rng.uniform(-1, 1)
        w1 = share * math.sqrt(2 * kinetic / inertia)
        root = rng.choice([-1, 1]) * math.sqrt(2 * kinetic * (1 - share**2) / self.m2)
        w2 = (root - self.l1 * w1 * math.cos(between)) / self.l2
        return np.column_stack([np.cos(theta), np.sin(theta), [w1, w2]]).ravel()

    def _advance(self, state: np.ndarray, rng: np.random.Generator, out: np.ndarray) -> None:
        length = min(self.l1, self.l2)
        mass = self.m1 * self.m2 / (self.m1 + self.m2)
        energy = self.energy + 2 * self._depths.sum()  # the second share is for gravity's pace
        substeps = self._substeps(self.dt * math.sqrt(2 * energy / mass) / length / _TURN)
        mu, ratio = self.m2 / (self.m1 + self.m2), self.l2 / self.l1
        _integrate(state, out, self.dt / substeps, substeps, mu, ratio, self.g / self.l1)
        out[::2][out[::2] == np.pi] = -np.pi
