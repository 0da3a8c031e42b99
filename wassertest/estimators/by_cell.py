"""Arguments that have a value for each cell: periods, weights, and arrays along the cells."""

from typing import Any

import numpy as np
import xarray as xr

from ..checks import check_choice, check_number
from ..inputs.areas import cell_areas
from ..inputs.layout import Layout, align_like
from ..inputs.prepare import Ensemble
from ..wording import listing


def resolve_periods(period: Any, ensemble: Ensemble) -> np.ndarray | None:
    """Return each cell's period, 0 on the line. What the data say holds unless overruled."""
    if period is None:
        return ensemble.periods if ensemble.periods.any() else None
    values, index = ensemble.layout.by_observable(period, "period", complete=False)
    checked = [0.0 if p is None else check_number("period", p, 0) for p in values]
    return np.where(index < 0, ensemble.periods, np.array([*checked, 0.0])[index])


def on_cells(array: xr.DataArray, layout: Layout, name: str, also: Any = ()) -> np.ndarray:
    """Return an argument by cell. It lies along some of their dimensions, and those `also`."""
    if not set(array.dims) <= {*layout.sizes, *also}:
        raise ValueError(
            f"{name} has the dimensions {array.dims}, but may have only {(*layout.sizes, *also)}. "
            "Select along the others."
        )
    model = layout.label(np.zeros(layout.n_cells)).to_dataset(name="_cells")
    aligned = align_like(array.to_dataset(name="_values"), model, name, "the data")
    return layout.spread(aligned["_values"]).astype(float)


def resolve_tolerance(tolerance: Any, layout: Layout) -> np.ndarray:
    """Return each cell's, from a number, a dict by observable, or a DataArray."""
    if not isinstance(tolerance, xr.DataArray):
        values, index = layout.by_observable(tolerance, "tolerance", complete=True)
        return np.array([check_number("tolerance", value, 0) for value in values])[index]
    if (tolerance <= 0).any():
        raise ValueError("tolerance must be positive.")
    return on_cells(tolerance, layout, "tolerance")


def _weights_by_variable(setting: Any, layout: Layout) -> np.ndarray:
    """Return the weights of variables of different shapes: of mean 1 in each; 1 off the grid."""
    if isinstance(setting, xr.DataArray):
        names = [x for x, (_, sizes) in layout.shapes.items() if set(setting.dims) <= set(sizes)]
    else:
        names = list(layout.fields)
    if not names:
        raise ValueError(
            "cell_weights fit none of the variables, which have the dimensions "
            f"{listing((f'{x} {tuple(sizes)}' for x, (_, sizes) in layout.shapes.items()), 6)}."
        )
    weights = np.ones(layout.n_cells)
    for name in names:
        try:
            of_variable = np.asarray(resolve_cell_weights(setting, layout.of_variable(name)))
        except ValueError as error:
            raise ValueError(f"For the variable {name!r}: {error}") from error
        first, _ = layout.shapes[name]
        weights[first : first + of_variable.size] = of_variable / of_variable.mean()
    return weights


def resolve_cell_weights(setting: Any, layout: Layout) -> np.ndarray | None:
    """Return each cell's weight; None if they are equal."""
    if setting is None:
        return None
    if not isinstance(setting, xr.DataArray | str):
        raise TypeError(f"cell_weights must be None, 'area' or a DataArray; got {type(setting)}.")
    if isinstance(setting, str):
        check_choice("cell_weights", setting, ("area",))
    if layout.shapes and not set(getattr(setting, "dims", [None])) <= {"observable"}:
        return _weights_by_variable(setting, layout)
    if not isinstance(setting, xr.DataArray):
        setting = cell_areas(layout.cells)
    weights = on_cells(setting, layout, "cell_weights")
    weights[np.isnan(weights)] = 0.0  # as land has, in an ocean's areas
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise ValueError("cell_weights must be finite and not negative, and not all zero.")
    return weights
