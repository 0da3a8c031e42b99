"""What samplers return, read as chains; and a side's chains joined into one run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..estimators.fitting import read, without_burn_in
from ..estimators.two_sides import by_cell
from ..inputs.forms import MOST_CHAINS, is_plain_array
from ..inputs.prepare import Ensemble
from ..preprocessing import Segments, Slices
from ..preprocessing.steps import decode_raw, unfitted
from ..provenance import SeasonsRecord, last

# An array without names probably has its draws first if it would have over `MOST_CHAINS`, and so
# many times as many chains as draws.
_MOST_CHAINS_A_DRAW = 10


def _has_draws_first(shape: tuple[int, ...]) -> bool:
    if len(shape) == 1 or shape[1] == 1:
        return True
    return shape[0] > max(MOST_CHAINS, _MOST_CHAINS_A_DRAW * shape[1])


def _as_dataset(draws: Mapping[Any, Any]) -> xr.Dataset:
    """Return parameters whose arrays are all (chain, draw, ...), or all (draw, ...)."""
    if all(isinstance(values, xr.DataArray) for values in draws.values()):
        return xr.merge([values.rename(name) for name, values in draws.items()], join="exact")
    arrays = {name: np.asarray(values) for name, values in draws.items()}
    arrays = {name: x[:, 0] if x.shape[1:] == (1,) else x for name, x in arrays.items()}
    shapes = {name: array.shape for name, array in arrays.items()}
    if all(shapes.values()):
        one_chain = any(map(_has_draws_first, shapes.values()))
        dims = ["draw"] if one_chain else ["chain", "draw"]
        if len({shape[: len(dims)] for shape in shapes.values()}) == 1:
            n = len(dims)
            own = {k: [f"{k}_dim_{j}" for j in range(x.ndim - n)] for k, x in arrays.items()}
            return xr.Dataset({name: (dims + own[name], x) for name, x in arrays.items()})
    raise ValueError(
        "A dict's keys are parameters, whose arrays must all begin with (chain, draw) or all with "
        f"(draw,); these have the shapes {shapes}. Pass chains as a list."
    )


def _labelled(side: Any) -> Any:
    if isinstance(side, list | tuple):
        return [_labelled(chain) if isinstance(chain, dict) else chain for chain in side]
    if isinstance(side, dict) and side:
        return _as_dataset(side)
    return np.ravel(side) if is_plain_array(side) and np.shape(side)[1:] == (1,) else side


def _refuse_draws_first(side: Any, chains: Ensemble) -> None:
    first = side[0] if isinstance(side, list | tuple) else side
    n_chains, n_steps = chains.lengths.size, int(chains.lengths.max())
    unnamed = is_plain_array(first) or isinstance(first, list | tuple)
    if unnamed and n_steps > 1 and _has_draws_first((n_chains, n_steps)):
        raise ValueError(
            f"An array is read as (run, step, ...), so this one would be {n_chains:,} runs of "
            f"{n_steps:,} steps. For one chain of several parameters pass array[None]; else name "
            "the axes in a DataArray."
        )


def read_chains(side: Any, params: dict[str, Any]) -> Ensemble:
    """Return the chains of one side, each less its burn-in."""
    chains, plan = read(_labelled(side), params, least_steps=1, grouped=True, run_names=True)
    _refuse_draws_first(side, chains)
    return without_burn_in(chains, params["progress"]) if plan.auto_burn_in else chains


def transformed(sides: dict[str, Any], steps: Any, params: dict[str, Any]) -> dict[str, Any]:
    """Return the sides after the `steps`, which learn from the last of them."""
    if not (steps := unfitted(steps, params)):
        return sides
    sides = {name: decode_raw(_labelled(side), params, steps) for name, side in sides.items()}
    *others, last = sides
    few = sides[last].trajectories.sizes["trajectory"] < 3
    if few and any(isinstance(step, Slices) for step in steps):
        steps = [Segments(4), *steps]  # half of these choose the directions
    for step in steps:
        sides[last] = step._fit_to_reference(sides[last])
        sides |= {name: step.transform(sides[name]) for name in others}
    return sides


def crashed_chains(chains: Ensemble) -> list[Any]:
    """Return the labels of those that end in NaN, or are mostly NaN, anywhere but under a mask."""
    if last(chains.layout.steps, SeasonsRecord):  # which makes gaps of the other seasons
        return []
    values, ends = by_cell(chains), (chains.lengths - 1).clip(0)
    counts = np.asarray((values == values).sum(axis=2))
    lasts = np.stack([np.asarray(values[:, chain, end]) for chain, end in enumerate(ends)], axis=1)
    masked = counts.sum(axis=1) == 0
    for cells in chains.layout.by_name().values() if masked.any() else ():
        masked[cells] &= not masked[cells].all()
    crashed = (np.isnan(lasts) | (2 * counts < chains.lengths))[~masked].any(axis=0)
    return chains.layout.run_labels[crashed].tolist()
