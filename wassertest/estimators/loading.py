"""Saved results back to fitted estimators."""

import os
from typing import Any

from ..results import parameters, restoring
from .covariance import GaussianCovariance, LongRunCovariance
from .groups import EnsembleW1Test
from .one_sample import OneSampleW1Test
from .pairwise import PairwiseW1Test

_CLASSES: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        PairwiseW1Test,
        OneSampleW1Test,
        EnsembleW1Test,
        LongRunCovariance,
        GaussianCovariance,
    )
}


def load(path: str | os.PathLike[str]) -> Any:
    """Return the fitted estimator that `save` wrote to `path`.

    A reference distribution that is not one of SciPy's named families comes back as a
    table that gives the same results.
    """
    fit = restoring.read(path, _CLASSES)
    estimator = _CLASSES[fit.estimator](**parameters.snapshot(fit.params))
    estimator._fitted = fit
    return estimator
