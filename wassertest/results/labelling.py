"""Rows of cells as labelled arrays. Large ones are dask arrays, until they are `loaded`."""

from collections.abc import Iterable
from typing import Any, TypeVar

import dask.array as da
import numpy as np
import xarray as xr

from ..engine import rows as row_sizes
from ..engine.blocks import as_dask, store_here
from ..engine.memory import available_memory
from ..engine.rows import LazyRows, Rows
from ..inputs.layout import Layout, suffixed

_SHARE_OF_MEMORY = 1 / 8  # of what is free: a larger result stays on dask, to leave room to use it
_COPIED_AT_ONCE = 8  # about so many large results are in a saved file

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def over_cells(layout: Layout, rows: Rows) -> np.ndarray | da.Array:
    """Return `rows` over the cells' dimensions. It shares no values with them."""
    sizes = tuple(layout.sizes.values())
    if rows.nbytes > row_sizes.MOST_IN_MEMORY / _COPIED_AT_ONCE and rows.dtype.kind != "U":
        return as_dask(rows, sizes)
    return np.array(rows[:]).reshape(sizes + rows.shape[1:])


def label(layout: Layout, rows: Rows, *axes: xr.Dataset, units: bool = False) -> xr.DataArray:
    """Label `rows`, with one of `axes` for each further dimension."""
    return layout.label_array(over_cells(layout, rows), *axes, units=units)


class _Matrices(LazyRows):
    """Condensed rows (cell, pair) as square matrices."""

    def __init__(self, pairs: Rows, diagonal: float, present: np.ndarray, mirror: Any) -> None:
        super().__init__((*present.shape, present.shape[1]), pairs.dtype)
        self._pairs, self._diagonal, self._present, self._mirror = pairs, diagonal, present, mirror

    def read(self, cells: np.ndarray) -> np.ndarray:
        above, m = self._pairs[cells], self.shape[1]
        below = above
        if self._mirror is not None:
            with np.errstate(divide="ignore"):
                below = self._mirror(above) if callable(self._mirror) else self._mirror[cells]
        square, start = np.empty((cells.size, m, m), self.dtype), 0
        for i in range(m):
            row, start = slice(start, start + m - 1 - i), start + m - 1 - i
            square[:, i, i + 1 :] = above[:, row]
            square[:, i + 1 :, i] = below[:, row]
        absent = False if self.dtype == bool else np.nan
        square[:, range(m), range(m)] = np.where(self._present[cells], self._diagonal, absent)
        return square


def label_pairs(
    layout: Layout,
    axis: xr.Dataset,
    pairs: Rows,
    diagonal: float,
    present: np.ndarray,
    units: bool,
    mirror: Any = None,
) -> xr.DataArray:
    """Label condensed (cell, pair) as matrices. `present` is (cell, sample).

    They are symmetric, unless `mirror` holds the values below the diagonal, or makes them
    from those above.
    """
    matrices = _Matrices(pairs, diagonal, present, mirror)
    return label(layout, matrices, suffixed(axis, "_a"), suffixed(axis, "_b"), units=units)


def loaded(result: Labelled) -> Labelled:
    """Return a new `result` with its values in memory, if there is ample room for them."""
    variables = [result.variable] if isinstance(result, xr.DataArray) else result.variables.values()
    lazy = [variable for variable in variables if isinstance(variable.data, da.Array)]
    if lazy and sum(variable.nbytes for variable in lazy) <= _SHARE_OF_MEMORY * available_memory():
        for variable in lazy:
            values = np.empty(variable.shape, variable.dtype)
            store_here(variable.data, values)
            variable.data = values
    return result


def stacked(results: list[xr.DataArray], dim: str, labels: Iterable[Any]) -> xr.DataArray:
    """Return like results along a new first dimension. If its name is taken, it gains a _."""
    while dim in (*results[0].dims, *results[0].coords):
        dim += "_"
    axis = xr.DataArray(list(labels), dims=dim, name=dim)
    return loaded(xr.concat(results, axis, join="exact", coords="minimal", compat="override"))
