"""Do these autocorrelated runs sample the same distribution? Wasserstein tests on xarray."""

from . import systems
from .estimators.covariance import GaussianCovariance, LongRunCovariance
from .estimators.groups import EnsembleW1Test
from .estimators.one_sample import OneSampleW1Test
from .estimators.pairwise import PairwiseW1Test, pairwise_w1
from .estimators.report import ReliabilityWarning
from .io.ensembles import open_ensemble
from .io.results import load

__version__ = "0.1.0"

__all__ = [
    "EnsembleW1Test",
    "GaussianCovariance",
    "LongRunCovariance",
    "OneSampleW1Test",
    "PairwiseW1Test",
    "ReliabilityWarning",
    "load",
    "open_ensemble",
    "pairwise_w1",
    "systems",
]
