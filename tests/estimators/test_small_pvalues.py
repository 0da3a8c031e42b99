"""What the far tail, the flags and the verdict promise, through the public interface."""

import numpy as np
import processes
import pytest
import xarray as xr
from rates import cells
from scipy import stats
from support import ar1

from wassertest import EnsembleW1Test, OneSampleW1Test, PairwiseW1Test
from wassertest.preprocessing import Anomalies

pytestmark = pytest.mark.usefixtures("flagged")


def words(test):
    return " ".join(test.summary().split())


def mixed_cells(m):
    """Cells with forcing, unlike members, gaps, a drift and discrete values."""
    x = ar1(8, m, 240)
    x[1] += np.linspace(0, 10, 240)
    x[2, :2] = ar1(2, 240, phi=0.95)
    x[3] *= np.linspace(1, 4, m)[:, None]
    x[4] = np.round(x[4])
    x[5, 0, 30:90] = np.nan
    x[6, 1] += np.linspace(0, 6, 240)
    x[7] = np.maximum(x[7] - 0.7, 0) ** 2
    return x


@pytest.mark.parametrize(
    "test", [PairwiseW1Test(), OneSampleW1Test(stats.norm())], ids=["pairs", "one"]
)
def test_the_order_of_the_members_changes_no_pvalue(test):
    x, order = mixed_cells(6), [3, 0, 5, 1, 4, 2]
    expected = test.fit(cells(x)).pvalues_.values[:, order]
    overall = test.overall_pvalue_.item()
    found = test.fit(cells(x[:, order])).pvalues_.values
    np.testing.assert_allclose(found, expected[..., order] if found.ndim == 3 else expected, 2e-3)
    assert test.overall_pvalue_ == pytest.approx(overall, rel=2e-3)


@pytest.mark.parametrize("sizes", [(3, 3), (2, 5), (1, 6), (9, 9), (2, 3, 12)], ids=str)
@pytest.mark.parametrize("steps", [1, 240])
def test_the_names_and_order_of_groups_change_no_pvalue(sizes, steps):
    x, y = mixed_cells(sum(sizes))[..., :steps], np.repeat(np.arange(len(sizes)), sizes)
    order = np.random.default_rng(0).permutation(y.size)
    plain, changed = (
        EnsembleW1Test().fit(cells(x), y),
        EnsembleW1Test().fit(cells(x[:, order]), -y[order]),
    )
    np.testing.assert_allclose(changed.pvalues_[:, ::-1, ::-1], plain.pvalues_, rtol=2e-3)
    assert changed.overall_pvalue_ == pytest.approx(plain.overall_pvalue_.item(), rel=2e-3)


@pytest.mark.parametrize("m", [2, 4])
def test_one_huge_value_is_evidence_only_if_the_tails_are_light(m):
    x = ar1(100, m, 1000, phi=0)
    x[:, 0, 123] = np.geomspace(1e2, 1e16, 100)
    assert PairwiseW1Test().fit(cells(x)).pvalues_[:, 0, 1:].max() < 1e-3
    heavy = np.random.default_rng(0).standard_cauchy(x.shape)
    heavy[:, 0, 123] = 1e4
    assert PairwiseW1Test().fit(cells(heavy)).pvalues_[:, 0, 1].median() > 0.05


def test_narrow_trajectories_do_not_get_a_sound_one_rejected_against_the_reference():
    x = ar1(200, 4, 500) * np.c_[[1, 0.01, 0.01, 0.01]]
    test = OneSampleW1Test(stats.norm()).fit(cells(x))
    assert (test.pvalues_[:, 0] <= 0.05).mean() < 0.05 + 3 * (0.05 * 0.95 / 200) ** 0.5
    assert (test.decisions_[:, 1:] | (test.status_ != "ok")).all()
    assert test.decisions_[:, 1:].mean() > 0.95


