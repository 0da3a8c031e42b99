"""The classical Runge-Kutta scheme for the two Lorenz systems."""

import numpy as np

from ..numerics.kernels import kernel

LORENZ63, LORENZ96 = 63, 96  # numba cannot cache a kernel that takes another as an argument


@kernel
def _rates(system: int, y: np.ndarray, parameters: np.ndarray, out: np.ndarray) -> None:
    if system == LORENZ63:
        sigma, rho, beta = parameters[0], parameters[1], parameters[2]
        out[0] = sigma * (y[1] - y[0])
        out[1] = y[0] * (rho - y[2]) - y[1]
        out[2] = y[0] * y[1] - beta * y[2]
    else:
        for k in range(y.size):
            out[k] = (y[k + 1 - y.size] - y[k - 2]) * y[k - 1] - y[k] + parameters[0]


@kernel
def integrate(
    system: int,
    parameters: np.ndarray,
    state: np.ndarray,
    out: np.ndarray,
    dt: float,
    substeps: int,
) -> None:
    """Write a sample every `dt` into `out` (variable, step), and move `state` on."""
    h = dt / substeps
    rate, trial, change = np.empty(state.size), state.copy(), np.zeros(state.size)
    for t in range(out.shape[1]):
        for k in range(state.size):
            out[k, t] = state[k]
        for _ in range(substeps):
            for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
                _rates(system, trial, parameters, rate)
                for k in range(state.size):
                    change[k] += weight * h * rate[k]
                    trial[k] = state[k] + reach * h * rate[k]
            for k in range(state.size):
                state[k] += change[k]
                trial[k], change[k] = state[k], 0.0
