"""What the transformers mean for the estimator after them."""

import numpy as np
import pytest
import xarray as xr
from support import RUNS, X, ar1

from wassertest import (
    Baseline,
    PairwiseW1Test,
)
from wassertest.preprocessing import Reweight, Segments

pytestmark = pytest.mark.usefixtures("flagged")


def test_weights_follow_the_labels_of_their_runs():
    weights = RUNS.copy(data=np.exp(X))
    expected = Reweight(weights).fit_transform(RUNS)
    np.testing.assert_array_equal(Reweight(weights[::-1]).fit_transform(RUNS), expected)


def test_a_burn_in_after_the_resampling_draws_a_warning():
    with pytest.warns(UserWarning, match="dropped after the resampling"):
        PairwiseW1Test(burn_in=5).fit(Reweight(xr.ones_like(RUNS)).fit_transform(RUNS))


def test_segments_of_new_runs_count_as_members():
    runs = ar1(10, 120)
    cut = Baseline(steps=[Segments()]).fit(runs).detectable_shift(2)
    halves = Baseline().fit(runs.reshape(20, 60)).detectable_shift(4)
    assert cut == pytest.approx(halves)
