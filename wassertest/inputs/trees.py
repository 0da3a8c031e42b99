"""Groups of a netCDF file, a DataTree or an InferenceData: which of them hold the runs."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import xarray as xr

from ..wording import Phrase
from .areas import is_area
from .dimensions import time_candidates
from .reading import Reading
from .variables import helper_names


def _with_shared(node: xr.DataTree) -> xr.Dataset:
    """Return a node's data, with the bounds and the areas that its ancestors hold."""
    data = node.to_dataset()
    for above in (parent.to_dataset() for parent in node.parents):
        shared = {k: x for k, x in above.variables.items() if k not in data.variables}
        helpers = helper_names(above.variables)
        data = data.assign({k: x for k, x in shared.items() if k in helpers or is_area(k, x)})
    return data


def groups_of(data: Any) -> dict[str, xr.Dataset] | None:
    """Return the Datasets of a DataTree or an InferenceData by path; for anything else, None."""
    if isinstance(data, xr.DataTree):
        return {node.relative_to(data).strip("."): _with_shared(node) for node in data.subtree}
    if any(cls.__name__ == "InferenceData" for cls in type(data).__mro__):
        return {name: getattr(data, name) for name in data.groups()}
    return None


def _series(data: xr.Dataset, dims: Iterable[Hashable]) -> bool:
    """Return whether a variable that describes no other lies along any of `dims`."""
    names = set(data.data_vars) - helper_names(data.variables)
    return any(set(dims) & set(data.variables[name].dims) for name in names)


def choose_groups(
    groups: Mapping[str, xr.Dataset], wanted: str | None, reading: Reading, where: str
) -> dict[str, xr.Dataset]:
    """Return the group that is `wanted`, the root, "posterior" or the only one, under "".

    Failing those, groups with the same variables are each a run.
    """
    # A root may hold only what its groups share: the times' bounds, say, or the cells' areas.
    filled = {name: data for name, data in groups.items() if _series(data, time_candidates(data))}
    filled = filled or {name: data for name, data in groups.items() if _series(data, data.dims)}
    if wanted is not None:
        if wanted.strip("/") not in groups:
            raise ValueError(f"{where} has no group {wanted!r}; its groups are {list(filled)}.")
        return {"": groups[wanted.strip("/")]}
    if "" in filled or "posterior" in filled or len(filled) <= 1:
        chosen = next((name for name in ("", "posterior", *filled) if name in filled), "")
        for name in filled:
            if name != chosen:
                reading.leave_out("group", name, f"the {chosen or 'root'} is read")
        return {"": groups.get(chosen, xr.Dataset())}
    if len({frozenset(data.data_vars) for data in filled.values()}) > 1:
        how = Phrase("pass one, or to open_ensemble its name as group=", "choose one with --group")
        raise ValueError(f"{where} has the groups {list(filled)}; {how}.")
    return filled
