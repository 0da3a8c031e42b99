"""What samplers return, read as chains; and a side's chains joined into one run."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.plan import Plan
from ..estimators.fitting import find, read
from ..inputs.layout import index_coords
from ..inputs.prepare import Ensemble
from ..results.fit import required

_MOST_CHAINS = 200  # beyond which an array without names probably has its draws first


def _has_draws_first(shape: tuple[int, ...]) -> bool:
    return len(shape) == 1 or shape[1] == 1 or shape[0] > max(_MOST_CHAINS, shape[1])


def _as_dataset(draws: Mapping[Any, Any]) -> xr.Dataset:
    """Return parameters whose arrays are all (chain, draw, ...), or all (draw, ...)."""
    if all(isinstance(values, xr.DataArray) for values in draws.values()):
        return xr.merge([values.rename(name) for name, values in draws.items()], join="exact")
    arrays = {name: np.asarray(values) for name, values in draws.items()}
    shapes = {name: array.shape for name, array in arrays.items()}
    if all(shapes.values()):
        one_chain = any(map(_has_draws_first, shapes.values()))
        dims = ["draw"] if one_chain else ["chain", "draw"]
        if len({shape[: len(dims)] for shape in shapes.values()}) == 1:
            return xr.Dataset(
                {
                    name: (dims + [f"{name}_dim_{k}" for k in range(x.ndim - len(dims))], x)
                    for name, x in arrays.items()
                }
            )
    raise ValueError(
        "A dict's keys are parameters, whose arrays must all begin with (chain, draw) or all with "
        f"(draw,); these have the shapes {shapes}. Pass chains as a list."
    )


def _labelled(side: Any) -> Any:
    if isinstance(side, Mapping) and not isinstance(side, xr.Dataset | xr.DataTree) and side:
        return side if hasattr(side, "posterior") else _as_dataset(side)
    if not isinstance(side, np.ndarray) or side.ndim < 2:
        return side
    if side.shape[1:] == (1,):
        return side[:, 0]
    if _has_draws_first(side.shape) and side.shape[1] > 1:
        raise ValueError(
            f"An array is read as (run, step, ...), so this one would be {side.shape[0]:,} "
            f"runs of {side.shape[1]:,} steps. For one chain of several parameters pass "
            "array[None]; else name the axes in a DataArray."
        )
    return side


def read_chains(side: Any, params: dict[str, Any]) -> Ensemble:
    """Return the chains of one side, each less its burn-in."""
    chains, plan = read(_labelled(side), params, least_steps=1, grouped=True, run_names=True)
    if not plan.auto_burn_in:
        return chains
    found = find(chains, Plan(auto_burn_in=True), params["progress"])
    steps = int(required(found.trajectories).burn_in.max())
    return replace(
        chains,
        arrays=[array[..., steps:] for array in chains.arrays],
        lengths=(chains.lengths - steps).clip(0),
        layout=replace(chains.layout, burn_in=steps),
    )


def crashed_chains(chains: Ensemble) -> list[Any]:
    """Return the labels of those that end in NaN, in a cell where any chain has values."""
    crashed, ends = np.zeros(chains.lengths.size, bool), (chains.lengths - 1).clip(0)
    for array in chains.arrays:
        has_values = np.asarray((array == array).any(axis=(-2, -1)))
        for chain, end in enumerate(ends):
            crashed[chain] |= (np.isnan(np.asarray(array[..., chain, end])) & has_values).any()
    return chains.layout.trajectories.indexes["trajectory"][crashed].tolist()


def pooled(chains: Ensemble, name: str) -> Ensemble:
    """Return the chains end to end. The joins only shorten the autocorrelation a little."""
    arrays = [
        np.concatenate([x[..., [k], :length] for k, length in enumerate(chains.lengths)], axis=-1)
        for x in chains.arrays
    ]
    layout = replace(
        chains.layout, trajectories=index_coords("trajectory", [name]), time_scale=None
    )
    return replace(chains, arrays=arrays, lengths=chains.lengths.sum(keepdims=True), layout=layout)
