"""What all estimators share: keeping a fit, labelling its results, and saving it."""

import contextlib
import os
from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ..numerics.diagnostics.faults import STATUSES
from ..results import parameters, saved_file, storage, summary
from ..results.covariance import CovarianceResult
from ..results.fit import Fit, NotSavedError, required
from ..results.labelling import label, loaded
from .keywords import OfSeries

_KEPT_BYTES = 2**25  # a larger result is built anew each time, and not held twice


class labelled(property):
    """A result of a fit, which a saved file shows too. What it gives is the caller's to change."""

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        if estimator is None:
            return self
        cache, find = estimator._fit.cache, required(self.fget)
        if find.__name__ not in cache:
            result = loaded(find(estimator))
            if result.nbytes > _KEPT_BYTES:
                return result
            cache[find.__name__] = result
        return cache[find.__name__].copy(deep=True)


class Estimator(OfSeries):
    """Base of all estimators."""

    _fitted: Fit

    @property
    def _fit(self) -> Fit:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"{type(self).__name__} is not fitted yet; call fit(X) first.")
        return self._fitted

    @property
    def _covariance(self) -> CovarianceResult:
        return CovarianceResult(self._fit)

    def _results(self) -> dict[str, xr.DataArray]:
        """Return the `labelled` results by their names in a file. Large ones are dask arrays."""
        results = {}
        for name, result in (item for cls in type(self).__mro__ for item in vars(cls).items()):
            if isinstance(result, labelled):
                with contextlib.suppress(NotSavedError):
                    results[name.removesuffix("_")] = required(result.fget)(self)
        return results

    def _parameters(self) -> dict[str, Any]:
        """Return them as they are now, out of the reach of later changes."""
        return parameters.snapshot(self.get_params(deep=False))

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in self.__dict__

    def _get_fitted_attr_html(self, *args: Any, **kwargs: Any) -> Any:
        # The HTML repr would evaluate every property, costly ones included.
        return BaseEstimator()._get_fitted_attr_html(*args, **kwargs)

    @labelled
    def status_(self) -> xr.DataArray:
        """By cell, "ok" or why to distrust it."""
        return label(self._fit.layout, np.array(STATUSES)[self._covariance.estimate.status])

    @labelled
    def burn_in_(self) -> xr.DataArray:
        """By cell, the steps dropped from the start of each trajectory."""
        return label(self._fit.layout, self._fit.burn_in)

    @labelled
    def effective_size_(self) -> xr.DataArray:
        """By cell, the effective sample size of one trajectory.

        It is that for W1, and can be about twice that for the mean. Under shared forcing it is that
        of the noise about the forcing.
        """
        return label(self._fit.layout, self._covariance.estimate.effective_size)

    def summary(self) -> summary.Summary:
        """Put the result in a few lines of plain words.

        Returns
        -------
        str
            For a test: the verdict, what differs, what to do next, and the settings.
        """
        return summary.summarise(self._fit)

    def to_dataset(self) -> xr.Dataset:
        """Gather the results, the parameters and all that `load` needs.

        Returns
        -------
        Dataset
            What `save` writes. Results have their names without the final underscore.
        """
        return loaded(storage.to_dataset(self._fit, self._results()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that `wassertest.load` reads.

        Parameters
        ----------
        path : str or path
            The file. A failed write leaves what was there.

        Raises
        ------
        ValueError
            If `path` is one of the files that were read.
        OSError
            If it cannot be written.
        """
        data = storage.to_dataset(self._fit, self._results())
        saved_file.write(path, data, self._fit.layout.sources)
