"""How many steps to drop: until the start of the trajectories looks like their second half.

Time is cut into blocks. Sums over windows of a few blocks are compared with those of the second
half by F tests, for the level and for the spread, in each trajectory and in the ensemble mean.
"""

import numpy as np
from scipy import special

from ..covariance.blocks import block_edges
from ..kernels import kernel

_BLOCKS, _FEWEST_BLOCKS = 128, 8  # they set the resolution; with fewer, nothing is dropped
_WINDOWS = (1, 4, 16)  # in blocks: short ones see a strong transient, and long ones a weak one
_FEWEST_WINDOWS = 4  # of one width in the second half, to tell their variance
_FALSE_ALARM = 0.004  # of each test. More loses more steps of stationary runs
# Overlapping windows have 1.5 times the degrees of freedom of separate ones. They count for no more
# than the second number in a trajectory, since autocorrelation leaves fewer.
_OVERLAP_GAIN, _MOST_DOF = 1.5, 12
_QUIET_BLOCKS = 3  # in a row. One proves nothing: an oscillating transient passes through zero
_SHARED_PARTS = 6  # a transient that all share must end within the first of so many parts


def survey_edges(length: int) -> np.ndarray:
    """Cut the steps into the blocks that `block_moments` sums over."""
    return block_edges(0, length, min(_BLOCKS, length))


@kernel
def _moments(values: np.ndarray, edges: np.ndarray, period: float) -> np.ndarray:
    out = np.zeros((3, values.shape[0], edges.size - 1))
    for i in range(values.shape[0]):
        for b in range(edges.size - 1):
            block = values[i, edges[b] : edges[b + 1]]
            size = first = second = 0.0
            for x in block:
                if np.isfinite(x):
                    size += 1
                    first += np.cos(2 * np.pi / period * x) if period else x
            for x in block:
                if np.isfinite(x):
                    second += np.sin(2 * np.pi / period * x) if period else abs(x - first / size)
            out[0, i, b], out[1, i, b], out[2, i, b] = size, first, second
    return out


def block_moments(
    values: np.ndarray, corner: tuple[int, int], edges: np.ndarray, period: float
) -> np.ndarray:
    """Return (cell, 3, trajectory, block) for a tile of `values` that starts at `corner`.

    The three are the sizes, the sums, and the sums of the distances from the block's mean. For
    angles the last two are the sums of the cosines and of the sines.
    """
    rows = values.reshape(-1, values.shape[2])
    moments = _moments(rows, np.clip(edges - corner[1], 0, rows.shape[1]), period)
    return moments.reshape(3, *values.shape[:2], -1).swapaxes(0, 1)


def _first_settled_block(series: np.ndarray, n_independent: float) -> int | None:
    """Return the first block from which `series` (trajectory, block) look settled, if any."""
    half = series.shape[1] // 2
    n_late = series.shape[1] - half
    series = series - series[:, half:].mean(axis=1, keepdims=True)
    running = np.pad(np.cumsum(series, axis=1), ((0, 0), (1, 0)))
    settled = np.ones(half + 1, bool)
    for width in _WINDOWS:
        if _FEWEST_WINDOWS * width > n_late:
            continue
        squares = (running[:, width:] - running[:, :-width]) ** 2
        early = squares[:, : half + 1]
        # Centring on the second half shrinks its windows and swells the earlier ones.
        late = squares[:, half:].mean(axis=1, keepdims=True) * (n_late + width) / (n_late - width)
        if not late.any():
            settled &= ~early.any(axis=0)
            continue
        dof = n_independent * min(_OVERLAP_GAIN * (n_late / width - 1), _MOST_DOF)
        together = special.fdtrc(n_independent, dof, early.mean(axis=0) / late.mean())
        greatest_ratios = (early / np.maximum(late, late.mean())).max(axis=0)
        alone = special.fdtrc(1, dof, greatest_ratios) * n_independent
        settled &= np.minimum(together, alone) > _FALSE_ALARM
    padded = np.pad(settled, (0, _QUIET_BLOCKS - 1), constant_values=True)
    stays_settled = np.lib.stride_tricks.sliding_window_view(padded, _QUIET_BLOCKS).all(axis=1)
    return int(stays_settled.argmax()) if stays_settled.any() else None


def _transient_blocks(series: np.ndarray) -> int:
    """Return the blocks in which a transient shows in the block means (trajectory, block)."""
    n_trajectories, n_blocks = series.shape
    if np.ptp(series, axis=1).max() <= 1e-12 * np.abs(series).max():
        return 0
    ensemble_mean = series.mean(axis=0, keepdims=True)
    if n_trajectories > 1:
        separate = _first_settled_block(series - ensemble_mean, n_trajectories - 1)
    else:
        separate = _first_settled_block(series, 1)
    if separate is None:
        return n_blocks
    shared = _first_settled_block(ensemble_mean, 1)
    is_forcing = shared is None or shared > n_blocks // _SHARED_PARTS
    return separate if is_forcing else max(separate, shared or 0)


def choose_burn_in(moments: np.ndarray, edges: np.ndarray) -> int:
    """Return twice the time that the transient stays visible, and at most half the steps.

    `moments` are the `block_moments` of one cell. Doubling takes a decaying transient from just
    invisible to negligible. A drift that all trajectories share, and that never settles, is forcing
    and costs no steps.
    """
    moments = moments[:, moments[0].any(axis=1)]
    if moments.shape[1] == 0:
        return 0
    ends = np.sort(moments.shape[2] - (moments[0, :, ::-1] > 0).argmax(axis=1))
    n_blocks = int(ends[(ends.size - 1) // 2])  # a run that ended early does not set the limit
    if n_blocks < _FEWEST_BLOCKS:
        return 0
    sizes, *both_sums = moments[..., :n_blocks]
    visible = 0
    for sums in both_sums:
        means = sums.sum(axis=1, keepdims=True) / sizes.sum(axis=1, keepdims=True).clip(1)
        visible = max(visible, _transient_blocks(np.where(sizes > 0, sums / sizes.clip(1), means)))
    return int(edges[min(2 * visible, n_blocks // 2)])
