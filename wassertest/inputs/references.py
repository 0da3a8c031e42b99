"""SciPy distributions, old and new style, as tables."""

import copyreg
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ..numerics.distances import reference as tables
from ..numerics.distances.reference import Reference, ReferenceTable
from ..numerics.distances.sketch import sketch_atoms

_MOST_ATOMS = 2**21
WANTED = (
    "reference must be a SciPy distribution, such as scipy.stats.norm(0, 1), a dict of them by "
    "observable, or data"
)


@dataclass(frozen=True, repr=False, eq=False)
class SavedReference:
    """Stands in for a distribution that a file could keep only as its table."""

    description: str
    table: ReferenceTable

    def __repr__(self) -> str:
        return f"<saved {self.description}>"


@dataclass(frozen=True, repr=False)
class DataReference:
    """Stands in for data that were the reference. A fit keeps only what it found of them."""

    def __repr__(self) -> str:
        return "<data>"


def is_distribution(value: Any) -> bool:
    """Return whether a side of a test is a distribution, or a dict of them, and not data."""
    values = list(value.values()) if isinstance(value, dict) else [value]
    if any(isinstance(x, xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series) for x in values):
        return False
    return any(isinstance(x, SavedReference) or callable(getattr(x, "cdf", None)) for x in values)


def _reduce_normal(normal: Any) -> tuple[Any, ...]:
    """Copy a `stats.Normal`. Its own `__new__` would give a standard normal, whatever it was."""
    return object.__new__, (type(normal),), normal.__dict__


copyreg.pickle(stats.Normal, _reduce_normal)


def _spell(parameter: Any) -> str:
    numbers = ", ".join(f"{x:g}" for x in np.ravel(parameter)[:6].astype(float))
    if np.size(parameter) > 6:
        return f"[{numbers}, ...]"
    return f"[{numbers}]" if np.ndim(parameter) else numbers


def describe(distribution: Any) -> str:
    """Return a short name for a distribution."""
    if isinstance(distribution, SavedReference):
        return distribution.description
    if hasattr(distribution, "dist"):
        arguments = list(map(_spell, distribution.args))
        arguments += [f"{key}={_spell(value)}" for key, value in distribution.kwds.items()]
        return f"{distribution.dist.name}({', '.join(arguments)})"
    return " ".join(str(getattr(distribution, "name", distribution)).split())[:80]


def _lattice(distribution: Any, mean: float, median: float) -> ReferenceTable:
    """Tabulate a distribution on the integers, from the median outwards."""
    low, high = distribution.support()
    reach = 64
    while True:
        atoms = np.arange(max(median - reach, low), min(median + reach, high) + 1)
        masses = distribution.pmf(atoms)
        open_ends = masses[0] * (atoms[0] > low) + masses[-1] * (atoms[-1] < high)
        if open_ends * reach**2 < 1e-15 and masses.sum() > 1 - 1e-6:
            return tables.discrete_table(atoms, masses / masses.sum(), mean)
        if reach >= _MOST_ATOMS:
            if masses.sum() < 1 - 1e-6:
                raise ValueError("it has too many atoms; pass a continuous approximation")
            return tables.discrete_table(atoms, masses, mean)
        reach *= 2


def _frozen_discrete(distribution: Any, mean: float) -> ReferenceTable:
    family = distribution.dist
    shapes = {key: value for key, value in distribution.kwds.items() if key != "loc"}
    unshifted = family(*distribution.args[: family.numargs], **shapes)
    shift = float(distribution.kwds.get("loc", sum(distribution.args[family.numargs :])))
    if hasattr(family, "xk"):
        table = tables.discrete_table(family.xk.astype(float), family.pk, mean - shift)
    else:  # a fractional `loc` would take the atoms off SciPy's lattice by rounding
        table = _lattice(unshifted, mean - shift, float(unshifted.median()))
    return table._replace(breaks=table.breaks + shift, median=table.median + shift)


def _tabulate(distribution: Any) -> ReferenceTable:
    mean = distribution.mean()
    if np.ndim(mean):
        raise ValueError("its parameters are arrays; pass a dict of distributions by observable")
    if not np.isfinite(mean):
        raise ValueError(
            "it has no finite mean (or its parameters are invalid), so W1 is infinite. "
            "Transform the data and the distribution alike, for example by arctan"
        )
    if isinstance(getattr(distribution, "dist", None), stats.rv_discrete):
        return _frozen_discrete(distribution, float(mean))
    new_style = hasattr(distribution, "icdf")
    inverse, tail = ("icdf", "ccdf") if new_style else ("ppf", "sf")
    quantiles = getattr(distribution, inverse)(np.arange(1, 16) / 16)
    on_integers = new_style and (quantiles == np.rint(quantiles)).all()
    if on_integers and hasattr(distribution, "pmf") and distribution.pmf(quantiles[7]) > 0:
        return _lattice(distribution, float(mean), float(quantiles[7]))
    cdf, sf = distribution.cdf, getattr(distribution, tail)
    return tables.continuous_table(cdf, sf, quantiles, distribution.support())


def from_table(table: ReferenceTable) -> Reference:
    """Return the reference that a table stands for."""
    atoms, masses = tables.table_atoms(table)
    return Reference(table, sketch_atoms(atoms[None], masses[None])[0])


def make_reference(distribution: Any) -> Reference:
    """Check and tabulate a distribution."""
    if isinstance(distribution, SavedReference):
        return from_table(distribution.table)
    if isinstance(distribution, stats.rv_continuous | stats.rv_discrete):
        if distribution.numargs:
            call = f"{distribution.name}({distribution.shapes})"
            raise TypeError(f"reference needs its parameters: pass {call}.")
        distribution = distribution.freeze()
    methods = (getattr(distribution, name, None) for name in ("cdf", "mean", "support"))
    if isinstance(distribution, type) or not all(map(callable, methods)):
        raise TypeError(f"{WANTED}; got {type(distribution).__name__}.")
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):  # far tails overflow
            warnings.simplefilter("ignore")
            return from_table(_tabulate(distribution))
    except ValueError as error:
        raise ValueError(f"The reference cannot be used: {error}.") from None
