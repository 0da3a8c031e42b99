"""Saved results and baselines back to fitted estimators."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from .baseline.estimator import VERSION, VERSION_ATTR, load_baseline
from .estimators.covariance import GaussianCovariance, LongRunCovariance
from .estimators.groups import EnsembleW1Test
from .estimators.one_sample import OneSampleW1Test
from .estimators.pairwise import PairwiseW1Test
from .readers.formats.netcdf import FORMAT_ATTR
from .readers.source import check_file
from .results import parameters, restoring
from .results.saved_file import DamagedFileError, SavedFile
from .results.storage import FORMAT_VERSION
from .wording import Phrase

_SIGNS_OF_AN_EDIT = LookupError, TypeError, ValueError, AttributeError, StopIteration, RuntimeError
_SAVED = PairwiseW1Test, OneSampleW1Test, EnsembleW1Test, LongRunCovariance, GaussianCovariance
_CLASSES: dict[str, Any] = {cls.__name__: cls for cls in _SAVED}


def load(path: str | os.PathLike[str]) -> Any:
    """Read the fitted estimator or the baseline that ``save`` wrote.

    A reference distribution that is not one of SciPy's named families comes back as a
    table that gives the same results.

    Parameters
    ----------
    path : str or path
        A file from this release or any earlier one. A large one is read lazily.

    Returns
    -------
    estimator
        Of the class that was saved, with the results that it had.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If the file is no saved result, is damaged, or is from a later release.

    See Also
    --------
    open_ensemble : Read the runs themselves.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from wassertest import PairwiseW1Test, load, systems
    >>> test = PairwiseW1Test().fit(systems.ma3().simulate(2, 500, random_state=0))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     test.save(pathlib.Path(folder, "result.nc"))
    ...     load(pathlib.Path(folder, "result.nc")).verdict_
    'no difference'
    """
    check_file(Path(path).expanduser())
    foreign = f"{path} is not a saved wassertest result or baseline"
    try:
        file = SavedFile(Path(path).expanduser().absolute())
    except DamagedFileError as error:
        raise ValueError(f"{foreign}: it is not netCDF, or is truncated or damaged.") from error
    is_baseline = VERSION_ATTR in file.attrs
    attr, latest = (VERSION_ATTR, VERSION) if is_baseline else (FORMAT_ATTR, FORMAT_VERSION)
    if not isinstance(version := file.attrs.get(attr), int | np.integer):
        how = Phrase("wassertest.open_ensemble", "'wassertest inspect' or a test's command")
        raise ValueError(f"{foreign}. To read data, use {how}.")
    if version > latest:
        raise ValueError(
            f"{path} has format version {version}, newer than version {latest}, the latest that "
            "this release reads. Upgrade wassertest."
        )
    try:
        if is_baseline:
            return load_baseline(file)
        fit = restoring.read(file, _CLASSES)
    except DamagedFileError:
        raise
    except _SIGNS_OF_AN_EDIT as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise DamagedFileError(path, reason) from error
    estimator = _CLASSES[fit.estimator](**parameters.snapshot(fit.params))
    estimator._fitted = fit
    return estimator
