"""Two ensembles that were read apart, as one."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..inputs.layout import index_coords
from ..inputs.prepare import Ensemble, join_runs
from ..provenance import agree, describe, most_doubtful


def by_cell(ensemble: Ensemble, order: np.ndarray | None = None) -> Any:
    """Return the values as one array (cell, trajectory, time), with the cells in some `order`."""
    arrays = [x.reshape(-1, *x.shape[-2:]) for x in ensemble.arrays]
    values = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
    return values if order is None or (np.diff(order) == 1).all() else values[order]


def pooled(chains: Ensemble, name: str) -> Ensemble:
    """Return the chains end to end. The joins only shorten the autocorrelation a little."""
    arrays = [
        np.concatenate([x[..., [k], :length] for k, length in enumerate(chains.lengths)], axis=-1)
        for x in chains.arrays
    ]
    axis = index_coords("trajectory", [name])
    layout = replace(chains.layout, trajectories=axis, time_scale=None)
    return replace(chains, arrays=arrays, lengths=chains.lengths.sum(keepdims=True), layout=layout)


def _trajectories(sides: dict[str, Ensemble]) -> xr.Dataset:
    """Label each trajectory by its side, with its own label if there are several."""
    labels, sources, cut = [], [], next(iter(sides.values())).layout.cut
    for side, ensemble in sides.items():
        names = ensemble.layout.run_labels.tolist()
        labels += [f"{side}:{label}" for label in names] if len(names) > 1 else [side]
        runs = ensemble.layout.of_segments("source")
        sources += [f"{side}:{run}" for run in ([0] * len(names) if runs is None else runs)]
    axis = index_coords("trajectory", labels)
    return axis.assign_coords({f"source{cut.suffix}": ("trajectory", sources)}) if cut else axis


def join(sides: dict[str, Ensemble]) -> tuple[Ensemble, list[str]]:
    """Return both sides in the cells of the first, and each trajectory's side."""
    (first_name, first), (second_name, second) = sides.items()
    if not agree(first.layout.steps, second.layout.steps):
        made = (describe(side.layout.steps) or "no transformer" for side in (first, second))
        raise ValueError(
            f"The two sides were made by {' and by '.join(made)}. Pass both through the same "
            "fitted steps; for Reweight, give a plain run equal weights."
        )
    order = first.layout.match(second.layout, (first_name, second_name))
    layout = replace(
        first.layout,
        trajectories=_trajectories(sides),
        reading=second.layout.reading or first.layout.reading,
        steps=most_doubtful([second.layout.steps, first.layout.steps]),
        sources=first.layout.sources + second.layout.sources,
    )
    arrays = [join_runs([by_cell(first), by_cell(second, order)])]
    lengths = np.append(first.lengths, second.lengths)
    groups = [name for name, side in sides.items() for _ in side.lengths]
    return Ensemble(arrays, lengths, layout, first.periods), groups
