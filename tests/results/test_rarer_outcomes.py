"""The words, figures and files of rarer outcomes."""

import datetime

import cftime
import numpy as np
import pytest
from scipy import stats
from support import RUNS, X, ar1, field

import wassertest
from wassertest import (
    EnsembleW1Test,
    LongRunCovariance,
    OneSampleW1Test,
    PairwiseW1Test,
)
from wassertest.preprocessing import Reweight, Segments

pytestmark = pytest.mark.usefixtures("flagged")


def words(test):
    return " ".join(test.summary().split())


@pytest.mark.parametrize("label", [("a", 1), cftime.DatetimeNoLeap(2001, 2, 3), datetime.date.min])
def test_a_parameter_by_observable_keeps_its_keys_in_a_file(label, tmp_path):
    labels = np.empty(1, object)
    labels[0] = label
    test = PairwiseW1Test(period={label: 9.0}).fit(RUNS.expand_dims(observable=labels))
    test.save(tmp_path / "result.nc")
    assert wassertest.load(tmp_path / "result.nc").period == {label: 9.0}


def band():
    """A field that differs at one latitude, all round the globe."""
    data = field().assign_coords(lon=[0.0, 120, 240])
    data[-1, :, 1] -= 2
    return data


RAMP = ar1(2, 600) + np.c_[[4, 0]] * np.linspace(-1, 1, 600)


SENTENCES = {
    "No two runs agree": lambda: PairwiseW1Test().fit(ar1(3, 300) + np.c_[[0, 3, 6]]),
    "the run drifts": lambda: OneSampleW1Test(stats.norm()).fit(RAMP[0]),
    "The runs drift apart": lambda: LongRunCovariance().fit(RAMP),
    "replace the 1 run that never changed": lambda: PairwiseW1Test(1e-300).fit(
        [*(X > 1), 0 * X[0]]
    ),
    "so that the weights are more even": lambda: PairwiseW1Test().fit(
        Reweight(RUNS.copy(data=5 * X), log=True).fit_transform(RUNS)
    ),
    "all longitudes": lambda: PairwiseW1Test().fit(band()),
}


@pytest.mark.parametrize("sentence", SENTENCES)
def test_the_summary_says(sentence):
    assert sentence in words(SENTENCES[sentence]())


def test_a_map_along_one_dimension_marks_the_rejections():
    data = field().isel(lon=0, drop=True).rename(lat="height")
    test = PairwiseW1Test().fit(data)
    ax = test.plot("map", samples=["r3", "r0"], quantity="distance")
    expected = test.distance_.sel(trajectory_a="r3", trajectory_b="r0")
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), np.c_[data.height, expected])


def test_a_map_of_named_cells_has_their_names():
    data = field().rename(lat="model", lon="site").assign_coords(site=list("uvw"))
    ax = PairwiseW1Test().fit(data).plot("map")
    assert [label.get_text() for label in ax.get_xticklabels()] == list("uvw")


def test_many_statistics_are_drawn_as_a_density():
    ax = PairwiseW1Test().fit(ar1(7, 200)).plot("null")
    assert sum(bar.get_width() * bar.get_height() for bar in ax.patches) == pytest.approx(1)


def test_groups_whose_segments_start_apart_are_drawn_by_their_steps():
    test = EnsembleW1Test().fit(Segments().fit_transform(RUNS), list("aabb"))
    assert test.plot("traces").get_xlabel() == "step within a segment"
