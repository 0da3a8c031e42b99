"""The labels of an ensemble, and how plain arrays of results get them back."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..provenance import SegmentsRecord, Steps, check_same_steps, last, parse, to_values
from .areas import find_coordinate
from .time_axis import Step, TimeScale, check_same_step
from .units import check_same_units


def index_coords(dim: str, labels: Any) -> xr.Dataset:
    """Return a Dataset that has only the coordinate `dim`; tuples make a MultiIndex."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(list(labels))
    if isinstance(index, pd.MultiIndex):
        index = index.set_names([name or f"{dim}_level_{k}" for k, name in enumerate(index.names)])
        return xr.Dataset(coords=xr.Coordinates.from_pandas_multiindex(index, dim))
    values = index.to_numpy(str if index.inferred_type == "string" else None)
    return xr.Dataset(coords={dim: values})


@lru_cache
def range_coords(dim: str, size: int) -> xr.Dataset:
    """Return `index_coords` for the labels 0, 1, ..."""
    return xr.Dataset(coords={dim: np.arange(size)})


def coords_within(data: xr.Dataset, dims: set[Hashable], scalars: bool) -> xr.Dataset:
    """Return the coordinates that lie along `dims`, in memory and free of any encoding."""
    kept = data.coords.to_dataset()
    inside = [k for k, x in kept.coords.items() if set(x.dims) <= dims and (x.dims or scalars)]
    kept = kept.drop_vars(kept.coords.keys() - inside).compute().copy(deep=True)
    for name, x in dict(kept.variables).items():
        if x.dtype.kind in "iuf" and not np.asarray(x).dtype.isnative:  # pandas cannot index them
            native = x.values.astype(x.dtype.newbyteorder("="))
            kept = kept.assign_coords({name: (x.dims, native, x.attrs)})
    for variable in kept.variables.values():
        variable.encoding = {}
        variable.attrs.pop("bounds", None)
    return kept


def suffixed(axis: xr.Dataset, suffix: str) -> xr.Dataset:
    """Return the coordinates of one dimension under names that end in `suffix`."""
    return axis.rename({name: f"{name}{suffix}" for name in axis.coords})


def align_like(data: xr.Dataset, model: xr.Dataset, owner: str, other: str) -> xr.Dataset:
    """Order `data` along the dimensions of `model`, or say how their grids differ."""
    for dim, size in model.sizes.items():
        problem = f"The grids differ along {dim!r} between {other} and {owner}"
        remedy = "Regrid to one grid, or reduce each to one series."
        if data.sizes.get(dim, size) != size:
            raise ValueError(f"{problem}: {size} and {data.sizes[dim]} points. {remedy}")
        if dim not in data.indexes or dim not in model.indexes:
            continue
        wanted, given = model.indexes[dim], data.indexes[dim]
        if given.equals(wanted) or list(map(str, given)) == list(map(str, wanted)):  # as in a file
            continue
        order = np.asarray(given.argsort())[np.argsort(wanted.argsort())]
        if not (given[order].equals(wanted) or _close(given[order].values, wanted.values)):
            raise ValueError(f"{problem}: the coordinates are not the same. {remedy}")
        data = data if (np.diff(order) == 1).all() else data.isel({dim: order})
    for name, coord in model.coords.items():
        if name in model.dims or name not in data.coords or coord.dtype.kind != "f":
            continue
        same_shape = coord.dims and data[name].sizes == coord.sizes
        if same_shape and not _close(data[name].transpose(*coord.dims).values, coord.values):
            raise ValueError(
                f"The grids differ between {other} and {owner}: the coordinate {name!r} is not "
                "the same. Regrid to one grid, or drop that coordinate."
            )
    return data


def _close(a: np.ndarray, b: np.ndarray) -> bool:
    """Return whether two coordinates agree up to rounding to float32."""
    if "f" not in (a.dtype.kind, b.dtype.kind) or not {a.dtype.kind, b.dtype.kind} <= set("iuf"):
        return False
    return bool(np.allclose(a, b, rtol=0, atol=2.5e-7 * np.nanmax(np.abs(b)), equal_nan=True))


def _only_renamed(dims: list[Hashable], others: list[Hashable]) -> bool:
    """Return whether some dimensions have new names, and none has a new place."""
    if dims == others or len(dims) != len(others):
        return False
    return all(dim == other or other not in dims for dim, other in zip(dims, others, strict=True))