def test_a_distrusted_pvalue_does_not_decide_the_verdict():
    x = ar1(30, 3, 500)
    x[7, 1] = x[7, 0]  # a copy, beside a clear shift
    x[7, 2] += 3
    test = PairwiseW1Test().fit(cells(x))
    assert (test.status_[7], test.decisions_[7, 0, 2]) == ("dependent", True)
    assert test.verdict_ == "inconclusive"
    others = PairwiseW1Test().fit(cells(np.delete(x, 7, axis=0)))
    assert test.overall_pvalue_ == pytest.approx(others.overall_pvalue_.item())
    assert "for replicate 7 is" in words(test)
    assert "flagged 'dependent'" in words(test)

    alone = PairwiseW1Test().fit(x[7])
    assert np.isnan(alone.overall_pvalue_)
    assert "The flags put 2 of these rejections in doubt" in words(alone)
    assert words(alone).startswith("Verdict: inconclusive (no p-value can be trusted)")


@pytest.mark.parametrize(
    "prepare", [lambda x: x, Anomalies(cycle=12).fit_transform], ids=["raw", "anomalies"]
)
def test_scenarios_that_part_under_a_seasonal_cycle_differ(prepare):
    months = np.arange(1000)
    warming = np.array([1.0, 5.0])[:, None] * (months / 1000) ** 2
    x = ar1(40, 2, 1000, phi=0.4) + 8 * np.sin(months * np.pi / 6) + warming
    test = PairwiseW1Test(correction="fdr_bh", family="all").fit(prepare(cells(x)))
    assert test.decisions_[:, 0, 1].mean() >= 0.9
    assert test.verdict_ == "differ"
    assert "drift apart" in test.summary().splitlines()[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_field_of_random_walks_is_inconclusive(seed):
    test = PairwiseW1Test().fit(cells(ar1(200, 2, 500, phi=0, seed=seed).cumsum(axis=2)))
    assert test.verdict_ == "inconclusive"


TIME = np.linspace(0, 1, 500)


@pytest.mark.parametrize("height", [3, 20])
@pytest.mark.parametrize(
    ("curve", "verdict"),
    [(np.sin(np.pi * TIME), "differ"), (TIME**3, "differ"), (TIME > 0.4, "inconclusive")],
    ids=["bump", "cubic", "jump"],
)
def test_a_large_excursion_of_one_member_does_not_hide_itself(curve, verdict, height):
    x = ar1(40, 4, 500, phi=0)
    x[:10, 0] += height * curve
    test = PairwiseW1Test().fit(cells(x))
    assert test.decisions_[:10, 0, 1].mean() >= 0.9
    assert test.verdict_ == (verdict if height == 3 else "differ")


def test_twenty_annual_values_are_no_fault():
    test = PairwiseW1Test().fit(cells(ar1(300, 2, 20, phi=0.2)))
    assert (test.status_ != "ok").mean() < 0.03
    assert test.verdict_ == "no difference"


def test_oscillators_are_dependent_only_if_they_share_a_phase():
    x = processes.limit_cycle(np.random.default_rng(0), (40, 6), 2000, 0.1)
    assert (PairwiseW1Test().fit(cells(x)).status_ == "dependent").mean() <= 0.05
    x[:, 1] = x[:, 0] + 0.01 * ar1(40, 2000, phi=0)
    assert (PairwiseW1Test().fit(cells(x)).status_ == "dependent").mean() >= 0.75


def test_the_field_sharpens_the_verdict_and_leaves_each_cells_pvalue_alone():
    x = ar1(100, 2, 300, phi=0.5)
    x[0, 1] += 7 * np.sqrt(2 * 3 / 300)
    field, alone = PairwiseW1Test().fit(cells(x)), PairwiseW1Test().fit(cells(x[:1]))
    xr.testing.assert_equal(field.pvalues_[:1], alone.pvalues_)
    assert field.overall_pvalue_ < 100 * alone.overall_pvalue_ / 5
