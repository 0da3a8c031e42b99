"""Operations on arrays, and on records of arrays, whose first axis runs over cells."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from .kernels import kernel

R = TypeVar("R")  # an array, or a NamedTuple of arrays, of such records and of None


def each(function: Callable[[np.ndarray], np.ndarray], record: R) -> R:
    """Return `record` with `function` applied to each of its arrays."""
    if isinstance(record, tuple):
        return type(record)(*(each(function, field) for field in record))
    return None if record is None else function(record)  # type: ignore[arg-type, return-value]


def leaves(record: Any, name: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Yield each array of `record` with the name of its field."""
    if isinstance(record, tuple):
        for key, field in zip(record._fields, record, strict=True):  # type: ignore[attr-defined]
            yield from leaves(field, key)
    elif record is not None:
        yield name, record


def rebuild(record: R, arrays: dict[str, np.ndarray], name: str = "") -> R:
    """Return `record` with those of its `leaves` replaced that `arrays` has by name."""
    if isinstance(record, tuple):
        fields = zip(record._fields, record, strict=True)  # type: ignore[attr-defined]
        return type(record)(*(rebuild(field, arrays, key) for key, field in fields))
    return record if record is None else arrays.get(name, record)  # type: ignore[return-value]


def take(record: R, index: Any) -> R:
    """Return the cells of `record` at `index`."""
    return each(lambda array: array[index], record)


def put(record: Any, index: Any, part: Any) -> None:
    """Write `part` into the cells of `record` at `index`. Fields that are None are skipped."""
    if record is None or part is None:
        return
    if isinstance(part, tuple):
        for whole, field in zip(record, part, strict=True):
            put(whole, index, field)
    else:
        record[index] = part


def ratio(numerator: Any, denominator: Any, otherwise: float = 0.0) -> np.ndarray:
    """Divide, and give `otherwise` where the denominator is not positive."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        quotient, positive = np.asarray(numerator / denominator), denominator > 0
        return quotient if np.all(positive) else np.where(positive, quotient, otherwise)


def pick(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return `values[..., index]`, with an index of its own for each row."""
    return np.take_along_axis(values, index[..., None], axis=-1)[..., 0]


def deviations_of(covariances: np.ndarray) -> np.ndarray:
    """Return the standard deviations (cell, node) of `covariances` (cell, node, node)."""
    return np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).clip(0))


def median(values: np.ndarray) -> np.ndarray:
    """Return that along the last axis; faster than NumPy's on short rows."""
    ordered, n = np.sort(values), values.shape[-1]
    return (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2


def lower_median(values: np.ndarray) -> np.ndarray:
    """Return that of (cell, sample, ...) over the samples; half of them may be far too great."""
    present = np.count_nonzero(~np.isnan(values), axis=1, keepdims=True)
    return np.take_along_axis(np.sort(values, axis=1), (present - 1) // 2, axis=1)[:, 0]


def as_slice(group: np.ndarray) -> slice | np.ndarray:
    """Return increasing numbers as a slice, if they are consecutive."""
    return slice(group[0], group[-1] + 1) if group[-1] - group[0] + 1 == group.size else group


def members_of(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Return (cell, member, ...) for increasing trajectories; a view if they are consecutive."""
    rows = as_slice(group)
    return values[:, rows] if isinstance(rows, slice) else values.take(group, 1)


def by_group(
    values: np.ndarray, groups: list[np.ndarray] | None, reduce: Any = np.sum
) -> np.ndarray:
    """Reduce (cell, trajectory, ...) over the members of each group, if there are groups."""
    if not groups:
        return values
    return np.stack([reduce(members_of(values, group), axis=1) for group in groups], axis=1)


def membership(groups: list[np.ndarray]) -> np.ndarray:
    """Return the number of each trajectory's group."""
    numbers = np.repeat(np.arange(len(groups)), [members.size for members in groups])
    return numbers[np.argsort(np.concatenate(groups))]


@kernel
def _merge(values: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    for row in range(out.shape[0]):
        for part in range(out.shape[1]):
            total = 0.0
            for k in range(edges[part], edges[part + 1]):
                total += values[row, k]
            out[row, part] = total


def merge(values: np.ndarray, n_parts: int) -> np.ndarray:
    """Sum the last axis over at most `n_parts` consecutive stretches."""
    size = values.shape[-1]
    if n_parts >= size:
        return values
    out = np.empty((*values.shape[:-1], n_parts))
    edges = np.arange(n_parts + 1, dtype=np.uint64) * size // n_parts
    _merge(np.ascontiguousarray(values, float).reshape(-1, size), edges, out.reshape(-1, n_parts))
    return out


@kernel
def _interpolate(x: np.ndarray, xp: np.ndarray, fp: np.ndarray, out: np.ndarray) -> None:
    last = xp.shape[1] - 1
    for row in range(x.shape[0]):
        k = 0
        for j in range(x.shape[1]):
            value = x[row, j]
            while k > 0 and xp[row, k] > value:
                k -= 1
            while k < last and xp[row, k + 1] <= value:
                k += 1
            out[row, j] = fp[row, k]
            if k < last and not value <= xp[row, k]:
                slope = (fp[row, k + 1] - fp[row, k]) / (xp[row, k + 1] - xp[row, k])
                out[row, j] += slope * (value - xp[row, k])


def interpolate(x: Any, xp: Any, fp: Any) -> np.ndarray:
    """Return `np.interp` along the last axis; the others broadcast."""
    shape = np.broadcast_shapes(*(np.shape(a)[:-1] for a in (x, xp, fp)))
    rows = [np.empty((*shape, np.shape(a)[-1])) for a in (x, xp, fp, x)]
    rows[0][:], rows[1][:], rows[2][:] = x, xp, fp
    _interpolate(*(a.reshape(-1, a.shape[-1]) for a in rows))
    return rows[3]