_KINDS: Any = {"step": Step._make, "time_scale": TimeScale._make, "reading": tuple, "steps": parse}


@dataclass(frozen=True)
class Layout:
    """Labels of the cells and of the trajectories. Cells are numbered in C order."""

    sizes: dict[Hashable, int]  # the cells' dimensions
    cells: xr.Dataset  # the cells' coordinates
    trajectories: xr.Dataset  # coordinates along "trajectory"
    name: str  # of a DataArray
    units: str  # where all observables agree; else `cells` has a coordinate "units"
    step: Step | None = None
    reading: tuple[str, ...] = ()  # a line on how the input was read, and then the details
    steps: Steps = ()  # the transformers that made it
    burn_in: int = 0  # the most steps that were dropped from a trajectory as it was read
    time_scale: TimeScale | None = None  # if all trajectories start together
    sources: tuple[str, ...] = ()  # the files that were read, which no output may replace
    # Variables of different shapes lie end to end along "observable". These are then the first
    # cell and the sizes of each, and the coordinates of them all.
    shapes: dict[str, tuple[int, dict[Hashable, int]]] = field(default_factory=dict)
    grids: xr.Dataset | None = None

    def notes(self) -> dict[str, Any]:
        """Return the fields that are plain values, as a file holds them."""
        names = "name", "units", "step", "reading", "burn_in", "time_scale"
        return {name: getattr(self, name) for name in names} | {"steps": to_values(self.steps)}

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Layout":
        """Return the layout that has the `saved` fields, with those of `notes` as it gave them."""
        named = {k: x for k, x in saved.items() if k in cls.__annotations__ and x is not None}
        return cls(**named | {name: _KINDS[name](x) for name, x in named.items() if name in _KINDS})

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return math.prod(self.sizes.values())

    @property
    def run_labels(self) -> pd.Index:
        """Those of the trajectories."""
        return self.trajectories.indexes["trajectory"]

    def label(self, values: np.ndarray, *axes: xr.Dataset, units: bool = False) -> xr.DataArray:
        """Label `values` (cell, ...), with one of `axes` for each further dimension."""
        shape = *self.sizes.values(), *values.shape[1:]
        return self.label_array(values.reshape(shape), *axes, units=units)

    def label_array(self, values: Any, *axes: xr.Dataset, units: bool = False) -> xr.DataArray:
        """As `label`, for a NumPy or dask array that has the cells' own dimensions."""
        variables: dict[Any, Any] = {}
        indexes: dict[Any, Any] = {}
        clashes = [k for axis in axes for k in axis.dims if k in self.cells.coords]
        cells = self.cells.drop_vars(clashes) if clashes else self.cells
        for part in (*axes, cells):  # where names clash, those of the cells stand
            variables |= part.variables
            indexes |= part.xindexes
        labelled = xr.DataArray(
            values,
            xr.Coordinates(variables, indexes),
            [*self.sizes, *(next(iter(axis.dims)) for axis in axes)],
            attrs={"units": self.units} if units and self.units else {},
        )
        labelled.name = None  # and not that of a dask array
        return labelled.copy(deep=True, data=labelled.data)  # with coordinates of its own

    @property
    def cut(self) -> SegmentsRecord | None:
        """How the runs were cut into segments, if they were."""
        return last(self.steps, SegmentsRecord)

    def of_segments(self, name: str) -> np.ndarray | None:
        """Return each segment's "source", "segment", "start" or "year", if the labels tell it."""
        coordinate = self.trajectories.coords.get(name + self.cut.suffix) if self.cut else None
        return None if coordinate is None else coordinate.values

    def describe(self, cell: int) -> str:
        """Return the position of a cell in words; "" if there is only the one."""
        places = np.unravel_index(cell, tuple(self.sizes.values()))
        words = []
        for (dim, size), place in zip(self.sizes.items(), places, strict=True):
            label = self.cells.indexes.get(dim, range(size))[place]
            words.append(f"{dim}={label:{'g' if isinstance(label, float | np.floating) else ''}}")
        return ", ".join(words)

    def by_variable(self) -> dict[Any, np.ndarray]:
        """Return the numbers of each observable's cells; a DataArray is one."""
        if "observable" not in self.sizes:
            return {self.name: np.arange(self.n_cells)}
        labels = self.cells.indexes.get("observable", range(self.sizes["observable"]))
        return dict(zip(labels, self._along("observable"), strict=True))

    def _along(self, dim: Hashable) -> np.ndarray:
        """Return the numbers of the cells, with a row for each place along a dimension."""
        numbers = np.arange(self.n_cells).reshape(*self.sizes.values())
        return np.moveaxis(numbers, list(self.sizes).index(dim), 0).reshape(self.sizes[dim], -1)

    def has_names(self, dim: Hashable) -> bool:
        """Return whether a dimension is labelled by text, as stations are."""
        index = self.cells.indexes.get(dim)
        return index is not None and index.inferred_type in ("string", "bytes")

    def by_name(self) -> dict[Any, np.ndarray]:
        """Return `by_variable`; but along one dimension of names, each field or other cell."""
        dims = [dim for dim, size in self.sizes.items() if size > 1]
        index = self.cells.indexes.get(dims[0]) if len(dims) == 1 else None
        if index is None or index.inferred_type != "string" or not index.is_unique:
            return self.by_variable()
        names = index.to_numpy(object, copy=True)
        for name, cells in self.fields.items():
            names[cells.start : cells.stop] = name
        starts = np.flatnonzero(np.append(True, names[1:] != names[:-1]))
        return dict(zip(names[starts], np.split(np.arange(self.n_cells), starts[1:]), strict=True))

    def named_parts(self) -> list[np.ndarray]:
        """Return the sets of cells that no run may lack: `by_name`, and all under one text label.

        Variables may lie along any dimension of names, as after `Dataset.to_array`.
        """
        parts = list(self.by_name().values())
        for name in set(self.cells.indexes) - {"observable"}:
            labels = pd.Series(np.asarray(self.cells[name], object))
            if pd.api.types.infer_dtype(labels) in ("string", "bytes"):
                rows = self._along(self.cells[name].dims[0])
                of_each = labels.groupby(labels).indices.values()
                parts += [rows[places].ravel() for places in of_each]
        return parts

    def variable_around(self, cell: int) -> np.ndarray:
        """Return those of `by_name` that hold a cell."""
        return next(cells for cells in self.by_name().values() if cell in cells)

    @cached_property
    def fields(self) -> dict[str, range]:
        """The cells of those `shapes` that have a latitude, or a y and an x, and so make a map."""
        grids = {} if self.grids is None else self.grids.variables
        maps = [{*x.dims} for name, x in grids.items() if find_coordinate({name: x}, "latitude")]
        maps.append({"y", "x"})
        return {
            name: range(first, first + math.prod(sizes.values()))
            for name, (first, sizes) in self.shapes.items()
            if "observable" not in sizes and any(dims <= set(sizes) for dims in maps)
        }

    def of_variable(self, name: str) -> "Layout":
        """Return the layout that one of the `shapes` would have alone."""
        assert self.grids is not None
        first, sizes = self.shapes[name]
        grid = coords_within(self.grids, set(sizes), scalars=False)
        return Layout(sizes, grid, self.trajectories, name, self.cell_units(first))

    def field_of(self, cell: int) -> tuple["Layout", int]:
        """Return the layout of the field that holds a cell, and its first cell; else this and 0."""
        for name, cells in self.fields.items():
            if cell in cells:
                return self.of_variable(name), cells.start
        return self, 0

    def cell_units(self, cell: int) -> str:
        """Return the units of one cell."""
        if self.units or "units" not in self.cells.coords:
            return self.units
        return str(self.spread(self.cells["units"])[cell])

    def spread(self, array: xr.DataArray) -> np.ndarray:
        """Broadcast an array over the cells; return (cell, its other dimensions)."""
        others = {dim: size for dim, size in array.sizes.items() if dim not in self.sizes}
        full = array.variable.set_dims({**self.sizes, **others})
        return np.asarray(full.values).reshape(self.n_cells, *others.values())

    def by_observable(
        self, setting: Any, argument: str, complete: bool
    ) -> tuple[list[Any], np.ndarray]:
        """Resolve a value, or a dict of them by observable: return them and each cell's index.

        Unless the dict must be `complete`, an observable that it lacks gets the index -1.
        """
        if not isinstance(setting, Mapping):
            return [setting], np.zeros(self.n_cells, np.int32)
        labels, codes = [self.name], np.zeros(self.n_cells, np.int32)
        if "observable" in self.sizes:
            labels = list(self.by_variable())
            codes = self.spread(xr.DataArray(np.arange(len(labels)), dims="observable"))
        keys = {key: place for place, key in enumerate(setting)}
        names = [x if x in keys else str(x).partition("[")[0] for x in labels]
        unknown = [] if complete else sorted(set(keys) - set(names), key=keys.__getitem__)
        absent = [name for name in names if name not in keys] if complete else []
        if unknown or absent:
            problem = f"has no entry for {absent[0]!r}" if absent else f"names {unknown[0]!r}"
            raise ValueError(
                f"{argument} {problem}, but the observables are {labels[:12]}. "
                "Give the dict those keys, or pass one value for all."
            )
        index = np.array([keys.get(name, -1) for name in names])
        return list(setting.values()), index[codes]

    def _match_by_variable(self, new: "Layout", owners: tuple[str, str]) -> np.ndarray:
        """As `match`, where labels such as "tas[0,1]" do not tell the grid or its order."""
        if set(new.shapes) != set(self.shapes):
            given, fitted = list(new.shapes)[:12], list(self.shapes)[:12]
            raise ValueError(f"{owners[1]} has the observables {given}; pass {fitted}.")
        orders = []
        for name in self.shapes:
            ours, theirs = self.of_variable(name), new.of_variable(name)
            if name not in self.fields:  # off a map, the labels alone tell a cell
                ours = replace(ours, cells=ours.cells.reset_coords(drop=True))
            if _only_renamed(list(ours.sizes), list(theirs.sizes)):
                theirs = theirs._with_dimensions(list(ours.sizes))
            orders.append(new.shapes[name][0] + ours.match(theirs, owners))
        return np.concatenate(orders)

    def _with_dimensions(self, dims: list[Hashable]) -> "Layout":
        """Return the same cells, with other names for their dimensions."""
        names = dict(zip(self.sizes, dims, strict=True))
        indexed = {names[dim]: self.cells[dim].values for dim in names if dim in self.cells.coords}
        sizes = {names[dim]: size for dim, size in self.sizes.items()}
        return replace(self, sizes=sizes, cells=xr.Dataset(coords=indexed))

    def match(
        self, new: "Layout", owners: tuple[str, str] = ("the fitted data", "X")
    ) -> np.ndarray:
        """Return, for each cell here, the number of the same cell in `new`."""
        ours, theirs = owners
        check_same_steps(self.steps, new.steps)
        check_same_step({ours: self.step, theirs: new.step})
        if self.shapes and new.shapes:
            return self._match_by_variable(new, owners)
        what = repr(self.name) if self.name else "The observable"
        if not self.sizes and not new.sizes:
            check_same_units({ours: self.units, theirs: new.units}, what)
            return np.zeros(1, int)
        numbers = new.label(np.arange(new.n_cells))
        if set(new.sizes) ^ set(self.sizes) == {"observable"}:  # one variable, in either form
            if self.sizes.get("observable") == 1:
                numbers = numbers.expand_dims("observable")
            elif new.sizes.get("observable") == 1:
                numbers = numbers.isel(observable=0, drop=True)
        if set(numbers.dims) != set(self.sizes):
            raise ValueError(
                f"The grids differ: the cells of {theirs} have the dimensions {tuple(new.sizes)}, "
                f"but those of {ours} have {tuple(self.sizes)}. Pass data of the same form."
            )
        if "observable" in numbers.indexes and "observable" in self.cells.indexes:
            fitted, given = (list(x.indexes["observable"]) for x in (self.cells, numbers))
            if set(fitted) != set(given):
                raise ValueError(f"{theirs} has the observables {given[:12]}; pass {fitted[:12]}.")
        aligned = align_like(numbers.to_dataset(name="_cell"), self.cells, theirs, ours)
        if (sizes := dict(aligned.sizes)) != self.sizes:
            raise ValueError(f"The grids differ: {theirs} has {sizes}; pass {self.sizes}.")
        order = self.spread(aligned["_cell"])
        for name, cells in self.by_variable().items():
            units = {ours: self.cell_units(cells[0]), theirs: new.cell_units(order[cells[0]])}
            check_same_units(units, repr(name) if name else what)
        return order
