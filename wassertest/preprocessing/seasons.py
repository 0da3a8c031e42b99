"""A further dimension of cells, for the seasons."""

from collections.abc import Hashable
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ..checks import with_parameters
from ..inputs.decoding import Decoded, Part
from ..inputs.values import without_default_fill
from ..inputs.variables import data_variables
from ..provenance import SEASONS_NAMED, SeasonsRecord
from .base import Transformer

_SEASONS = ["DJF", "MAM", "JJA", "SON"]
_OF_DATES = ("season", "month", "quarter", "hour")
_MOST = 366


@with_parameters
class Seasons(Transformer):
    """Test each season by itself, as a further dimension of cells with the name `by`.

    The steps of the other seasons become gaps, so each stretch keeps its place in time.

    Parameters
    ----------
    by : str, default "season"
        A coordinate along the time; else "season", "month", "quarter" or "hour" of the dates.
    period : float or dict by observable, optional
        Angles, as for the test. The steps after this one take them for angles too.
    trajectory_dim, time_dim : str, optional
        As for `PairwiseW1Test`.

    Attributes
    ----------
    labels_ : ndarray
        The seasons that the fitted data have.

    See Also
    --------
    Anomalies : Remove the seasonal cycle instead.

    Examples
    --------
    >>> import xarray as xr
    >>> from wassertest.preprocessing import Seasons
    >>> x = xr.DataArray(range(6), {"time": xr.date_range("2000", periods=6, freq="MS")})
    >>> Seasons().fit_transform(x).sel(season="MAM").values
    array([nan, nan,  2.,  3.,  4., nan])
    """

    by: Hashable = "season"

    _STATE: ClassVar = {"by": "_by", "labels": "labels_"}

    def _labels(self, part: Part, by: Hashable) -> xr.Variable:
        """Return the season of each step."""
        data, dates = part.data, part.dates
        if by in data.dims:
            raise ValueError(
                f"The data have a dimension {by!r} already. Rename it, or choose another "
                "coordinate."
            )
        along = {k: x for k, x in data.coords.variables.items() if part.time in x.dims}
        if by in along and set(along[by].dims) <= {part.time, part.member}:
            return along[by].to_base_variable().compute()
        if by in _OF_DATES and dates is not None:
            return getattr(xr.DataArray(dates.values, dims=[part.time]).dt, str(by)).variable
        others = [name for name, x in along.items() if x.ndim == 1 and name != part.time]
        raise ValueError(
            f"Seasons needs a coordinate along the time, or dates and one of {_OF_DATES}; got "
            f"{by!r} for data with {'no dates' if dates is None else 'dates'} and the coordinates "
            f"{others}. In a pipeline, put it before Segments."
        )

    def _learn(self, given: Decoded) -> SeasonsRecord:
        each = [self._labels(part, self.by).values.ravel() for part in given.parts.values()]
        labels = pd.Index(np.concatenate(each)).dropna().unique().sort_values()
        if not 0 < labels.size <= _MOST:
            raise ValueError(
                f"{self.by!r} has {labels.size:,} distinct values; Seasons takes 1 to {_MOST}. "
                "Bin it first."
            )
        if set(labels) <= set(_SEASONS):
            labels = pd.Index([name for name in _SEASONS if name in labels])
        self._by, self.labels_ = self.by, np.array(labels.tolist())
        return SeasonsRecord(str(self.by), labels.size, list(map(str, labels[:SEASONS_NAMED])))

    def _one_part(self, part: Part) -> Part:
        labels, by = self._labels(part, self._by), self._by
        if unknown := set(pd.Index(labels.values.ravel()).dropna()) - set(self.labels_.tolist()):
            problem = f"X has the {by} {min(unknown)!r}, which the fitted data lack"
            raise ValueError(f"{problem}. Leave those steps out.")
        inside, by_season = xr.Variable([by], self.labels_) == labels, {}
        for key, x in data_variables(part.data).items():
            plain = xr.Variable(x.dims, without_default_fill(x.data))
            mask = inside if x.chunks is None else inside.chunk({by: 1})
            values = plain.where(mask).transpose(by, *x.dims).data
            by_season[key] = xr.Variable((by, *x.dims), values, x.attrs)
        coords = part.data.coords.to_dataset().drop_vars([by], errors="ignore")
        coords = coords.assign_coords({by: self.labels_})
        return replace(part, data=xr.Dataset(by_season, coords.coords))

    def _apply(self, given: Decoded) -> Decoded:
        return replace(given, parts={k: self._one_part(part) for k, part in given.parts.items()})
