"""The means of any scores, compared by the core."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import ar1

from wassertest import EnsembleW1Test, OneSampleW1Test, PairwiseW1Test
from wassertest.analysis import counting, scores

SCORES = [np.positive, np.abs, lambda z: z > 1]


@pytest.fixture
def compare(monkeypatch):
    """Return a function that fits a test, and gives the estimates (cell, test, score)."""
    found, count = {}, counting.count

    def count_and_compare(batch, align):
        counted = count(batch, align)
        estimate = scores.compare_means(batch, counted.raw, SCORES)
        values = estimate.value * counted.raw.unit[:, None, None]
        found.update(zip(batch.numbers, zip(values, estimate.pvalue(), strict=True), strict=True))
        return counted

    def fit(test, values, y=None):
        found.clear()
        test.fit(xr.DataArray(values, dims=("cell", "run", "time")), y)
        return np.stack([found[k] for k in sorted(found)], axis=1)

    monkeypatch.setattr(counting, "count", count_and_compare)
    return fit


@pytest.mark.parametrize(
    ("test", "cycle"),
    [(PairwiseW1Test(), 0), (PairwiseW1Test(), 3), (OneSampleW1Test(stats.norm()), 0)],
)
def test_every_score_holds_its_level(test, cycle, compare, flagged):
    n = 1500
    _, pvalues = compare(test, ar1(n, 2, 400) + cycle * np.sin(np.arange(400) / 5))
    rates = (pvalues[:, 0] < 0.05).mean(axis=0)
    assert np.abs(rates - 0.05).max() < 0.01 + 3 * np.sqrt(0.05 * 0.95 / n)


def test_a_change_of_spread_shows_in_its_score_alone(compare):
    _, pvalues = compare(PairwiseW1Test(), ar1(50, 2, 1000) * [[1], [1.4]])
    level, spread, _ = (pvalues[:, 0] < 0.01).mean(axis=0)
    assert level < 0.1 < 0.9 < spread


def test_groups_get_students_test_of_their_members_means(compare):
    x = ar1(5, 7, 100)
    _, pvalues = compare(EnsembleW1Test(), x, [0, 0, 0, 1, 1, 1, 1])
    means = x.mean(axis=2)
    np.testing.assert_allclose(
        pvalues[:, 0, 0], stats.ttest_ind(means[:, :3], means[:, 3:], axis=1).pvalue
    )


def test_the_difference_is_that_of_the_means_in_any_tiles(compare, shrink):
    x = ar1(1, 2, 3000)
    x[0, 0, ::7] = np.nan
    shrink(700, run_values=700)
    values, _ = compare(PairwiseW1Test(), x)
    assert values[0, 0, 0] == pytest.approx(np.nanmean(x[0, 0]) - x[0, 1].mean())
