"""What estimators tell scikit-learn: their tags, and the keyword parameters that they share."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY
from typing import Any, Literal

import xarray as xr
from sklearn.base import BaseEstimator

from ..checks import with_parameters


class OfSeries(BaseEstimator):
    """Its rows are series with gaps, and not independent samples."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.allow_nan = False, True
        return tags


@with_parameters
class InputKeywords:
    """How the runs are read."""

    _: KW_ONLY
    burn_in: float | Literal["auto"] = 0
    nan_policy: str = "omit"
    trajectory_dim: Hashable | None = None
    time_dim: Hashable | None = None
    progress: bool | Literal["auto"] = "auto"


@with_parameters
class ComparisonKeywords(InputKeywords):
    """Those of the tests, and of a baseline."""

    _: KW_ONLY
    period: Any = None
    random_state: Any = 0
    cell_weights: xr.DataArray | Literal["area"] | None = None
    quantiles: Sequence[float] = ()
