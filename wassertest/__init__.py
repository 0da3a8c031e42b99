"""Do these autocorrelated runs sample the same distribution? Wasserstein tests on xarray."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import preprocessing as preprocessing
    from . import systems as systems
    from . import testing as testing
    from .baseline.estimator import Baseline as Baseline
    from .estimators.covariance import GaussianCovariance as GaussianCovariance
    from .estimators.covariance import LongRunCovariance as LongRunCovariance
    from .estimators.function import w1_test as w1_test
    from .estimators.groups import EnsembleW1Test as EnsembleW1Test
    from .estimators.one_sample import OneSampleW1Test as OneSampleW1Test
    from .estimators.pairwise import PairwiseW1Test as PairwiseW1Test
    from .estimators.pairwise import pairwise_w1 as pairwise_w1
    from .loading import load as load
    from .readers.ensembles import open_ensemble as open_ensemble
    from .results.summary import ReliabilityWarning as ReliabilityWarning

__version__ = "0.3.0"


# Names are imported on first use, so that the command line starts at once.
_HOMES = {
    "Baseline": "baseline.estimator",
    "EnsembleW1Test": "estimators.groups",
    "GaussianCovariance": "estimators.covariance",
    "LongRunCovariance": "estimators.covariance",
    "OneSampleW1Test": "estimators.one_sample",
    "PairwiseW1Test": "estimators.pairwise",
    "ReliabilityWarning": "results.summary",
    "load": "loading",
    "open_ensemble": "readers.ensembles",
    "pairwise_w1": "estimators.pairwise",
    "w1_test": "estimators.function",
}

_PACKAGES = "preprocessing", "systems", "testing"

if not TYPE_CHECKING:
    __all__ = sorted([*_HOMES, *_PACKAGES])

    def __getattr__(name: str) -> Any:
        if name in _PACKAGES:
            return importlib.import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES, *_PACKAGES})
