"""What all estimators share: keeping a fit, labelling its results, and saving it."""

import os
from typing import Any

import xarray as xr
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ..results import parameters, saved_file, storage, summary, variables
from ..results.fit import Fit
from ..results.labelling import loaded

_KEPT_BYTES = 2**25  # a larger result is built anew each time, and not held twice


class Estimator(BaseEstimator):
    """Base of all estimators."""

    _fitted: Fit

    @property
    def _fit(self) -> Fit:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet; call fit(X) first."
            )
        return self._fitted

    def _variable(self, name: str) -> xr.DataArray:
        """Return a labelled result. The caller may change it: it shares nothing with the fit."""
        cache = self._fit.cache
        if name not in cache:
            result = loaded(variables.variable(self._fit, name))
            if result.nbytes > _KEPT_BYTES:
                return result
            cache[name] = result
        return cache[name].copy(deep=True)

    def _parameters(self) -> dict[str, Any]:
        """Return them as they are now, out of the reach of later changes."""
        return parameters.snapshot(self.get_params(deep=False))

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in self.__dict__

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False  # rows are series, not independent samples
        tags.input_tags.allow_nan = True
        return tags

    def _get_fitted_attr_html(self, *args: Any, **kwargs: Any) -> Any:
        # The HTML repr would evaluate every property, costly ones included.
        return BaseEstimator()._get_fitted_attr_html(*args, **kwargs)

    @property
    def status_(self) -> xr.DataArray:
        """By cell, "ok" or why to distrust it."""
        return self._variable("status")

    @property
    def burn_in_(self) -> xr.DataArray:
        """By cell, the steps dropped from the start of each trajectory."""
        return self._variable("burn_in")

    @property
    def effective_size_(self) -> xr.DataArray:
        """By cell, the effective sample size of one trajectory.

        It is that for W1, and can be about twice that for the mean. Under shared forcing it is that
        of the noise about the forcing.
        """
        return self._variable("effective_size")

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
        return loaded(storage.to_dataset(self._fit))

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
        saved_file.write(path, storage.to_dataset(self._fit), self._fit.layout.sources)
