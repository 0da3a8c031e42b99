"""Values that repeat: along a run that froze, or from run to run in a prescribed field."""

import numpy as np

from ..distances import sketch
from ..kernels import kernel

_ROUNDING = 4  # units in the last place


@kernel
def _largest_atoms(means: np.ndarray, widths: np.ndarray, out: np.ndarray) -> None:
    for row in range(means.shape[0]):
        share, width = 0.0, widths[min(row, len(widths) - 1)]
        for b in range(1, means.shape[1]):
            if means[row, b] != means[row, b - 1]:
                share = 0.0
                continue
            share += width[b] + (width[b - 1] if share == 0 else 0.0)
            out[row, 0] = max(out[row, 0], share)
            if means[row, 0] < means[row, b] < means[row, -1]:
                out[row, 1] = max(out[row, 1], share)


def largest_atoms(means: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the greatest share of each sample that is one value; and one that is no extreme."""
    rows, out = np.ascontiguousarray(means).reshape(counts.size, -1), np.zeros((counts.size, 2))
    _largest_atoms(rows, sketch.widths_of(means, counts).reshape(-1, rows.shape[1]), out)
    return out[:, 0].reshape(counts.shape), out[:, 1].reshape(counts.shape)


@kernel
def _stretches(sums: np.ndarray, sizes: np.ndarray, out: np.ndarray) -> None:
    for row in range(sums.shape[0]):
        level, n_before = np.nan, 0.0
        for b in range(sums.shape[1]):
            if sizes[row, b] > 0:
                mean = sums[row, b] / sizes[row, b]
                is_repeat = abs(mean - level) <= 1e-13 * abs(level)
                out[0, row] = n_before + sizes[row, b] if is_repeat else 0.0
                out[1, row] = max(out[1, row], out[0, row])
                level, n_before = mean, max(out[0, row], sizes[row, b])


def constant_stretches(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return (2, cell, run): the share of a run in blocks of one mean; at its end, and at most."""
    out, n_blocks = np.zeros((2, *sizes.shape[:2])), sizes.shape[2]
    _stretches(sums.reshape(-1, n_blocks), sizes.reshape(-1, n_blocks), out.reshape(2, -1))
    return out / sizes.sum(axis=2)


def rounding(extremes: np.ndarray) -> np.ndarray:
    """Return, by cell, how far rounding may move values with these `extremes` (cell, run, 2).

    Values that single precision can hold are taken to have been computed in it. The run
    with the smallest values counts, since one that blew up would make all others look alike.
    """
    with np.errstate(over="ignore"):
        is_single = (extremes.astype(np.float32) == extremes).all(axis=(1, 2))
    precision = np.where(is_single, np.finfo(np.float32).eps, np.finfo(float).eps)
    return _ROUNDING * precision * np.abs(extremes).max(axis=2).min(axis=1)
