import in_ci
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline
from support import ar1

from wassertest import EnsembleW1Test, PairwiseW1Test, open_ensemble, pairwise_w1
from wassertest.cli.commands import main
from wassertest.preprocessing import Reweight
from wassertest.preprocessing.reweight import systematic_resample

pytestmark = pytest.mark.filterwarnings("ignore::wassertest.ReliabilityWarning")


def biased(biases, n=2000):
    """Runs of N(bias, 1), with the weights that make them N(0, 1)."""
    x = ar1(len(biases), n) + np.c_[biases]
    dims = "run", "time"
    return xr.Dataset({"x": (dims, x), "weight": (dims, np.exp(-np.c_[biases] * x))})


@given(
    st.lists(st.floats(0, 100), min_size=1).filter(lambda w: sum(w) > 1e-3), st.floats(0.01, 0.99)
)
def test_each_step_comes_as_often_as_it_weighs_and_in_order(weights, offset):
    picks = systematic_resample(weights := np.array(weights), offset)
    assert (np.diff(picks) >= 0).all()
    assert weights[picks].all()
    expected = weights.size * weights / weights.sum()
    assert (np.abs(np.bincount(picks, minlength=weights.size) - expected) < 1 + 1e-9).all()


def test_every_way_of_giving_weights_gives_the_same():
    data = biased([1, 0])
    found = Reweight("weight").fit_transform(data)
    assert list(found) == ["x"]
    np.testing.assert_array_equal(found.x[1], data.x[1])
    assert found.x[0].mean() == pytest.approx(
        np.average(data.x[0], weights=data.weight[0]), abs=0.01
    )
    forms = [
        (Reweight("weight"), data.set_coords("weight").x),
        (Reweight("weight"), data.chunk(time=300)),
        (Reweight("weight"), data.to_dataframe().reset_index()),
        (Reweight("weight"), [data.isel(run=k).to_dataframe() for k in range(2)]),
        (Reweight("weight", log=True), data.assign(weight=np.log(data.weight) + 5000)),
        (Reweight(data.weight.T), data.x.values),
        (Reweight(data.weight), list(data.x)),
    ]
    for step, form in forms:
        np.testing.assert_allclose(
            pairwise_w1(step.fit_transform(form)).squeeze(), pairwise_w1(found.x)
        )


def test_the_level_holds_and_a_shift_is_found():
    rng = np.random.default_rng(0)
    assert in_ci.reweighted(rng, 100, 0.7, (1, 0), 0, noise=0.3)[0] < 12
    assert in_ci.reweighted(rng, 20, 0.7, (0.5, 0), 0.5)[0] > 80
    assert in_ci.reweighted(rng, 100, 0, (1.3, 0), 0, noise=0.3)[0] < 12


@pytest.mark.parametrize("test", [PairwiseW1Test(), EnsembleW1Test()], ids=repr)
def test_very_uneven_weights_are_inconclusive(test):
    test = make_pipeline(Reweight("weight"), test).fit(biased([4, 4, 0, 0]), [0, 0, 1, 1])[-1]
    assert (test.verdict_, test.status_.item()) == ("inconclusive", "short")


@pytest.mark.parametrize(
    ("value", "message"), [(-1, "negative"), (np.nan, "missing"), (np.inf, "infinite")]
)
def test_bad_weights_are_refused(value, message):
    data = biased([0, 0], 50)
    data.weight[1, 7] = value
    with pytest.raises(ValueError, match=f"weights are {message}, the first at step 7"):
        Reweight("weight").fit_transform(data)


def test_weights_that_do_not_fit_are_refused():
    data = biased([0, 0], 50)
    for weights, message in (("w", "no weights 'w'"), (data.weight[:, 1:], "do not have the")):
        with pytest.raises(ValueError, match=message):
            Reweight(weights).fit_transform(data)


@pytest.mark.parametrize(("column", "flag"), [("weight", "--weights"), ("logw", "--log-weights")])
@pytest.mark.parametrize("selection", [[], ["--var", "x"]])
def test_the_readers_refusal_leads_to_the_flag(column, flag, selection, tmp_path):
    data = biased([1, 0])
    for k in range(2):
        weights = data.weight[k] if column == "weight" else np.log(data.weight[k])
        pd.DataFrame({column: weights, "x": data.x[k]}).to_csv(tmp_path / f"{k}.csv", index=False)
    with pytest.raises(ValueError, match=rf"Reweight\('{column}'"):
        open_ensemble(tmp_path)
    command = ["pairwise", str(tmp_path), *selection]
    assert f"{flag} {column}" in CliRunner().invoke(main, command).stderr
    assert "Verdict: no difference" in CliRunner().invoke(main, [*command, flag, column]).output
