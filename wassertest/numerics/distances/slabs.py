"""Slabs: the same range of probabilities, cut from every sorted sample.

W1 is a sum over slabs, so no task needs more than one of them. Slab s of S holds the
ranks floor(s n / S) to floor((s + 1) n / S) of a sample of size n, both included.

A sample too large for one task arrives as several sorted runs. Taking every C-th value of each
run into one of C strands and sorting each strand (as in Leighton's columnsort) puts the value
of rank r within `runs` places of r / C in every strand. A slab is then cut from the
strands with that margin, and trimmed to its exact ranks.
"""

import numpy as np


def slab_width(length: int, n_slabs: int) -> int:
    """Return the columns that hold any slab of a sample of at most `length` values."""
    return length // n_slabs + 2


def cut_slabs(ordered: np.ndarray, counts: np.ndarray, n_slabs: int, width: int) -> np.ndarray:
    """Return (sample, slab, width) from sorted rows. Spare columns are undefined."""
    slabs = np.empty((counts.size, n_slabs, width), ordered.dtype)
    for n in np.unique(counts):
        rows = slice(None) if (counts == n).all() else counts == n
        for s in range(n_slabs):
            piece = ordered[rows, s * n // n_slabs : (s + 1) * n // n_slabs + 1]
            slabs[rows, s, : piece.shape[1]] = piece
    return slabs


def cut_strands(ordered: np.ndarray, n_strands: int, width: int) -> np.ndarray:
    """Return (run, strand, width) from sorted runs, padded with NaN."""
    strands = np.full((ordered.shape[0], n_strands, width), np.nan, ordered.dtype)
    for strand in range(n_strands):
        values = ordered[:, strand::n_strands]
        strands[:, strand, : values.shape[1]] = values
    return strands


def _window_start(count: int, slab: int, n_slabs: int, runs: int) -> int:
    return max(slab * count // n_slabs // n_slabs - runs - 1, 0)


def window_width(length: int, n_slabs: int, runs: int) -> int:
    """Return the columns that a strand gives to one slab, margins included."""
    return slab_width(length, n_slabs) // n_slabs + 2 * runs + 5


def cut_windows(strand: np.ndarray, count: int, n_slabs: int, width: int) -> np.ndarray:
    """Sort one sample's strand (run, column); return (slab, width), padded with NaN."""
    ordered = np.sort(strand, axis=None)
    windows = np.full((n_slabs, width), np.nan, strand.dtype)
    for s in range(n_slabs):
        piece = ordered[_window_start(count, s, n_slabs, strand.shape[0]) :][:width]
        windows[s, : piece.size] = piece
    return windows


def join_windows(windows: np.ndarray, count: int, slab: int, runs: int, width: int) -> np.ndarray:
    """Return one sample's slab from its windows (strand, column), one strand for each slab."""
    n_slabs = windows.shape[0]
    skipped = n_slabs * _window_start(count, slab, n_slabs, runs)
    piece = np.sort(windows, axis=None)[slab * count // n_slabs - skipped :][:width]
    return np.pad(piece, (0, width - piece.size))
