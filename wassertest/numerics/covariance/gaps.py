"""How far gaps are expected to move a trajectory's mean, under forcing."""

import numpy as np
from scipy import fft


def mean_square_shift(sizes: np.ndarray, usual: np.ndarray, forcing: np.ndarray) -> np.ndarray:
    """Return it by cell and trajectory, for gaps that are blind to the phase of the forcing.

    `sizes` (cell, trajectory, block) count the values, and `usual` those of what it is set against.
    Only frequencies that gaps and forcing both have count: scattered gaps feel a fast cycle, and a
    long gap does not.
    """
    own, usual = (x / x.sum(axis=-1, keepdims=True) for x in (sizes, usual))
    gaps, strengths = (fft.dct(x, norm="ortho") ** 2 for x in (own - usual, forcing))
    return np.einsum("cik,ck->ci", gaps, strengths)
