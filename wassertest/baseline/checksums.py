"""Checksums of raw runs, which tell a copy of a reference member after steps have changed it."""

from typing import Any

import dask.array as da
import numpy as np

from ..inputs.decoding import Decoded
from ..inputs.prepare import to_ensemble
from ..numerics.diagnostics.copies import GOLDEN_MULTIPLIER

_LEAST_CHANGES = 64  # from step to step. Runs with fewer, such as rare counts, can agree by chance


def _hashes(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return a hash of each value together with its step; 0 for a missing one."""
    mixed = (values.astype(float).view(np.uint64) + steps * GOLDEN_MULTIPLIER) * GOLDEN_MULTIPLIER
    mixed = (mixed ^ (mixed >> np.uint64(32))) * GOLDEN_MULTIPLIER
    return np.where(np.isnan(values), np.uint64(0), mixed ^ (mixed >> np.uint64(32)))


def checksums(given: Decoded) -> list[str]:
    """Return one for each run, whatever the order of its cells; "" if it hardly varies."""
    sums: Any = np.uint64(0)
    changes: Any = 0
    for array in to_ensemble(given).arrays:
        values = da.asarray(array)
        all_but_runs = (*range(values.ndim - 2), values.ndim - 1)
        steps = da.arange(values.shape[-1], chunks=values.chunks[-1:], dtype=np.uint64)
        hashes = da.map_blocks(_hashes, values, steps, meta=np.empty((0,) * values.ndim, np.uint64))
        sums = sums + hashes.sum(all_but_runs)
        before, after = values[..., :-1], values[..., 1:]
        changes = changes + ((after > before) | (after < before)).sum(all_but_runs)
    sums, changes = da.compute(sums, changes)
    return [f"{x:x}" if n >= _LEAST_CHANGES else "" for x, n in zip(sums, changes, strict=True)]


def refuse_copies(new: Decoded, of_reference: list[str]) -> None:
    """Refuse a new run that has the very values of a reference member."""
    labels = new.trajectories.indexes["trajectory"].tolist()
    for label, checksum in zip(labels, checksums(new), strict=True):
        if checksum and checksum in of_reference:
            raise ValueError(
                f"The new run {label!r} is a copy of one that the baseline was made from, so a "
                "test of it says nothing. Give the new runs seeds of their own."
            )
