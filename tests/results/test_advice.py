"""Advice works when it is followed, and suits the data."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from models import converged
from support import ar1

from wassertest import PairwiseW1Test

pytestmark = pytest.mark.filterwarnings("ignore::wassertest.ReliabilityWarning")


def words(test):
    return " ".join(test.summary().split())


def number(pattern, test):
    found = re.search(pattern.replace("N", r"([\d,]+)"), words(test))
    return found and int(found[1].replace(",", ""))


@pytest.mark.parametrize("m", [1, 3])
def test_a_transient_is_dropped_and_not_outrun(m):
    x = ar1(m, 5000, phi=0.3) + 10 * np.exp(-np.arange(5000) / 100)
    time = ("time", 2.0 * np.arange(5000), {"units": "ps"})
    test = converged(xr.DataArray(x, {"time": time}, ("run", "time")))
    steps = number("drop the first N steps", test)
    assert 300 < steps < 1200 and "more steps" not in words(test)
    assert f"({2 * steps:,} ps)" in words(test)
    assert converged(x[:, steps:]).verdict_ == "no difference"


def test_the_steps_that_are_advised_settle_sound_runs():
    more = [
        (x, number("run about N more", converged(x[:, :500]))) for x in ar1(20, 4, 6000, phi=0.9)
    ]
    settled = [converged(x[:, : 500 + n]).verdict_ != "inconclusive" for x, n in more if n]
    assert len(settled) > 14 and np.mean(settled) > 0.8 - 2 * np.sqrt(0.16 / len(settled))
    assert np.median([n for _, n in more if n]) < 1.5 * 1100  # what 80% of such chains need


def test_one_settled_run_mostly_passes():
    verdicts = [converged(x).verdict_ for x in ar1(20, 1, 5000, phi=0.8)]
    assert verdicts.count("no difference") > 10


@pytest.mark.parametrize("trend", [0, 6])
def test_dated_scenarios_hear_nothing_of_convergence(trend):
    x = ar1(2, 600) + np.outer([0, trend], np.linspace(0, 1, 600))
    time = pd.date_range("2015", periods=600, freq="MS")
    said = words(PairwiseW1Test().fit(xr.DataArray(x, {"time": time}, ("run", "time"))))
    assert not re.search("converge|burn|settled", said)
    assert ("one period at a time" if trend else "does not prove them equal") in said


@pytest.mark.parametrize("first", [0, 2015])
def test_a_straight_trend_is_no_transient(first):
    x = 0.2 * ar1(2, 86, phi=0) + np.outer([1, 4], np.linspace(0, 1, 86))
    said = words(
        PairwiseW1Test().fit(xr.DataArray(x, {"time": first + np.arange(86)}, ("run", "time")))
    )
    assert "transient at the start" not in said
    assert ("burn" in said) == (first == 0)
