"""The features that `Slices` projects, as one array (feature, *cells, trajectory, time).

Lazy data are worked on a block at a time. A block holds all features of some cells and steps.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np

from ..inputs.prepare import Ensemble
from ..inputs.values import printed_resolution, without_default_fill

_LEAST_BLOCK = 2**22  # bytes. Blocks are split to keep the size of the data's, but no further
_SAMPLE = 2**12  # values of each observable, from which their rounding is judged


class Moments(NamedTuple):
    """Over the steps at which a cell has all its features."""

    means: np.ndarray  # (cell, feature); NaN for one that the cell lacks, as land lacks the sea's
    covariance: np.ndarray  # (cell, feature, feature)
    extremes: np.ndarray  # (2, feature, cell)


def observables(ensemble: Ensemble) -> Any:
    """Return the values as (observable, *the other dimensions of the cells, trajectory, time)."""
    sizes, tail = ensemble.layout.sizes, ensemble.arrays[0].shape[-2:]
    arrays = [without_default_fill(array) for array in ensemble.arrays]
    if "observable" not in sizes:
        return arrays[0][None]
    if (axis := list(sizes).index("observable")) > 0:
        return np.moveaxis(arrays[0], axis, 0)
    shape = *list(sizes.values())[1:], *tail
    return np.concatenate([x[None] if x.shape == shape else x.reshape(-1, *shape) for x in arrays])


def build(values: Any, periods: np.ndarray, lags: tuple[int, ...]) -> Any:
    """Return the observables with angles as their sine and cosine, and a copy for each lag."""
    if periods.any():
        rows = []
        for row, period in zip(values, periods.tolist(), strict=True):
            radians = row * (2 * np.pi / period) if period else None
            rows += [row] if radians is None else [np.sin(radians), np.cos(radians)]
        values = np.stack(rows)
    most, length = max(lags), values.shape[-1]
    if most >= length:
        raise ValueError(f"A lag of {most} leaves nothing of {length} steps. Lower it.")
    copies = [values[..., most - lag : length - lag] for lag in lags]
    if isinstance(values, da.Array):
        copies = [copy.rechunk(copies[0].chunks) for copy in copies]
    return np.concatenate(copies) if most else values


def _in_blocks(features: da.Array, rows: int) -> da.Array:
    """Put all features in one block, and so few steps that `rows` of them fill one chunk."""
    chunk = math.prod(features.chunksize) * features.itemsize
    step = rows * math.prod(features.chunksize[1:-1]) * features.itemsize
    most = max(max(chunk, _LEAST_BLOCK) // step, 1)
    pieces = [np.diff([*range(0, size, most), size]).tolist() for size in features.chunks[-1]]
    steps = tuple(size for piece in pieces for size in piece)
    return features.rechunk({-1: steps}).rechunk({0: -1})


def _by_block(
    kernel: Callable[..., np.ndarray], features: da.Array, by_cell: list[np.ndarray], **output: Any
) -> da.Array:
    """Apply a kernel to each block, with its cells' part of some arrays (*cells, a, b)."""
    cells = [f"cell{k}" for k in range(features.ndim - 3)]
    arguments: list[Any] = [features, ("feature", *cells, "run", "time")]
    for k, array in enumerate(by_cell):
        lazy = da.from_array(array, (*features.chunks[1:-2], -1, -1), name=False)
        arguments += [lazy, (*cells, f"a{k}", f"b{k}")]
    index = ("row", *cells, "run", "time")
    meta = np.empty((0,) * len(index), output.pop("dtype"))
    return da.blockwise(kernel, index, *arguments, concatenate=True, meta=meta, **output)


def _centred(block: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return (*cells, feature, record) less `centres` (*cells, feature, 1), in double precision.

    A feature whose centre is NaN is one that the cell lacks. It is 0 if the cell has any other.
    """
    centred = np.moveaxis(block.reshape(*block.shape[:-2], -1), 0, -2) - centres
    lacking = np.isnan(centres)
    centred[(lacking & ~lacking.all(axis=-2, keepdims=True))[..., 0]] = 0.0
    return centred


def _products(block: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the sums of products of 1 and the centred features, over the complete records."""
    centred = _centred(block, centres)
    complete = np.isfinite(centred).all(axis=-2, keepdims=True)
    extended = np.concatenate([complete, np.where(complete, centred, 0.0)], axis=-2)
    products = extended @ extended.swapaxes(-1, -2)
    return np.moveaxis(products.reshape(*products.shape[:-2], -1), -1, 0)[..., None, None]


def _projections(block: np.ndarray, centres: np.ndarray, factors: np.ndarray) -> np.ndarray:
    projected = (factors @ _centred(block, centres)).astype(block.dtype)
    return np.moveaxis(projected, -2, 0).reshape(-1, *block.shape[1:])


def moments(features: Any) -> Moments:
    """Return their moments, in two passes over lazy data."""
    size, present = len(features), ~np.isnan(features)
    plain = np.where(present, features, 0)
    axes = -2, -1
    reductions = present.sum(axes), plain.sum(axes, float), plain.max(axes), plain.min(axes)
    counts, sums, *extremes = dask.compute(*reductions)  # type: ignore[attr-defined]
    centres = np.where(counts, np.nan_to_num(sums / counts.clip(1), posinf=0, neginf=0), np.nan)
    centres = np.moveaxis(centres, 0, -1)[..., None]
    if isinstance(features, da.Array):
        shape = {"new_axes": {"row": (size + 1) ** 2}, "adjust_chunks": {"run": 1, "time": 1}}
        blocks = _in_blocks(features, 2 * size)
        products = _by_block(_products, blocks, [centres], dtype=float, **shape)
    else:
        products = _products(features, centres)
    totals = np.asarray(products.sum((-2, -1))).reshape(size + 1, size + 1, -1).transpose(2, 0, 1)
    averages = totals / totals[:, :1, :1].clip(1)
    shifts = averages[:, 0, 1:]  # of the complete records' means from the centres
    covariance = averages[:, 1:, 1:] - shifts[:, :, None] * shifts[:, None]
    np.einsum("caa->ca", covariance).clip(0, out=np.einsum("caa->ca", covariance))
    means = centres.reshape(-1, size) + shifts
    return Moments(means, covariance, np.reshape(extremes, (2, size, -1)))


def resolution(features: Any, sizes: np.ndarray) -> np.ndarray:
    """Return (cell, feature): the last digit of values of these `sizes`, if they were printed.

    Small whole numbers are counts, which are exact.
    """
    steps = max(_SAMPLE // len(sizes), 2)
    samples = np.asarray(features[..., 0, :steps]).reshape(len(features), -1)
    digits = np.transpose(list(map(printed_resolution, samples, sizes.T)))
    return np.where((digits >= 1) & (sizes < 1e4), 0.0, digits)


def project(features: Any, means: np.ndarray, factors: np.ndarray) -> Any:
    """Return (direction, *cells, trajectory, time), for `factors` (cell, direction, feature)."""
    cells, rows = features.shape[1:-2], factors.shape[1]
    by_cell = [means.reshape(*cells, -1, 1), factors.reshape(*cells, *factors.shape[1:])]
    if not isinstance(features, da.Array):
        return _projections(features, *by_cell)
    blocks = _in_blocks(features, max(rows, len(features)))
    return _by_block(_projections, blocks, by_cell, dtype=features.dtype, new_axes={"row": rows})
