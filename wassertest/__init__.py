"""Do these autocorrelated runs sample the same distribution? Wasserstein tests on xarray."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import preprocessing, systems, testing
    from .baseline.estimator import Baseline
    from .estimators.covariance import GaussianCovariance, LongRunCovariance
    from .estimators.function import w1_test
    from .estimators.groups import EnsembleW1Test
    from .estimators.one_sample import OneSampleW1Test
    from .estimators.pairwise import PairwiseW1Test, pairwise_w1
    from .loading import load
    from .readers.ensembles import open_ensemble
    from .results.summary import ReliabilityWarning

__version__ = "0.3.0"

__all__ = [
    "Baseline",
    "EnsembleW1Test",
    "GaussianCovariance",
    "LongRunCovariance",
    "OneSampleW1Test",
    "PairwiseW1Test",
    "ReliabilityWarning",
    "load",
    "open_ensemble",
    "pairwise_w1",
    "preprocessing",
    "systems",
    "testing",
    "w1_test",
]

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

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("preprocessing", "systems", "testing"):
            return importlib.import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
